//! Walks over every chain of an index, and sums up what it holds.

use super::directory::{Directory, Placed};
use super::meta::Meta;
use super::shape::{Part, Shape};
use super::storage::reader::Reader;
use super::storage::store::{Fault, Store};
use super::{Index, Options};
use crate::lsh::{Family, Spec};
use crate::{Metric, Result};
use rustc_hash::FxHashSet;

/// What the metapage tells.
#[derive(Debug, Clone, Copy)]
pub struct Summary {
    pub format: u32,
    pub metric: Metric,
    /// `None` until the first row, unless the options name one.
    pub family: Option<Family>,
    /// The tables, hashes and dimensions, from the first row on.
    pub spec: Option<Spec>,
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
        let spec = Shape::of(&meta.settings)?.map(|shape| shape.spec());
        let options = Options::of(&meta.settings)?;
        Ok(Summary {
            format: meta.format,
            metric: options.metric,
            family: spec.map(|spec| spec.family()).or(options.family),
            spec,
            seed: options.seed,
            buckets: meta.roots[0].buckets.into(),
            height: meta.roots[0].height,
            capacity: meta.settings.capacity,
            calibration_queries: meta.calibration.queries(),
        })
    }

    /// Reads the head of every chain. While others write, the counts are only near.
    pub fn census(&self) -> Result<Census> {
        let mut census = Census { pages_in_use: 1, ..Census::default() };
        self.each_part(|shape| {
            let (mut entries, mut buckets, mut largest) = (0, 0, 0);
            self.each_chain(shape, |chain, reader| {
                census.pages_in_use += reader.pages().count() as u64;
                if chain.level == 0 {
                    let rows = u64::from(reader.header.count - reader.header.dead);
                    (entries, buckets, largest) = (entries + rows, buckets + 1, largest.max(rows));
                }
            })?;
            if shape.part == Part::Rest {
                census.rows += entries;
            } else if entries > 0 {
                census.rows += entries / shape.tables as u64;
                census.largest_bucket = largest;
                census.skew = (largest * buckets) as f64 / entries as f64;
            }
            Ok(())
        })?;
        Ok(census)
    }

    pub(super) fn each_part(&self, mut visit: impl FnMut(&Shape) -> Result<()>) -> Result<()> {
        if let Some(shape) = Shape::of(&Meta::read(self.store)?.settings)? {
            visit(&shape)?;
        }
        visit(Shape::rest())
    }

    /// Shows `visit` each chain of a directory once, open but with no page held, each node before
    /// its children. A chain that is replaced meanwhile is followed by those that replace it.
    pub(super) fn each_chain(
        &self,
        shape: &Shape,
        mut visit: impl FnMut(&Placed, &Reader<S>),
    ) -> Result<()> {
        let (mut reader, mut seen) = (Reader::new(self.store), FxHashSet::default());
        let mut is_first_pass = true;
        Directory::current(self.store, shape)?.retry(|directory| {
            // Later passes do not sleep, or splits could keep ahead of them for ever.
            let (restful, mut outcome) = (std::mem::take(&mut is_first_pass), Ok(()));
            for chain in directory.list(|_| true)? {
                if !seen.insert(chain.link.id) {
                    continue;
                }
                if restful {
                    self.store.rest()
                } else {
                    self.store.pause()
                }
                let layout = if chain.level == 0 { &shape.bucket } else { &shape.node };
                match reader.open(chain.link, layout, chain.level) {
                    Err(stale @ Fault::Stale(_)) => {
                        seen.remove(&chain.link.id);
                        outcome = Err(stale);
                    }
                    opened => {
                        opened?;
                        reader.close();
                        visit(&chain, &reader);
                    }
                }
            }
            outcome
        })
    }
}
