//! Sums up what an index holds.

use super::config::Config;
use super::directory::Directory;
use super::storage::meta::{Meta, Part};
use super::storage::store::Store;
use super::walk::each_chain;
use super::{Index, Options};
use crate::lsh::{Family, Spec};
use crate::{Metric, Result};

/// What the metapage tells.
#[derive(Debug, Clone, Copy)]
pub struct Summary {
    pub format: u32,
    pub metric: Metric,
    /// `None` until the first row, unless the options name one.
    pub family: Option<Family>,
    /// The tables, hashes and dimensions, from the first row on.
    pub spec: Option<Spec>,
    /// The same, if the hashes are blind to the data, so that their chance of collision is known.
    pub hashes: Option<Spec>,
    pub seed: i64,
    /// The leaves of the index's own directory. A tenant's partition counts as one.
    pub buckets: u64,
    /// Levels of the directory.
    pub height: u32,
    /// The most rows in a bucket.
    pub capacity: u32,
    /// The queries that the calibration rests on.
    pub calibration_queries: f32,
}

/// What the buckets tell.
#[derive(Debug, Clone, Copy, Default)]
pub struct Statistics {
    /// Rows that VACUUM has not removed, counted once however many tables hold them.
    pub rows: u64,
    pub buckets: u64,
    /// Tenants that have a directory of their own.
    pub partitions: u64,
    pub largest_bucket: u64,
    /// The largest bucket over the mean one.
    pub skew: f64,
    pub pages_in_use: u64,
}

impl<S: Store> Index<'_, S> {
    pub fn summary(&self) -> Result<Summary> {
        let meta = Meta::read(self.store)?;
        let config = Config::of(&meta.settings)?;
        let (spec, values) = (config.as_ref().map(|c| c.spec), config.as_ref().map(|c| &c.values));
        let calibration_queries = values.map_or(0.0, |values| {
            values.router().calibration_queries(&Directory::at(self.store, &values.format, &meta))
        });
        let options = Options::of(&meta.settings)?;
        Ok(Summary {
            format: meta.format,
            metric: options.metric,
            family: spec.map(|spec| spec.family()).or(options.family),
            spec,
            hashes: values.and_then(|values| values.router::<S>().hashes()),
            seed: options.seed,
            buckets: meta.roots[0].buckets.into(),
            height: meta.roots[0].height,
            capacity: meta.settings.capacity,
            calibration_queries,
        })
    }

    /// Reads the head of every chain. While others write, the counts are only near.
    pub fn statistics(&self) -> Result<Statistics> {
        let mut statistics = Statistics { pages_in_use: 1, ..Statistics::default() };
        let (mut rows, mut entries) = (0.0, 0);
        self.each_part(|routing| {
            each_chain(self.store, routing, |router, directory, chain, reader| {
                statistics.pages_in_use += reader.pages().count() as u64;
                if chain.link.is_partition() {
                    statistics.partitions += 1;
                } else if chain.level == 0 {
                    let live = u64::from(reader.header.count - reader.header.dead);
                    let is_values = directory.format.part == Part::Values;
                    rows += live as f64 / if is_values { router.tables() as f64 } else { 1.0 };
                    if is_values {
                        (entries, statistics.buckets) = (entries + live, statistics.buckets + 1);
                        statistics.largest_bucket = statistics.largest_bucket.max(live);
                    }
                }
            })
        })?;
        statistics.rows = rows.round() as u64;
        statistics.skew =
            (statistics.largest_bucket * statistics.buckets) as f64 / entries.max(1) as f64;
        Ok(statistics)
    }
}
