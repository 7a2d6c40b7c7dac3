//! Builds an index from a table, within a bound on memory.
//!
//! The table is read twice. The first pass draws a sample, which gives the anchors. The second
//! codes each row and hands it to a sorter, which may spill. Buckets are then written in order.

mod batch;
mod gather;
mod load;
pub mod sample;

use super::Index;
use super::cluster::{Anchor, Care, Finder, kmeans};
use super::meta::Meta;
use super::shape::{NAN_TABLE, NULL_TABLE, Shape, Tid};
use super::storage::store::Store;
use super::workers::Workers;
use crate::math::random::Random;
use crate::{Point, Result};
use batch::Batch;
use gather::Gatherer;
pub use load::Loader;
use sample::{Sample, Sampler};
use std::sync::Arc;

/// The fewest sampled rows to an anchor. With less memory there are fewer anchors, and their
/// buckets are cut again as they are written.
const FEWEST_PER_ANCHOR: usize = 24;
/// The most memory that rows wait in before they are coded together.
const BATCH_BYTES: usize = 8 << 20;

/// Takes a key and one or more entries that have it.
type Sort<'a> = dyn FnMut(u64, &[u8]) + 'a;

/// How rows find their buckets.
pub enum Homes {
    Anchors(Box<Finder>),
    /// By key. Until its bucket is known a vector is coded against this origin.
    Keys(Vec<f32>),
}

impl Homes {
    fn learn(shape: &Shape, sample: Sample, workers: &Workers) -> Self {
        let (rows, drawn) = (sample.rows, sample.len());
        let runs = sample.embed(&shape.codec, workers);
        // Keyed bit strings have no coordinates.
        let zero = vec![0.0; shape.anchor_dims.max(shape.bucket.widths.origin)];
        let mut points: Vec<&[f32]> =
            runs.iter().flat_map(|run| run.chunks(zero.len().max(1))).collect();
        let buckets = rows * points.len() / drawn / shape.typical_rows();
        if points.is_empty() {
            points.push(&zero);
        }
        if shape.is_keyed() {
            return Self::Keys(Anchor::of(points).coords);
        }
        let count = buckets.min(points.len() / FEWEST_PER_ANCHOR).max(1);
        let random = Random::new(shape.settings.seed, "index anchors");
        let groups = kmeans(&points, count, &random, workers);
        Self::Anchors(Finder::of_groups(&points, groups, Care::Close, workers).into())
    }
}

/// The second pass. What it gives to `sort` must come back to the [`Loader`] in order of key.
pub struct Builder<'a, S: Store> {
    index: &'a Index<'a, S>,
    workers: Workers<'a>,
    memory: usize,
    /// `None` if the first pass met no value.
    plan: Option<(Arc<Shape>, Homes)>,
    batch: Batch,
    gatherer: Gatherer,
    /// Rows with no distance, by their table.
    rest: [Vec<Tid>; 2],
}

impl<'a, S: Store> Builder<'a, S> {
    /// `index` must be empty, and no one else may use it until the build is done.
    pub fn new(
        index: &'a Index<'a, S>,
        sampler: Sampler,
        workers: Workers<'a>,
        memory: usize,
    ) -> Result<Self> {
        let (mut plan, mut gatherer) = (None, Gatherer::default());
        if let Some(sample) = sampler.finish() {
            let few = sample.few();
            let shape = Shape::settle(Meta::read(index.store)?.settings, few[0].dims(), &few)?;
            let homes = Homes::learn(&shape, sample, &workers);
            if let Homes::Anchors(finder) = &homes {
                gatherer =
                    Gatherer::new(finder.anchors().len(), shape.bucket.widths.row(), memory / 16);
            }
            plan = Some((Arc::new(shape), homes));
        }
        let (batch, rest) = Default::default();
        Ok(Self { index, workers, memory, plan, batch, gatherer, rest })
    }

    /// The share of the build's `memory` that the sorter may use.
    pub fn sorter_memory(&self) -> usize {
        self.memory / 16 * 9
    }

    pub fn add(&mut self, tid: Tid, point: Option<Point>, sort: &mut Sort) -> Result<()> {
        match (point, &self.plan) {
            (None, _) => self.rest[NULL_TABLE].push(tid),
            // Only a concurrent build can meet a value that its first pass did not.
            (Some(point), None) => self.index.insert(tid, Some(point))?,
            (Some(point), Some((shape, _))) => {
                point.expect_dims(shape.settings.dims as usize)?;
                self.batch.push(tid, point);
            }
        }
        let waiting = self.plan.as_ref().map_or(0, |(shape, _)| self.batch.footprint(shape));
        if waiting + 64 * self.rest[NULL_TABLE].len() > BATCH_BYTES.min(self.memory / 8) {
            self.flush(sort)?;
        }
        Ok(())
    }

    fn flush(&mut self, sort: &mut Sort) -> Result<()> {
        if let Some((shape, homes)) = &self.plan {
            for coded in self.batch.code(shape, homes, &self.workers) {
                let entries = coded.bytes.chunks_exact(shape.bucket.widths.row());
                for (key, entry) in coded.keys.into_iter().zip(entries) {
                    self.gatherer.add(key, entry, sort);
                }
                self.rest[NAN_TABLE].extend(coded.nan);
            }
        }
        for (table, tids) in self.rest.iter_mut().enumerate().filter(|(_, tids)| !tids.is_empty()) {
            self.index.insert_rest(table, &std::mem::take(tids))?;
        }
        Ok(())
    }

    /// Ends the second pass. The loader must then be given the sorted entries, if there is one.
    pub fn finish(mut self, sort: &mut Sort) -> Result<Option<Loader<'a, S>>> {
        self.flush(sort)?;
        self.gatherer.finish(sort);
        let loader = |(shape, homes)| Loader::new(self.index.store, shape, homes, self.memory / 4);
        Ok(self.plan.map(loader))
    }
}
