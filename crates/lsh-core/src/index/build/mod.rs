//! Builds an index from a table, within a bound on memory.
//!
//! The table is read twice. The first pass draws a sample, which gives the anchors. The second
//! codes each row and hands it to a sorter, which may spill. Buckets are then written in order.

mod anchors;
mod load;
pub mod sample;

use super::Index;
use super::cluster::Anchor;
use super::meta::Meta;
use super::shape::{NAN_TABLE, NULL_TABLE, Shape, Tid};
use super::storage::store::Store;
use crate::{Error, Point, Result};
use anchors::Anchors;
pub use load::Loader;
use rayon::prelude::*;
use sample::{Owned, Sampler};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// The fewest sampled rows to an anchor. With less memory there are fewer anchors, and their
/// buckets are cut again as they are written.
const FEWEST_PER_ANCHOR: usize = 24;
/// The most memory that rows wait in before they are coded together.
const BATCH_BYTES: usize = 4 << 20;

/// Threads that compute, and never touch the store.
pub struct Workers<'a> {
    pool: rayon::ThreadPool,
    /// Called on the caller's thread between spells of work.
    pause: &'a dyn Fn(),
}

impl<'a> Workers<'a> {
    const SPELL: Duration = Duration::from_millis(20);

    /// The threads start here, and end when the workers are dropped.
    pub fn new(threads: usize, pause: &'a dyn Fn()) -> Result<Self> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.max(1)).build();
        let refused = |error| Error::Limit(format!("could not start the build's threads: {error}"));
        Ok(Self { pool: pool.map_err(refused)?, pause })
    }

    /// Maps `items` in order, in spells that grow until they are as long as a wait may be.
    fn map<T: Send, U: Send>(&self, items: Vec<T>, work: impl Fn(T) -> U + Sync) -> Vec<U> {
        let mut results = Vec::with_capacity(items.len());
        let (mut items, mut size) = (items.into_iter(), 4 * self.pool.current_num_threads());
        while items.len() > 0 {
            (self.pause)();
            let (spell, started): (Vec<T>, _) =
                (items.by_ref().take(size).collect(), Instant::now());
            self.pool.install(|| results.par_extend(spell.into_par_iter().map(&work)));
            size *= if started.elapsed() < Self::SPELL { 4 } else { 1 };
        }
        results
    }
}

/// How rows find their buckets.
enum Homes {
    Anchors(Anchors),
    /// By key. Until its bucket is known a vector is coded against this origin.
    Keys(Vec<f32>),
}

/// The second pass. `sort` is given each entry and its key, and must return them by key.
pub struct Builder<'a, S: Store> {
    index: &'a Index<'a, S>,
    workers: Workers<'a>,
    memory: usize,
    /// `None` if the first pass met no value.
    plan: Option<(Arc<Shape>, Homes)>,
    batch: Vec<(Tid, Owned)>,
    batch_bytes: usize,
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
        let rows = sampler.rows;
        let sample = sampler.finish();
        let mut plan = None;
        if let Some(dims) = sample.first().map(|value| value.point().dims()) {
            let first: Vec<Point> =
                sample.iter().take(sample::ENOUGH_FOR_KEYS).map(Owned::point).collect();
            let shape = Shape::settle(Meta::read(index.store)?.settings, dims, &first)?;
            let items = workers.map(sample, |value| shape.codec.embed(value.point()));
            let zero = vec![0.0; shape.anchor_dims.max(shape.bucket.widths.origin)];
            let mut points: Vec<&[f32]> =
                items.iter().flatten().map(|item| &item.coords[..]).collect();
            let buckets = rows * points.len() / items.len() / shape.typical_rows();
            if points.is_empty() {
                points.push(&zero);
            }
            let homes = if shape.is_keyed() {
                Homes::Keys(Anchor::of(points).coords)
            } else {
                let count = buckets.min(points.len() / FEWEST_PER_ANCHOR).max(1);
                Homes::Anchors(Anchors::learn(
                    &points,
                    count,
                    shape.settings.seed,
                    &shape.node,
                    &workers,
                ))
            };
            plan = Some((Arc::new(shape), homes));
        }
        Ok(Self {
            index,
            workers,
            memory,
            plan,
            batch: Vec::new(),
            batch_bytes: 0,
            rest: Default::default(),
        })
    }

    pub fn add(
        &mut self,
        tid: Tid,
        point: Option<Point>,
        sort: &mut dyn FnMut(u64, &[u8]),
    ) -> Result<()> {
        match (point, &self.plan) {
            (None, _) => self.rest[NULL_TABLE].push(tid),
            // Only a concurrent build can meet a value that its first pass did not.
            (Some(point), None) => self.index.insert(tid, Some(point))?,
            (Some(point), Some((shape, _))) => {
                point.expect_dims(shape.settings.dims as usize)?;
                self.batch_bytes +=
                    Owned::footprint(point) + shape.tables * (shape.bucket.widths.row() + 8);
                self.batch.push((tid, Owned::new(point)));
            }
        }
        if self.batch_bytes + 64 * self.rest[NULL_TABLE].len() > BATCH_BYTES.min(self.memory / 8) {
            self.flush(sort)?;
        }
        Ok(())
    }

    fn flush(&mut self, sort: &mut dyn FnMut(u64, &[u8])) -> Result<()> {
        if let Some((shape, homes)) = &self.plan {
            let width = shape.bucket.widths.row();
            let batch: Vec<&[(Tid, Owned)]> = self.batch.chunks(64).collect();
            for coded in self.workers.map(batch, |rows| Coded::new(shape, homes, rows)) {
                coded
                    .keys
                    .iter()
                    .zip(coded.bytes.chunks_exact(width))
                    .for_each(|(key, row)| sort(*key, row));
                self.rest[NAN_TABLE].extend(coded.nan);
            }
        }
        self.batch.clear();
        self.batch_bytes = 0;
        for (table, tids) in self.rest.iter_mut().enumerate().filter(|(_, tids)| !tids.is_empty()) {
            self.index.insert_rest(table, &std::mem::take(tids))?;
        }
        Ok(())
    }

    /// Ends the second pass. The loader must then be given the sorted entries, if there is one.
    pub fn finish(mut self, sort: &mut dyn FnMut(u64, &[u8])) -> Result<Option<Loader<'a, S>>> {
        self.flush(sort)?;
        Ok(self
            .plan
            .map(|(shape, homes)| Loader::new(self.index.store, shape, homes, self.memory / 4)))
    }
}

/// The entries of some rows, and the rows that have no distance.
#[derive(Default)]
struct Coded {
    keys: Vec<u64>,
    bytes: Vec<u8>,
    nan: Vec<Tid>,
}

impl Coded {
    fn new(shape: &Shape, homes: &Homes, rows: &[(Tid, Owned)]) -> Self {
        let mut coded = Self::default();
        for (tid, value) in rows {
            let Some(item) = shape.codec.embed(value.point()) else {
                coded.nan.push(*tid);
                continue;
            };
            let (keys, centre) = match homes {
                Homes::Keys(origin) => (shape.keys(value.point()), origin),
                Homes::Anchors(anchors) => {
                    let nearest = anchors.nearest(&item.coords);
                    (vec![nearest as u64], &anchors.anchors[nearest].coords)
                }
            };
            for key in keys {
                let start = coded.bytes.len();
                coded.bytes.resize(start + shape.bucket.widths.row(), 0);
                let origin = &centre[..shape.bucket.widths.origin];
                shape.encode(*tid, key, &item, origin, &mut coded.bytes[start..]);
                coded.keys.push(key);
            }
        }
        coded
    }
}
