//! The nearest-neighbour join: for each row of one input, a *query*, the k nearest rows of
//! another, the *targets*.
//!
//! 1. Both inputs are cut into chunks that fit in memory (`chunks`).
//! 2. Each chunk of targets is mapped to Euclidean space (`space`), and grouped into buckets by
//!    k-means (`buckets`).
//! 3. An exact search for a sample of the queries shows how far to probe (`calibration`).
//! 4. Each chunk of queries is searched bucket by bucket (`search`), so that a bucket is loaded
//!    once for all the queries that probe it, and meets them in products of rounded matrices
//!    (`packed`). Those bound the distances, and the rows that may be among the k nearest
//!    (`nearest`) are checked exactly.
//!
//! Between chunks of targets, each query's nearest rows wait in a temporary file.

mod buckets;
mod bytes;
mod calibration;
mod chunks;
mod nearest;
mod packed;
mod search;
mod space;

use super::host::Span;
use super::{Host, JoinProgress, MIN_MEMORY, check_recall};
use crate::{Error, Metric, Point, Result, ValueKind};
use buckets::Buckets;
use calibration::QuerySample;
use chunks::{Chunk, Chunks};
use nearest::{NearestRows, Neighbour, Waiting};
use search::{Probing, Search};
use space::Space;

/// The most neighbours that a query may ask for.
const MAX_K: i64 = 10_000;
/// Sixteenths of the memory, for a chunk of targets and for one of queries. The sample has the rest.
const TARGET_PARTS: usize = 10;
const QUERY_PARTS: usize = 5;

#[derive(Debug, Clone, Copy)]
pub struct KnnOptions {
    pub metric: Metric,
    pub k: i64,
    /// The fraction of the true neighbours that is to be found, over all queries.
    pub recall: f64,
    /// Bytes that may be held before spilling.
    pub memory: usize,
    pub seed: i64,
}

/// Push every target, then every query, and run it.
pub struct KnnJoin<'h> {
    options: KnnOptions,
    host: &'h dyn Host,
    /// Those of the first value.
    shape: Option<(ValueKind, usize)>,
    targets: Chunks<'h>,
    queries: Chunks<'h>,
    sample: QuerySample,
}

impl<'h> KnnJoin<'h> {
    pub fn new(mut options: KnnOptions, host: &'h dyn Host) -> Result<Self> {
        check_recall(options.recall)?;
        if !(1..=MAX_K).contains(&options.k) {
            let k = options.k;
            return Err(Error::Parameter(format!("k must be between 1 and {MAX_K}, not {k}")));
        }
        options.memory = options.memory.max(MIN_MEMORY);
        let part = options.memory / 16;
        Ok(Self {
            options,
            host,
            shape: None,
            targets: Chunks::new(TARGET_PARTS * part, host),
            queries: Chunks::new(QUERY_PARTS * part, host),
            sample: QuerySample::new(&options, (16 - TARGET_PARTS - QUERY_PARTS) * part),
        })
    }

    pub fn push_target(&mut self, id: i64, point: Point) -> Result<()> {
        assert_eq!(self.queries.len(), 0, "the targets come first");
        if self.admits(point)? {
            self.targets.push(id, point, Buckets::ROW_BYTES)?;
        }
        Ok(())
    }

    pub fn push_query(&mut self, id: i64, point: Point) -> Result<()> {
        if !self.admits(point)? || self.targets.len() == 0 {
            return Ok(());
        }
        let buckets = buckets::most_for(self.targets.longest());
        let extra = search::query_bytes(Space::dims_of(point), buckets, self.k());
        self.sample.offer(self.queries.len(), point, extra);
        self.queries.push(id, point, extra)
    }

    /// False for a value that has no distance from any other.
    fn admits(&mut self, point: Point) -> Result<bool> {
        let metric = self.options.metric;
        if !metric.compares(point.kind()) {
            let wanted = metric.kind().plural();
            return Err(Error::Parameter(format!("metric \"{metric}\" compares {wanted}")));
        }
        let (kind, dims) = *self.shape.get_or_insert((point.kind(), point.dims()));
        if point.kind() != kind {
            let (first, other) = (point.kind().plural(), kind.plural());
            return Err(Error::Data(format!("cannot join {first} with {other}")));
        }
        point.expect_dims(dims)?;
        let read = self.targets.len() + self.queries.len();
        if read.is_multiple_of(1024) {
            self.host.report(JoinProgress::Reading(read));
        }
        Ok(match point {
            Point::Vector(coords) => metric != Metric::Cosine || coords.iter().any(|x| *x != 0.0),
            Point::Sparse(vector) => {
                metric != Metric::Cosine || vector.entries().any(|x| x.1 != 0.0)
            }
            Point::Bits(_) | Point::Set(_) => true,
        })
    }

    fn k(&self) -> usize {
        self.targets.len().min(self.options.k as usize)
    }

    /// Calls `found` with the ids and distance of each query and its neighbours. The queries come
    /// in the order that they were pushed, and each one's neighbours from the nearest on.
    pub fn run(mut self, mut found: impl FnMut(i64, i64, f64)) -> Result<()> {
        let (k, queries) = (self.k(), self.queries.len());
        if queries == 0 {
            return Ok(());
        }
        let KnnOptions { metric, recall, memory, seed, .. } = self.options;
        let (passes, batches) = (self.targets.finish()?, self.queries.finish()?);
        let (numbers, sample) = self.sample.finish()?;
        let (mut waiting, mut targets_done) = (Waiting::new(k, self.host), 0);
        for pass in 0..passes {
            let targets = self.targets.take(pass)?;
            let span = Span::whole(self.host).part(targets_done, targets.len(), self.targets.len());
            targets_done += targets.len();
            // Queries that are in a file leave their memory to the training.
            let room = (memory / 16 * QUERY_PARTS).saturating_sub(self.queries.memory());
            let buckets = Buckets::new(&targets, (metric, k), queries, room, seed);
            let search = Search { metric, k, targets: &targets, buckets: buckets.as_ref() };
            // A sample that is much of the queries would save them nothing.
            let probing = if recall < 1.0 && queries > 2 * numbers.len() {
                let nearest = numbers.iter().map(|number| waiting.read(*number, 1));
                let nearest = nearest.collect::<Result<Vec<_>>>()?.concat();
                calibration::calibrate(&search, &sample, nearest, (recall, passes), span)
            } else {
                Probing::EXACT
            };
            let Probing { gap, precision, .. } = probing;
            let (rows, count) = (targets.len(), buckets.as_ref().map_or(1, Buckets::len));
            self.host.explain(format_args!(
                "{rows} rows in {count} buckets, {precision:?} products, probed to a gap of {gap}"
            ));
            let mut first = 0;
            for batch in 0..batches {
                let chunk = self.queries.take(batch)?;
                let mut nearest = waiting.read(first, chunk.len())?;
                search.run(&chunk, &mut nearest, probing, span.part(first, chunk.len(), queries));
                if pass + 1 < passes {
                    waiting.write(first, &nearest)?;
                } else {
                    list(&chunk, nearest, &mut found);
                }
                first += chunk.len();
                self.queries.put_back(chunk);
            }
        }
        Ok(())
    }
}

fn list(queries: &Chunk, nearest: Vec<NearestRows>, found: &mut impl FnMut(i64, i64, f64)) {
    for (query, nearest) in nearest.into_iter().enumerate() {
        crate::math::cancel::check();
        for Neighbour { id, distance, .. } in nearest.into_sorted() {
            found(queries.id(query), id, distance);
        }
    }
}
