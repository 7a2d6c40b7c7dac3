//! Finds how far to probe, by an exact search for a sample of the queries.

use super::KnnOptions;
use super::chunks::Chunk;
use super::nearest::{NearestRows, Neighbour};
use super::search::{QueryBatch, Search};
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

/// The least gap at which the sample shows that `recall` is met, or infinity if it cannot show that.
/// `nearest` holds what the sampled queries found in the earlier of the `passes`.
pub fn widest_gap(
    search: &Search,
    sample: &Chunk,
    mut nearest: Vec<NearestRows>,
    (recall, passes): (f64, usize),
    span: Span,
) -> f32 {
    let Some(buckets) = search.buckets.filter(|buckets| buckets.len() > 1 && sample.len() > 0)
    else {
        return f32::INFINITY;
    };
    let (mut batch, span) =
        (QueryBatch::new(search, buckets, sample, &mut nearest), span.part(0, 0, 1));
    batch.first_round(span);
    let limits = batch.limits.clone();
    batch.second_round(f32::INFINITY, span);

    // Each true neighbour in this chunk, as the gap that it needs and its query.
    let mut needs: Vec<(f32, usize)> = Vec::new();
    batch.route(|query, scores, home| {
        for row in batch.nearest[query].iter().filter(|row| row.bucket != Neighbour::NO_BUCKET) {
            let bucket = row.bucket as usize;
            let gap = (scores[bucket] - scores[home]) / limits[query].sqrt();
            needs.push((
                if batch.was_probed_first(query, bucket) { 0.0 } else { gap.max(0.0) },
                query,
            ));
        }
    });
    needs.sort_by(|a, b| b.0.total_cmp(&a.0));
    // A chunk may miss its fraction of its own neighbours, or its part of the misses of them all.
    let neighbours = needs.len().max(sample.len() * search.k / passes);
    let allowed = (1.0 - recall) * neighbours as f64 - UNSEEN_MISSES;
    if allowed < 0.0 {
        return f32::INFINITY;
    }
    // One query's misses come together, so the variance is the sum of their squares.
    let (mut misses, mut variance) = (vec![0.0; sample.len()], 0.0_f64);
    for (missed, (gap, query)) in (1..).zip(needs) {
        variance += 2.0 * misses[query] + 1.0;
        misses[query] += 1.0;
        if f64::from(missed) + STANDARD_ERRORS * variance.sqrt() > allowed {
            return gap;
        }
    }
    0.0
}
