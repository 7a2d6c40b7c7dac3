//! Finds candidates for a query, and hands them to a sink.

pub mod best;
pub mod bucket;
pub mod nearest;
mod probe;

use super::Index;
use super::directory::Directory;
use super::filter::{self, Blind, Candidate, Confidence};
use super::meta::Meta;
use super::query::Query;
use super::shape::{DEAD, NAN_TABLE, NULL_TABLE, Shape, Tid, place_key};
use super::storage::reader::Reader;
use super::storage::store::Store;
use crate::{Metric, Result};
use bucket::Visitor;

/// The work that a scan has done.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Counters {
    pub buckets: u64,
    pub sketches: u64,
    pub codes: u64,
    /// Rows checked against the table.
    pub checks: u64,
    /// Passes over the index.
    pub rounds: u64,
}

impl std::ops::AddAssign for Counters {
    fn add_assign(&mut self, other: Self) {
        self.buckets += other.buckets;
        self.sketches += other.sketches;
        self.codes += other.codes;
        self.checks += other.checks;
        self.rounds += other.rounds;
    }
}

/// Takes candidates, and says how far to look. It is never called with a page held.
pub trait Sink {
    /// The length beyond which rows are of no use. It never grows.
    fn reach(&self) -> f32;

    /// How many rows are wanted, if the reach shrinks to fit them.
    fn wanted(&self) -> Option<usize> {
        None
    }

    /// How many more candidates it needs before the reach can shrink.
    fn missing(&self) -> usize {
        0
    }

    /// How many candidates were among the wanted rows when they came.
    fn gains(&self) -> usize;

    /// A row may be offered more than once.
    fn accept(&mut self, found: &[Candidate]) -> Result<()>;
}

/// Passes on every candidate within a fixed reach.
struct Within<F> {
    reach: f32,
    offer: F,
    offered: usize,
}

impl<F: FnMut(&[Candidate]) -> Result<()>> Sink for Within<F> {
    fn reach(&self) -> f32 {
        self.reach
    }

    fn gains(&self) -> usize {
        self.offered
    }

    fn accept(&mut self, found: &[Candidate]) -> Result<()> {
        self.offered += found.len();
        (self.offer)(found)
    }
}

/// Refuses to go on once a scan holds so many rows that it could exhaust the machine's memory.
pub fn check_held(rows: usize) -> Result<()> {
    const MOST: usize = 1 << 25;
    if rows <= MOST {
        return Ok(());
    }
    Err(crate::Error::Limit(format!(
        "an lsh index scan cannot hold more than {MOST} tied or matching rows; \
         set enable_indexscan = off for this query"
    )))
}

/// A kind of row.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Class {
    /// Those that have distances.
    Ordinary,
    /// Zero vectors under cosine.
    NaN,
    Null,
}

/// The filter may lose half of what `recall` allows, even of rows at the very edge of the reach.
pub(super) fn confidence(recall: f64) -> Confidence {
    if recall >= 1.0 {
        return Confidence::Certain;
    }
    let errors = statrs::function::erf::erfc_inv(1.0 - recall) * std::f64::consts::SQRT_2;
    Confidence::Errors(errors.max(1.0) as f32)
}

impl<S: Store> Index<'_, S> {
    /// Offers each row within `radius` of the query, with chance `recall`, and some beyond it.
    pub fn within(
        &self,
        query: &Query,
        radius: f64,
        recall: f64,
        offer: impl FnMut(&[Candidate]) -> Result<()>,
    ) -> Result<Counters> {
        self.search(query, recall, &mut Within { reach: query.ceiling(radius), offer, offered: 0 })
    }

    /// Offers every row of a class.
    pub fn every(
        &self,
        class: Class,
        offer: impl FnMut(&[Candidate]) -> Result<()>,
    ) -> Result<Counters> {
        let meta = Meta::read(self.store)?;
        let rows = Shape::of(&meta.settings)?;
        let (shape, table) = match (class, &rows) {
            (Class::Ordinary, Some(shape)) => (&**shape, 0),
            (Class::Ordinary, None) => return Ok(Counters::default()),
            (Class::NaN, _) => (Shape::rest(), NAN_TABLE),
            (Class::Null, _) => (Shape::rest(), NULL_TABLE),
        };
        let mut visitor = Visitor::new(self.store, &shape.bucket, Box::new(Blind));
        let mut sink = Within { reach: f32::INFINITY, offer, offered: 0 };
        let directory = Directory::at(self.store, shape, &meta);
        directory.retry(|at| visitor.pass(|visitor| at.sweep(table, visitor, &mut sink)))?;
        Ok(visitor.counters)
    }

    /// The rows that share the query's whole key in a keyed `table`, each once.
    pub fn colliding(
        &self,
        query: &Query,
        table: usize,
        counters: &mut Counters,
    ) -> Result<Vec<Tid>> {
        let Some(prepared) = &query.prepared else { return Ok(Vec::new()) };
        let (shape, key) = (&*query.shape, place_key(table, prepared.keys()[table]));
        Directory::current(self.store, shape)?.retry(|directory| {
            let (mut reader, mut tids) = (Reader::new(self.store), Vec::new());
            for bucket in directory.buckets_where(|range| range.contains(key))? {
                self.store.pause();
                reader.open(bucket.link, &shape.bucket, 0)?;
                let rows = reader.read_all(&shape.bucket)?.1;
                counters.buckets += 1;
                tids.try_reserve(rows.len()).map_err(crate::Error::from)?;
                let colliding = rows.iter().filter(|row| shape.key(row, table) == key);
                tids.extend(colliding.map(|row| shape.tid(row)).filter(|tid| *tid != DEAD));
            }
            tids.sort_unstable();
            tids.dedup();
            Ok(tids)
        })
    }

    /// Offers `sink` the rows within its reach, about `recall` of them or more.
    pub(super) fn search(
        &self,
        query: &Query,
        recall: f64,
        sink: &mut dyn Sink,
    ) -> Result<Counters> {
        if sink.reach() == f32::NEG_INFINITY && query.metric != Metric::InnerProduct {
            return Ok(Counters::default());
        }
        let (meta, shape) = (Meta::read(self.store)?, &*query.shape);
        let mut visitor =
            Visitor::new(self.store, &shape.bucket, filter::for_query(query, confidence(recall)));
        Directory::at(self.store, shape, &meta).retry(|directory| {
            visitor.pass(|visitor| match &query.prepared {
                _ if query.is_blind() => directory.sweep(0, visitor, sink),
                Some(prepared) => directory.probe_keys(query, prepared, recall, visitor, sink),
                None => directory.probe_anchors(query, &meta.calibration, recall, visitor, sink),
            })
        })?;
        Ok(Counters { rounds: 1, ..visitor.counters })
    }
}
