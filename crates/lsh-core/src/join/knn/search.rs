//! Searches a chunk of targets for a chunk of queries.
//!
//! The first round probes each query's nearest few buckets, which gives it a search radius r. The
//! second probes every bucket whose *gap*, ‖q − cⱼ‖² − ‖q − c₁‖², is within a limit, where c₁ is
//! the nearest centroid. On some data it pays to divide the gap by r. No round probes a bucket that
//! lies wholly beyond r.

use super::buckets::Buckets;
use super::chunks::Chunk;
use super::nearest::{NearestRows, Neighbour};
use super::packed::{PackedPoints, Precision, Rounded};
use super::space::Side;
use crate::Metric;
use crate::join::host::Span;
use crate::math::cancel;
use crate::math::kernel::Kernels;
use crate::math::kernel::floats::{position_of_least, sortable};
use crate::value::distance::distance;
use bitvec::vec::BitVec;

/// The first round probes until it has met this many times k rows.
const FIRST_ROWS: usize = 32;
/// Room for rounding in the test of a bucket's radius.
const SLACK: f32 = 1.0001;
/// Targets that meet every query in turn, where there are no buckets.
const RUN_ROWS: usize = 256;

/// The memory that a query needs during a search, beyond its own.
pub fn query_bytes(dims: usize, buckets: usize, k: usize) -> usize {
    let list = size_of::<NearestRows>() + 16 + k * size_of::<Neighbour>();
    Rounded::point_bytes(dims) + buckets.div_ceil(4) + list + 24
}

#[derive(Clone, Copy)]
pub struct Probing {
    /// The widest that is probed.
    pub gap: f32,
    /// Whether gaps are divided by the search radius.
    pub is_relative: bool,
    pub precision: Precision,
}

impl Probing {
    pub const EXACT: Self =
        Self { gap: f32::INFINITY, is_relative: false, precision: Precision::Fine };

    /// What a gap is measured in, for a query with this squared search radius.
    pub fn unit(self, limit: f32) -> f32 {
        if self.is_relative { limit.max(0.0).sqrt() } else { 1.0 }
    }
}

pub struct Search<'a> {
    pub metric: Metric,
    pub k: usize,
    pub targets: &'a Chunk,
    /// Without them, every pair is checked.
    pub buckets: Option<&'a Buckets>,
}

impl Search<'_> {
    /// Improves each query's `nearest` rows.
    pub fn run(&self, queries: &Chunk, nearest: &mut [NearestRows], probing: Probing, span: Span) {
        let Some(buckets) = self.buckets else { return self.check_all(queries, nearest, span) };
        let mut batch = QueryBatch::new(self, buckets, probing.precision, queries, nearest);
        batch.first_round(span.part(0, 1, 8));
        batch.second_round(probing, span.part(1, 7, 8));
    }

    #[inline]
    fn check(&self, query: crate::Point, row: usize, bucket: u64, nearest: &mut NearestRows) {
        let distance = distance(self.metric, query, self.targets.point(row));
        nearest.offer(Neighbour { distance, id: self.targets.id(row), bucket });
    }

    fn check_all(&self, queries: &Chunk, nearest: &mut [NearestRows], span: Span) {
        let rows = self.targets.len();
        for first in (0..rows).step_by(RUN_ROWS) {
            span.report(first as f64 / rows as f64);
            for (query, nearest) in nearest.iter_mut().enumerate() {
                let query = queries.point(query);
                for row in (first..rows).take(RUN_ROWS) {
                    cancel::check();
                    self.check(query, row, Neighbour::NO_BUCKET, nearest);
                }
            }
        }
    }
}

/// Some queries in the course of a search.
pub struct QueryBatch<'a> {
    search: &'a Search<'a>,
    buckets: &'a Buckets,
    precision: Precision,
    queries: &'a Chunk,
    points: Rounded,
    factors: Vec<f64>,
    /// The position of every query.
    all: Vec<u32>,
    pub nearest: &'a mut [NearestRows],
    /// The square of each one's search radius, among the points.
    pub limits: Vec<f32>,
    /// For each bucket in turn, a flag for each query that probed it in the first round.
    probed: BitVec<u64>,
    /// The pairs that have been scored, and checked.
    pub scored: usize,
    pub checked: usize,
}

impl<'a> QueryBatch<'a> {
    pub fn new(
        search: &'a Search,
        buckets: &'a Buckets,
        precision: Precision,
        queries: &'a Chunk,
        nearest: &'a mut [NearestRows],
    ) -> Self {
        let (space, mut factors) = (&buckets.space, Vec::with_capacity(queries.len()));
        let points = Rounded::new(space.dims(), precision, queries.len(), |query, out| {
            factors.push(space.embed(queries.point(query), Side::Query, out));
        });
        let limit =
            |(rows, factor): (&NearestRows, &f64)| space.squared_radius(rows.radius(), *factor);
        let limits = nearest.iter().zip(&factors).map(limit).collect();
        let all = (0..queries.len() as u32).collect();
        Self {
            search,
            buckets,
            queries,
            points,
            factors,
            all,
            nearest,
            limits,
            probed: BitVec::new(),
            precision,
            scored: 0,
            checked: 0,
        }
    }

    fn no_probes(&self) -> BitVec<u64> {
        BitVec::repeat(false, self.buckets.len() * self.all.len())
    }

    pub fn was_probed_first(&self, query: usize, bucket: usize) -> bool {
        self.probed[bucket * self.all.len() + query]
    }

    /// Calls `take` with each query, its scores for the centroids, and the position of the least.
    pub fn route(&self, mut take: impl FnMut(usize, &mut [f32], usize)) {
        let centroids = self.buckets.centroids(self.precision).expect("it was found to have them");
        centroids.score(&self.points, &self.all, |query, scores| {
            let home = position_of_least(scores).expect("scores are finite");
            take(query, scores, home);
        });
    }

    /// Whether a bucket whose centroid has this score may hold a row within the search radius.
    fn may_gain(&self, query: usize, bucket: usize, score: f32) -> bool {
        let limit = self.limits[query];
        limit >= 0.0 && score <= (self.buckets.radii[bucket] + limit.sqrt()).powi(2) * SLACK
    }

    pub fn first_round(&mut self, span: Span) {
        let mut probes = self.no_probes();
        self.route(|query, scores, home| {
            let (mut next, mut rows) = (Some(home), 0);
            while let Some(bucket) = next {
                probes.set(
                    bucket * self.all.len() + query,
                    self.may_gain(query, bucket, scores[bucket]),
                );
                rows += self.buckets.members[bucket].len();
                scores[bucket] = f32::INFINITY;
                next = (rows < FIRST_ROWS * self.search.k)
                    .then(|| position_of_least(scores))
                    .flatten();
            }
        });
        self.probe(&probes, span);
        self.probed = probes;
    }

    pub fn second_round(&mut self, probing: Probing, span: Span) {
        let (mut probes, mut within) = (self.no_probes(), Vec::new());
        self.route(|query, scores, home| {
            // An infinite radius times 0 is NaN, which lets every bucket through.
            let limit = scores[home] + probing.gap * probing.unit(self.limits[query]) * SLACK;
            within.clear();
            Kernels::current().select(scores, limit, &mut within);
            for bucket in within.iter().map(|bucket| *bucket as usize) {
                if self.may_gain(query, bucket, scores[bucket])
                    && !self.was_probed_first(query, bucket)
                {
                    probes.set(bucket * self.all.len() + query, true);
                }
            }
        });
        self.probe(&probes, span);
    }

    /// Compares each bucket with the queries that `probes` flags for it.
    fn probe(&mut self, probes: &BitVec<u64>, span: Span) {
        let (buckets, search) = (self.buckets, self.search);
        let (mut within, mut candidates) = (Vec::new(), Vec::new());
        for (bucket, flags) in probes.chunks_exact(self.all.len()).enumerate() {
            let which: Vec<u32> = flags.iter_ones().map(|query| query as u32).collect();
            let runs = buckets.members[bucket].chunks(buckets.run_rows());
            for rows in runs.filter(|_| !which.is_empty()) {
                span.report(bucket as f64 / buckets.len() as f64);
                self.scored += rows.len() * which.len();
                let packed =
                    PackedPoints::new(&buckets.round(search.targets, rows, self.precision));
                packed.score(&self.points, &which, |query, scores| {
                    let (limit, nearest) = (&mut self.limits[query], &mut self.nearest[query]);
                    within.clear();
                    Kernels::current().select(scores, *limit, &mut within);
                    if within.is_empty() || *limit < 0.0 {
                        return;
                    }
                    self.queries.prefetch(query);
                    in_order_of_score(scores, &within, search.k, &mut candidates, |at| {
                        if scores[at] <= *limit && *limit >= 0.0 {
                            search.check(
                                self.queries.point(query),
                                rows[at] as usize,
                                bucket as u64,
                                nearest,
                            );
                            *limit =
                                buckets.space.squared_radius(nearest.radius(), self.factors[query]);
                            self.checked += 1;
                        }
                    });
                });
            }
        }
    }
}

/// Visits the positions `within`, the k of least score first, since they shrink the radius for the
/// others. `keys` is scratch space.
#[inline]
fn in_order_of_score(
    scores: &[f32],
    within: &[u32],
    k: usize,
    keys: &mut Vec<u64>,
    visit: impl FnMut(usize),
) {
    keys.clear();
    keys.extend(
        within.iter().map(|at| u64::from(sortable(scores[*at as usize])) << 32 | u64::from(*at)),
    );
    let best = if keys.len() > k { keys.select_nth_unstable(k).0 } else { &mut keys[..] };
    best.sort_unstable();
    keys.iter().map(|key| *key as u32 as usize).for_each(visit);
}
