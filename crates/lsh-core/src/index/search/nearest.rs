//! Returns rows in exact order of distance, for as long as they are asked for.
//!
//! It works in rounds. A round finds the candidates for the k nearest rows, and a horizon within
//! which it has met all rows, or about `recall` of them. Candidates are checked against the table
//! only as they are needed. When the horizon is reached, the next round looks further and harder.

use super::best::Best;
use super::{Counters, Sink};
use crate::index::Index;
use crate::index::filter::Candidate;
use crate::index::meta::Meta;
use crate::index::query::Query;
use crate::index::shape::Tid;
use crate::index::storage::store::Store;
use crate::{Error, Result};
use rustc_hash::FxHashSet;
use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

/// A round looks for at least this many rows, which is what the calibration starts from.
const FEWEST: usize = 10;
/// Each round looks for this many times more rows, and misses this many times fewer of them.
const GROWTH: usize = 4;
/// Checking one row in this many costs more than reading every sketch, so all are read.
const ROWS_PER_CHECK: usize = 16;
/// The recall of such a round: the filter all but never loses a row.
const NEARLY_CERTAIN: f64 = 1.0 - 1e-7;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Hit {
    pub distance: f64,
    pub tid: Tid,
}

impl Eq for Hit {}

impl Ord for Hit {
    /// As PostgreSQL sorts: NaN last.
    fn cmp(&self, other: &Self) -> Ordering {
        let nan_last = self.distance.is_nan().cmp(&other.distance.is_nan());
        self.distance
            .partial_cmp(&other.distance)
            .unwrap_or(nan_last)
            .then(self.tid.cmp(&other.tid))
    }
}

impl PartialOrd for Hit {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// What a scan is after.
#[derive(Debug, Clone, Copy)]
pub struct Demand {
    /// How many rows will be asked for at least, and how many are expected. They decide speed.
    pub rows: usize,
    pub expected: usize,
    pub recall: f64,
    /// Rows beyond this distance are not wanted.
    pub radius: Option<f64>,
    /// A row to pass over, as if it were not in the index.
    pub except: Option<Tid>,
    /// The most rows to look for in a round. It bounds the scan's memory.
    pub largest_round: usize,
}

impl Demand {
    pub fn new(rows: usize, recall: f64) -> Self {
        Self { rows, expected: rows, recall, radius: None, except: None, largest_round: 1 << 20 }
    }
}

#[derive(Debug)]
pub struct Nearest {
    query: Query,
    demand: Demand,
    /// The size and recall of the next round.
    rows: usize,
    recall: f64,
    /// The length of the radius.
    cap: f32,
    horizon: Option<f32>,
    /// Candidates not yet checked, the nearest last.
    pending: Vec<Candidate>,
    checked: BinaryHeap<Reverse<Hit>>,
    seen: FxHashSet<Tid>,
    /// No row nearer than this may be returned any more; and the same before the last row.
    floors: [f64; 2],
    /// The distance of the furthest row returned, and the rows returned at just that distance.
    furthest: (f64, Vec<Tid>),
    /// Whether `seen` has lost rows that are nearer than that.
    forgets: bool,
    pub counters: Counters,
}

impl Nearest {
    pub fn new(query: Query, demand: Demand) -> Self {
        Self {
            demand,
            // A planner's guess can be far too high, so it is trusted from the second round on.
            rows: demand
                .expected
                .clamp(demand.rows, demand.rows.saturating_mul(GROWTH))
                .max(FEWEST),
            recall: demand.recall,
            cap: demand.radius.map_or(f32::INFINITY, |radius| query.ceiling(radius)),
            query,
            horizon: None,
            pending: Vec::new(),
            checked: BinaryHeap::with_capacity(2 * FEWEST),
            seen: FxHashSet::with_capacity_and_hasher(2 * FEWEST, Default::default()),
            floors: [f64::NEG_INFINITY; 2],
            furthest: (f64::NEG_INFINITY, Vec::new()),
            forgets: false,
            counters: Counters::default(),
        }
    }

    /// Says that the last row was thrown away, so a nearer one that is met later is not too late.
    pub fn last_was_dropped(&mut self) {
        self.floors[0] = self.floors[1];
    }

    /// The next row. `check` gives a row's exact distance, or `None` if it is not wanted.
    pub fn next<S: Store>(
        &mut self,
        index: &Index<S>,
        mut check: impl FnMut(Tid) -> Option<f64>,
    ) -> Result<Option<Hit>> {
        loop {
            if let Some(hit) = self.take_settled() {
                let floor = if self.forgets { self.furthest.0 } else { self.floors[0] };
                if hit.distance >= floor || hit.distance.is_nan() {
                    self.note_returned(hit)?;
                    return Ok(Some(hit));
                }
                // It is too late for its place, or was returned already.
                if self.demand.recall >= 1.0 && !self.forgets {
                    return Err(Error::Damaged("a row is nearer than its entry allows".into()));
                }
            } else if let Some(Candidate { tid, .. }) = self.pending.pop() {
                self.seen.try_reserve(1)?;
                self.checked.try_reserve(1)?;
                if self.seen.insert(tid) {
                    index.store.pause();
                    self.counters.checks += 1;
                    self.checked.extend(check(tid).map(|distance| Reverse(Hit { distance, tid })));
                }
            } else if self.horizon.is_some_and(|horizon| horizon >= self.cap) {
                return Ok(None);
            } else {
                self.next_round(index)?;
            }
        }
    }

    fn note_returned(&mut self, hit: Hit) -> Result<()> {
        self.floors = [hit.distance, self.floors[0]];
        let (distance, tied) = &mut self.furthest;
        if hit.distance > *distance {
            *distance = hit.distance;
            tied.clear();
        }
        tied.try_reserve(1)?;
        tied.push(hit.tid);
        Ok(())
    }

    /// From here on, rounds look only beyond the furthest row returned, so they need not grow, and
    /// the rows before it need not be remembered.
    fn forget(&mut self) {
        (self.forgets, self.recall) = (true, 1.0);
        self.seen.clear();
        self.seen.extend(
            self.checked.iter().map(|hit| hit.0.tid).chain(self.furthest.1.iter().copied()),
        );
        // Those that tie with the rows remembered must not use up the round.
        self.rows = self.demand.largest_round + self.seen.len();
    }

    /// The nearest checked row, if no row that is still unchecked can be nearer.
    fn take_settled(&mut self) -> Option<Hit> {
        let Reverse(hit) = *self.checked.peek()?;
        let unchecked = self.pending.last().map_or(self.horizon?, |candidate| candidate.lower);
        let settled =
            self.query.is_least(hit.distance) || self.query.ceiling(hit.distance) <= unchecked;
        settled.then(|| self.checked.pop()).map(|_| hit)
    }

    fn next_round<S: Store>(&mut self, index: &Index<S>) -> Result<()> {
        if self.rows > self.demand.largest_round && self.query.has_upper_bounds() {
            self.forget();
        } else if self.rows > FEWEST {
            let shape = &self.query.shape;
            let buckets = Meta::read(index.store)?.roots[0].buckets as usize / shape.tables;
            if self.rows >= buckets * shape.typical_rows() / ROWS_PER_CHECK {
                self.recall = self.recall.max(NEARLY_CERTAIN);
            }
        }
        let mut best = Best::new(&self.query, self.rows, self.cap);
        best.pass_over(self.demand.except);
        if self.forgets {
            best.pass_over_nearer_than(self.furthest.0);
        }
        self.counters += index.search(&self.query, self.recall, &mut best)?;
        // Dead rows and loose bounds can use up a round. The next must then be larger.
        if self.forgets && self.horizon.is_some_and(|horizon| best.reach() <= horizon) {
            self.demand.largest_round *= 2;
        }
        self.horizon = Some(best.reach());
        self.pending = best.finish();
        self.pending.sort_unstable_by(|a, b| b.lower.total_cmp(&a.lower).then(b.tid.cmp(&a.tid)));
        self.rows = self.rows.saturating_mul(GROWTH).max(self.demand.expected);
        self.recall =
            self.recall.max((1.0 - (1.0 - self.recall) / GROWTH as f64).min(NEARLY_CERTAIN));
        Ok(())
    }
}
