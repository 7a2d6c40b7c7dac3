//! Decides when a search has probed enough buckets.
//!
//! Without a filter, it stops at the gap that the calibration gives for its recall. A filter breaks
//! two things that the calibration assumed. The nearest buckets may hold no row that passes, so gaps
//! are measured from the bucket in which a few times the wanted rows have passed. And when all
//! passing rows are far, the nearest of them lie at the very edges of their buckets, where centroids
//! are a poor guide. So the search also goes on until many passing rows have brought no gain.

use super::calibration::{gap, has_dried_up};
use super::probes::Probe;
use crate::index::query::Query;
use crate::index::visit::{Passed, Sink};

/// Under a filter, gaps start where this many times the wanted rows have passed, or so many.
const PASSED_PER_WANTED: u64 = 3;
const FEWEST_PASSED: u64 = 30;
/// At recall 0.95, the passing rows that must follow the last gain: so many, and this fraction of
/// those before it. Both grow with the logarithm of the misses allowed.
const PATIENT_ROWS: f64 = 600.0;
const PATIENT_FRACTION: f64 = 0.5;

pub struct Stop<'q> {
    query: &'q Query,
    recall: f64,
    widest_gap: f32,
    /// The bucket that gaps are measured from.
    reference: Option<Probe>,
    /// The sink's gains after each bucket.
    gains: Vec<usize>,
    /// Rows that have passed the filter: in all, and up to the last bucket that brought a gain.
    passed: u64,
    passed_at_gain: u64,
    is_filtered: bool,
}

impl<'q> Stop<'q> {
    pub fn new(query: &'q Query, recall: f64, widest_gap: f32) -> Self {
        let (reference, gains, passed, passed_at_gain, is_filtered) = Default::default();
        Self { query, recall, widest_gap, reference, gains, passed, passed_at_gain, is_filtered }
    }

    /// Whether the search may end without visiting `next`.
    pub fn is_due(&self, next: &Probe, sink: &dyn Sink) -> bool {
        self.reference.is_some_and(|reference| {
            gap(self.query, &reference, next.score, sink.radius()) > self.widest_gap
                && has_dried_up(&self.gains, sink.wanted(), self.recall)
                && (!self.is_filtered || self.has_waited())
        })
    }

    pub fn note_visit(&mut self, probe: Probe, passed: Passed, sink: &dyn Sink) {
        self.is_filtered |= passed.some_failed;
        self.passed += passed.rows;
        let enough = (sink.wanted().unwrap_or(0) as u64).saturating_mul(PASSED_PER_WANTED);
        if !self.is_filtered || self.passed >= enough.max(FEWEST_PASSED) {
            self.reference.get_or_insert(probe);
        }
        if self.gains.last().is_none_or(|before| sink.gains() > *before) {
            self.passed_at_gain = self.passed;
        }
        self.gains.push(sink.gains());
    }

    fn has_waited(&self) -> bool {
        let care = (1.0 - self.recall).ln() / 0.05f64.ln();
        let since = (self.passed - self.passed_at_gain) as f64;
        since >= care * (PATIENT_ROWS + PATIENT_FRACTION * self.passed_at_gain as f64)
    }
}
