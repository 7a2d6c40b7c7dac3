//! Finds how far to probe, by an exact search for a sample of the queries.

use super::KnnOptions;
use super::buckets::Buckets;
use super::chunks::Chunk;
use super::nearest::{NearestRows, Neighbour};
use super::packed::Precision;
use super::search::{Probing, QueryBatch, Search};
use crate::join::host::Span;
use crate::math::random::Random;
use crate::{Owned, Point, Result};

/// The sample has this many queries, and enough for the recall to allow it so many misses.
const FEWEST_QUERIES: usize = 512;
const ALLOWED_MISSES: f64 = 100.0;
const MOST_QUERIES: usize = 4096;
/// The misses in the sample must fall short of those allowed by this many standard errors, and by
/// this many more for the kinds of miss that it did not meet.
const STANDARD_ERRORS: f64 = 2.5;
const UNSEEN_MISSES: f64 = 3.0;
/// Coarse products may add this fraction of the allowed misses, out of that margin.
const COARSE_MISSES: f64 = 0.05;
/// They may send to the exact check this many times k rows, and one in so many of those scored.
const COARSE_CHECKS: usize = 8;
const SCORES_A_CHECK: usize = 64;

/// A uniform sample of the queries, each with its number.
pub struct QuerySample {
    wanted: usize,
    memory: usize,
    rows: Vec<(usize, Owned)>,
    random: Random,
}

impl QuerySample {
    pub fn new(options: &KnnOptions, memory: usize) -> Self {
        let wanted = ALLOWED_MISSES / (1.0 - options.recall) / options.k as f64;
        let wanted = if options.recall < 1.0 {
            (wanted as usize).clamp(FEWEST_QUERIES, MOST_QUERIES)
        } else {
            0
        };
        Self { wanted, memory, rows: Vec::new(), random: Random::new(options.seed, "knn sample") }
    }

    /// Takes the queries in order. Each needs `extra` bytes while it is searched.
    pub fn offer(&mut self, number: usize, point: Point, extra: usize) {
        self.wanted = self.wanted.min(self.memory / (Chunk::row_bytes(point) + extra));
        while self.rows.len() > self.wanted {
            self.rows.swap_remove(self.random.below(self.rows.len()));
        }
        if self.rows.len() < self.wanted {
            self.rows.push((number, Owned::new(point)));
        } else if let Some(slot) = self.rows.get_mut(self.random.below(number + 1)) {
            *slot = (number, Owned::new(point));
        }
    }

    /// The numbers of the sampled queries, and the queries.
    pub fn finish(&mut self) -> Result<(Vec<usize>, Chunk)> {
        let (mut numbers, mut chunk) = (Vec::new(), Chunk::default());
        for (number, value) in std::mem::take(&mut self.rows) {
            numbers.push(number);
            chunk.push(0, value.point(), self.memory)?;
        }
        Ok((numbers, chunk))
    }
}

/// The cheapest probing at which the sample shows that `recall` is met. `earlier` holds what the
/// sampled queries found in the earlier of the `passes`.
pub fn calibrate(
    search: &Search,
    sample: &Chunk,
    earlier: Vec<NearestRows>,
    (recall, passes): (f64, usize),
    span: Span,
) -> Probing {
    let Some(buckets) = search.buckets.filter(|buckets| buckets.len() > 1 && sample.len() > 0)
    else {
        return Probing::EXACT;
    };
    let (mut truth, span) = (earlier.clone(), span.part(0, 0, 1));
    let mut batch = QueryBatch::new(search, buckets, Precision::Fine, sample, &mut truth);
    batch.first_round(span);
    let limits = batch.limits.clone();
    batch.second_round(Probing::EXACT, span);
    let needs = needs(&batch);
    // A chunk may miss its fraction of its own neighbours, or its part of the misses of them all.
    let neighbours = needs.len().max(sample.len() * search.k / passes);
    let allowed = (1.0 - recall) * neighbours as f64 - UNSEEN_MISSES;
    if allowed < 0.0 {
        return Probing::EXACT;
    }
    let fitted = [false, true].map(|is_relative| {
        let probing = Probing { is_relative, ..Probing::EXACT };
        let measured =
            |(gap, query): &(f32, usize)| ((gap / probing.unit(limits[*query])).max(0.0), *query);
        let mut needs: Vec<_> = needs.iter().map(measured).collect();
        needs.sort_by(|a, b| b.0.total_cmp(&a.0));
        let missed = most_missed(&needs, sample.len(), allowed);
        (Probing { gap: needs.get(missed).map_or(0.0, |need| need.0), ..probing }, missed)
    });
    let cheapest =
        fitted.into_iter().min_by_key(|fit| rows_probed(&batch, buckets, &limits, fit.0));
    let (probing, missed) = cheapest.expect("there are two");
    let radii: Vec<f64> = truth.into_iter().map(|rows| rows.radius()).collect();
    let misses = coarse_misses(search, buckets, (sample, earlier), (probing, &radii), span);
    let is_coarse =
        misses.is_some_and(|misses| misses as f64 <= missed as f64 + COARSE_MISSES * allowed);
    Probing { precision: if is_coarse { Precision::Coarse } else { Precision::Fine }, ..probing }
}

/// Each true neighbour in this chunk, as the gap that it needs and its query.
fn needs(batch: &QueryBatch) -> Vec<(f32, usize)> {
    let mut needs = Vec::new();
    batch.route(|query, scores, home| {
        for row in batch.nearest[query].iter().filter(|row| row.bucket != Neighbour::NO_BUCKET) {
            let bucket = row.bucket as usize;
            let is_met = batch.was_probed_first(query, bucket);
            needs.push((if is_met { 0.0 } else { scores[bucket] - scores[home] }, query));
        }
    });
    needs
}

/// The rows within the gap, over all queries. `limits` are those of the first round.
fn rows_probed(batch: &QueryBatch, buckets: &Buckets, limits: &[f32], probing: Probing) -> usize {
    let mut rows = 0;
    batch.route(|query, scores, home| {
        let limit = scores[home] + probing.gap * probing.unit(limits[query]);
        let within = scores.iter().zip(&buckets.members).filter(|(score, _)| **score <= limit);
        rows += within.map(|(_, members)| members.len()).sum::<usize>();
    });
    rows
}

/// How many of the first `needs` may be missed. One query's misses come together, so the variance
/// is the sum of their squares.
fn most_missed(needs: &[(f32, usize)], queries: usize, allowed: f64) -> usize {
    let (mut misses, mut variance) = (vec![0.0; queries], 0.0_f64);
    let is_allowed = |((_, query), missed): &(&(f32, usize), u32)| {
        variance += 2.0 * misses[*query] + 1.0;
        misses[*query] += 1.0;
        f64::from(*missed) + STANDARD_ERRORS * variance.sqrt() <= allowed
    };
    needs.iter().zip(1..).take_while(is_allowed).count()
}

/// The rows beyond the true `radii` that coarse products find, unless they would not save time.
fn coarse_misses(
    search: &Search,
    buckets: &Buckets,
    (sample, mut nearest): (&Chunk, Vec<NearestRows>),
    (probing, radii): (Probing, &[f64]),
    span: Span,
) -> Option<usize> {
    buckets.centroids(Precision::Coarse)?;
    let mut batch = QueryBatch::new(search, buckets, Precision::Coarse, sample, &mut nearest);
    batch.first_round(span);
    batch.second_round(probing, span);
    let pays =
        batch.checked <= COARSE_CHECKS * search.k * sample.len() + batch.scored / SCORES_A_CHECK;
    let beyond = |(rows, radius): (&NearestRows, &f64)| {
        rows.iter().filter(|row| row.distance > *radius).count()
    };
    pays.then(|| nearest.iter().zip(radii).map(beyond).sum())
}
