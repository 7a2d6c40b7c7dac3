//! Routes rows and queries to buckets.
//!
//! A [`Router`] assigns a row to a bucket, chooses the buckets that a search probes, and splits
//! and merges buckets. `voronoi` does that by centroids, and `keyed` by ranges of hash keys.

mod keyed;
mod range;
mod rebuild;
mod training;
mod voronoi;

pub use range::{Range, key_in};
pub use rebuild::Aim;
pub use training::{Assigner, Coded, Pending, Trained, TrainingSet};

use super::bucket::{BucketFormat, Row};
use super::directory::{Directory, DirectoryFormat, Located};
use super::quantizer::{self, Bare};
use super::query::Query;
use super::storage::meta::{Part, Settings};
use super::storage::record::Tid;
use super::storage::store::{Step, Store};
use super::visit::{Counters, Sink, Visitor};
use crate::lsh::{Family, Spec};
use crate::{Point, Result};
use bytemuck::Zeroable;
use keyed::Keyed;
use std::sync::Arc;
use voronoi::Voronoi;

/// The methods that change a directory need the structure lock, and its latest root.
pub trait Router<S: Store> {
    /// How many tables there are. Each holds every row.
    fn tables(&self) -> usize;

    /// The key of `point` in each table.
    fn keys(&self, point: Point) -> Vec<u64>;

    /// The key of a stored row of `table`.
    fn key_of(&self, format: &BucketFormat, row: &[u8], table: usize) -> u64;

    /// Gives each table an empty bucket around `centre`, where there is no bucket yet.
    fn start(&self, directory: &Directory<S>, centre: &[f32]) -> Result<()>;

    /// The bucket that a row belongs in.
    fn assign(&self, directory: &Directory<S>, row: &Row) -> Step<Located>;

    /// Splits, compacts or merges a bucket. Says whether it replaced it.
    fn rebuild(&self, directory: &Directory<S>, bucket: &Located, aim: Aim) -> Result<bool>;

    /// Keeps the calibration current after so many buckets were rebuilt. Needs no lock.
    fn recalibrate(&self, _directory: Directory<S>, _rebuilt: usize) -> Step<()> {
        Ok(())
    }

    /// Visits the buckets that hold about `recall` of the rows within the sink's search radius.
    fn probe(
        &self,
        directory: &Directory<S>,
        query: &Query,
        recall: f64,
        visitor: &mut Visitor<S>,
        sink: &mut dyn Sink,
    ) -> Step<()>;

    /// Buckets that hold every row of `table`.
    fn buckets_of(&self, directory: &Directory<S>, table: usize) -> Step<Vec<Located>>;

    /// The rows that share the query's whole key in `table`. Some may come twice.
    fn colliding(
        &self,
        _directory: &Directory<S>,
        _query: &Query,
        _table: usize,
        _counters: &mut Counters,
    ) -> Step<Vec<Tid>> {
        Ok(Vec::new())
    }

    /// Learns from a sample where a build should put each row.
    fn train(&self, format: &BucketFormat, sample: TrainingSet) -> Box<dyn Trained<S>>;

    /// Checks the directory, and lists its buckets with the keys that each holds.
    fn check(&self, directory: &Directory<S>) -> Step<Vec<(Located, Range)>>;

    /// The hashes, if they are blind to the data, so that their chance of collision is known.
    fn hashes(&self) -> Option<Spec> {
        None
    }

    /// The queries that the calibration rests on.
    fn calibration_queries(&self, _directory: &Directory<S>) -> f32 {
        0.0
    }

    /// For the planner: about what fraction of one table's `buckets` a search probes.
    fn fraction_probed(&self, buckets: f64, recall: f64) -> f64;
}

#[derive(Debug)]
enum AnyRouter {
    Voronoi(Voronoi),
    Keyed(Keyed),
}

/// A directory's router, and the format that follows from it.
#[derive(Debug)]
pub struct Routing {
    pub format: DirectoryFormat,
    router: AnyRouter,
}

impl Routing {
    /// For the rows that have distances. A capacity of 0 in `settings` is replaced by the best.
    pub fn new(mut settings: Settings, spec: &Spec) -> Result<Self> {
        let (metric, capacity) = (spec.metric(), Some(settings.capacity as usize));
        let capacity = capacity.filter(|capacity| *capacity > 0);
        let (router, bucket, node) = if spec.family() == Family::Voronoi {
            let quantizer = quantizer::new(metric, &settings, true);
            let node = Voronoi::node_layout(quantizer.sizes().coords);
            let router = AnyRouter::Voronoi(Voronoi { metric, seed: settings.seed });
            (router, BucketFormat::new(quantizer, 0, capacity), node)
        } else {
            let quantizer = quantizer::new(metric, &settings, false);
            // A value that is stored whole can be hashed again.
            let keys = usize::from(!quantizer.is_lossless());
            let router = AnyRouter::Keyed(Keyed::hashing(spec)?);
            (router, BucketFormat::new(quantizer, keys, capacity), Range::node_layout())
        };
        settings.capacity = bucket.capacity() as u32;
        Ok(Self { format: DirectoryFormat { part: Part::Values, settings, bucket, node }, router })
    }

    /// For the rows that have no distance: so many `tables` of TIDs alone, a page to a bucket.
    pub fn bare(tables: usize) -> Self {
        let (settings, node) = (Settings::zeroed(), Range::node_layout());
        let bucket = BucketFormat::new(Arc::new(Bare), 0, Some(1344));
        let format = DirectoryFormat { part: Part::Nulls, settings, bucket, node };
        Self { format, router: AnyRouter::Keyed(Keyed::bare(tables)) }
    }

    pub fn router<S: Store>(&self) -> &dyn Router<S> {
        match &self.router {
            AnyRouter::Voronoi(router) => router,
            AnyRouter::Keyed(router) => router,
        }
    }

    /// The most rows that a build of this family gains from sampling. Keyed tables take only
    /// their scale from the sample.
    pub fn largest_sample(family: Family) -> usize {
        if family == Family::Voronoi { usize::MAX } else { 2048 }
    }
}
