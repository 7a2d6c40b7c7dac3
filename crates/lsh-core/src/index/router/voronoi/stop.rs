//! Decides when a search has probed enough buckets.
//!
//! Without a filter, it stops at the gap that the calibration gives for its recall. A filter breaks
//! two things that the calibration assumed. The nearest buckets may hold no row that passes, so gaps
//! are measured from the bucket in which a few times the wanted rows have passed. And when all
//! passing rows are far, the nearest of them lie at the very edges of their buckets, where centroids
//! are a poor guide. So the search also goes on until many passing rows have brought no gain.
//!
//! Neither holds if rows pass as often near the query as further out. A search for k rows of which
//! a fraction s pass is then like one for k / s rows, and may stop where that would.

use super::calibration::{Calibration, gap, has_dried_up, is_covered, rank_weight};
use super::probes::Probe;
use crate::index::query::Query;
use crate::index::visit::{Passed, Sink};

/// Under a filter, gaps start where this many times the wanted rows have passed, or so many.
const PASSED_PER_WANTED: u64 = 3;
const FEWEST_PASSED: u64 = 30;
/// At recall 0.95, the passing rows that must follow the last gain: so many, or so many under an
/// even filter, and this fraction of those before it. All grow with the logarithm of the misses
/// allowed.
const PATIENT_ROWS: f64 = 600.0;
const EVENLY_PATIENT_ROWS: f64 = 120.0;
const PATIENT_FRACTION: f64 = 0.5;
/// A filter is even if so many rows have passed, and the nearest third of the buckets passed them at
/// this fraction of the whole rate or more.
const FEWEST_TO_JUDGE: u64 = 200;
const EVEN: f64 = 0.95;

pub struct Stop<'q> {
    query: &'q Query,
    recall: f64,
    widest_gap: f32,
    /// The number of buckets, if gaps are weighted by rank.
    ranked_among: Option<u32>,
    gap_by_rows: Box<dyn Fn(f64) -> f32>,
    first: Option<Probe>,
    /// The bucket that gaps are measured from.
    reference: Option<Probe>,
    /// The sink's gains after each bucket.
    gains: Vec<usize>,
    /// The rows that had passed the filter after each bucket, and those that had been tested.
    counts: Vec<(u64, u64)>,
    /// Those that had passed by the last bucket that brought a gain.
    passed_at_gain: u64,
    is_filtered: bool,
}

impl<'q> Stop<'q> {
    pub fn new(
        query: &'q Query,
        calibration: &Calibration,
        buckets: u32,
        recall: f64,
        widest_gap: f32,
    ) -> Self {
        let (first, reference, gains, counts, passed_at_gain, is_filtered) = Default::default();
        let gap_by_rows: Box<dyn Fn(f64) -> f32> = match query.filter.is_empty() {
            true => Box::new(|_| f32::INFINITY),
            false => Box::new(calibration.gap_by_rows(buckets, recall)),
        };
        Self {
            query,
            recall,
            widest_gap,
            ranked_among: None,
            gap_by_rows,
            first,
            reference,
            gains,
            counts,
            passed_at_gain,
            is_filtered,
        }
    }

    /// Goes by gaps that are weighted by rank. The search must have no filter.
    pub fn ranked(self, buckets: u32, widest_gap: f32) -> Self {
        Self { widest_gap, ranked_among: Some(buckets), ..self }
    }

    /// Whether the search may end without visiting `next`.
    pub fn is_due(&self, next: &Probe, sink: &dyn Sink) -> bool {
        let (Some(first), Some(reference)) = (&self.first, &self.reference) else { return false };
        let gap_from = |bucket| gap(self.query, bucket, next.score, sink.radius());
        if let Some(buckets) = self.ranked_among {
            return gap_from(first) * rank_weight(next, buckets) > self.widest_gap;
        }
        let is_past = gap_from(reference) > self.widest_gap
            && (!self.is_filtered || self.has_waited(PATIENT_ROWS));
        let is_evenly_past = || {
            let (wanted, rate) = (sink.wanted()?, self.even_rate()?);
            (gap_from(first) > (self.gap_by_rows)(wanted as f64 / rate)).then_some(())
        };
        (is_past
            || self.is_filtered
                && self.has_waited(EVENLY_PATIENT_ROWS)
                && is_evenly_past().is_some())
            && has_dried_up(&self.gains, sink.wanted(), self.recall)
    }

    /// How many buckets ahead it is worth asking [`Self::is_due`]. The search radius shrinks over
    /// the first buckets, and the rule that waits for gains says nothing of later ones.
    pub fn foresight(&self, sink: &dyn Sink) -> usize {
        let visited = self.gains.len().max(2);
        let waits = self.is_filtered || !is_covered(sink.wanted().unwrap_or(sink.gains()));
        if waits { visited / 2 + 2 } else { visited.saturating_mul(visited) }
    }

    pub fn note_visit(&mut self, probe: Probe, visit: Passed, sink: &dyn Sink) {
        self.is_filtered |= visit.some_failed;
        let (passed, tested) = self.totals();
        let passed = passed + visit.rows;
        self.counts.push((passed, tested + visit.tested));
        let enough = (sink.wanted().unwrap_or(0) as u64).saturating_mul(PASSED_PER_WANTED);
        if probe.is_resolved() {
            self.first.get_or_insert(probe);
            if !self.is_filtered || passed >= enough.max(FEWEST_PASSED) {
                self.reference.get_or_insert(probe);
            }
        }
        if self.gains.last().is_none_or(|before| sink.gains() > *before) {
            self.passed_at_gain = passed;
        }
        self.gains.push(sink.gains());
    }

    fn totals(&self) -> (u64, u64) {
        self.counts.last().copied().unwrap_or_default()
    }

    /// The fraction of the rows that pass, if the filter is even.
    fn even_rate(&self) -> Option<f64> {
        let rate = |(passed, tested): (u64, u64)| passed as f64 / tested as f64;
        let (near, all) = (self.counts[(self.counts.len() - 1) / 3], self.totals());
        (all.0 >= FEWEST_TO_JUDGE && rate(near) >= EVEN * rate(all)).then(|| rate(all))
    }

    fn has_waited(&self, rows: f64) -> bool {
        let care = (1.0 - self.recall).ln() / 0.05f64.ln();
        let since = (self.totals().0 - self.passed_at_gain) as f64;
        since >= care * (rows + PATIENT_FRACTION * self.passed_at_gain as f64)
    }
}
