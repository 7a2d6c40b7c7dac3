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
pub struct Census {
    /// Rows that VACUUM has not removed, counted once however many tables hold them.
    pub rows: u64,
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
    pub fn census(&self) -> Result<Census> {
        let mut census = Census { pages_in_use: 1, ..Census::default() };
        self.each_part(|routing| {
            let (mut entries, mut buckets, mut largest) = (0, 0, 0);
            each_chain(Directory::current(self.store, &routing.format)?, |chain, reader| {
                census.pages_in_use += reader.pages().count() as u64;
                if chain.level == 0 {
                    let rows = u64::from(reader.header.count - reader.header.dead);
                    (entries, buckets, largest) = (entries + rows, buckets + 1, largest.max(rows));
                }
            })?;
            if routing.format.part == Part::Nulls {
                census.rows += entries;
            } else if entries > 0 {
                census.rows += entries / routing.router::<S>().tables() as u64;
                census.largest_bucket = largest;
                census.skew = (largest * buckets) as f64 / entries as f64;
            }
            Ok(())
        })?;
        Ok(census)
    }

    /// For the planner: about what fraction of the index a search at this recall reads.
    pub fn fraction_read(&self, rows: f64, recall: f64) -> Result<Option<f64>> {
        Ok(Config::of(&Meta::read(self.store)?.settings)?.map(|config| {
            let buckets = rows.max(1.0) / config.values.format.bucket.typical_rows() as f64;
            config.values.router::<S>().fraction_probed(buckets, recall).min(1.0)
        }))
    }
}
