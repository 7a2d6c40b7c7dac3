//! Sorts the records that are in memory into buckets.
//!
//! The low bits of a record's short key deal it into a *run* that fits the cache. The high bits
//! then pick its *slot* in a counting sort of that run. A slot holds one bucket, or by chance a
//! few; the visitor tests whether two rows truly collide.

use crate::Result;
use crate::join::bucket::{BucketJoiner, JoinBucket, PairVisitor};
use crate::join::record::{SketchRecord, SketchRecords, copy_record, set_key};
use crate::join::{filled, filter::PairFilter, host::Span, tables::Keys};
use crate::math::cancel;
use crate::math::random::scale_hash;
use std::ops::Range;

/// A run fits the second-level cache.
const RUN_WORDS: usize = 32 << 10;
const MOST_RUNS: usize = 1024;
const MOST_SLOTS: usize = 1 << 16;
/// Records handled between two chances to cancel.
const STRETCH: usize = 1 << 14;
/// Slots searched at a time for those that hold a pair.
const SLOT_BATCH: usize = 256;

pub struct BucketSorter {
    /// Words in a record.
    pub width: usize,
    /// The records to join, in the order of their rows. Joining leaves them as they are.
    pub loaded: Vec<u64>,
    /// The same records, run after run. Free for other uses between joins.
    pub dealt: Vec<u64>,
    /// The positions of one run's records, slot after slot.
    positions: Vec<u32>,
    /// Where each slot ends in `positions`.
    slot_ends: Vec<u32>,
    joiner: BucketJoiner,
}

impl BucketSorter {
    /// Makes room for `held` records.
    pub fn new(held: usize, width: usize, filter: PairFilter) -> Result<Self> {
        let (loaded, dealt) = (filled(0, held * width)?, filled(0, held * width)?);
        let mut positions = Vec::new();
        positions.try_reserve_exact(held)?;
        let joiner = BucketJoiner::new(filter);
        Ok(Self { width, loaded, dealt, positions, slot_ends: Vec::new(), joiner })
    }

    pub fn set_keys(&mut self, keys: Keys) {
        let width = self.width;
        for stretch in self.loaded.chunks_mut(STRETCH * width) {
            cancel::check();
            for record in stretch.chunks_exact_mut(width) {
                set_key(record, keys);
            }
        }
    }

    /// Joins the first `len` words of `loaded`, whose keys are set: the rows before `split` with
    /// the rest, or all with each other.
    pub fn join(
        &mut self,
        len: usize,
        split: Option<usize>,
        visitor: &mut impl PairVisitor,
        span: Span,
    ) -> Result<()> {
        let mut start = 0;
        for end in self.deal_into_runs(len) {
            let end = end as usize * self.width;
            let span = span.part(start, end - start, len);
            span.report(0.0);
            self.sort_run(start..end);
            self.join_run(start..end, split, visitor, span)?;
            start = end;
        }
        Ok(())
    }

    /// Fills `dealt` from the first `len` words of `loaded`. Returns each run's end, in records.
    fn deal_into_runs(&mut self, len: usize) -> Vec<u32> {
        let width = self.width;
        let runs = len.div_ceil(RUN_WORDS).next_power_of_two().min(MOST_RUNS);
        let run_of = |record: &[u64]| SketchRecord(record).short_key() as usize & (runs - 1);
        let mut ends = vec![0; runs];
        for record in self.loaded[..len].chunks_exact(width) {
            ends[run_of(record)] += 1;
        }
        running_starts(&mut ends);
        for stretch in self.loaded[..len].chunks(STRETCH * width) {
            cancel::check();
            for record in stretch.chunks_exact(width) {
                let end = &mut ends[run_of(record)];
                copy_record(&mut self.dealt[*end as usize * width..], record);
                *end += 1;
            }
        }
        ends
    }

    /// Fills `positions` and `slot_ends` for these words of `dealt`.
    fn sort_run(&mut self, run: Range<usize>) {
        let records = self.dealt[run].chunks_exact(self.width);
        let slots = records.len().min(MOST_SLOTS);
        let slot_of =
            |record: &[u64]| scale_hash(u64::from(SketchRecord(record).short_key()) << 32, slots);
        self.slot_ends.clear();
        self.slot_ends.resize(slots, 0);
        for record in records.clone() {
            self.slot_ends[slot_of(record)] += 1;
        }
        running_starts(&mut self.slot_ends);
        self.positions.resize(records.len(), 0);
        for (position, record) in records.enumerate() {
            let end = &mut self.slot_ends[slot_of(record)];
            self.positions[*end as usize] = position as u32;
            *end += 1;
        }
    }

    /// Joins each slot of the run that was sorted last.
    fn join_run(
        &mut self,
        run: Range<usize>,
        split: Option<usize>,
        visitor: &mut impl PairVisitor,
        span: Span,
    ) -> Result<()> {
        let records = SketchRecords { words: &self.dealt[run], width: self.width };
        let len = self.positions.len();
        let mut with_pairs = [(0, 0); SLOT_BATCH];
        let mut start = 0;
        for ends in self.slot_ends.chunks(SLOT_BATCH) {
            // Most slots hold one row or none. Those are dropped without a branch to mispredict.
            let mut count = 0;
            for end in ends {
                with_pairs[count % SLOT_BATCH] = (start, *end as usize);
                count += usize::from(*end as usize - start > 1);
                start = *end as usize;
            }
            for (start, end) in with_pairs[..count].iter().copied() {
                let bucket = JoinBucket::new(records, &mut self.positions[start..end], split);
                self.joiner.join(bucket, visitor, span.part(start, end - start, len))?;
            }
        }
        Ok(())
    }
}

/// Turns counts into the sum of those before each.
fn running_starts(counts: &mut [u32]) {
    let mut sum = 0;
    for count in counts {
        sum += std::mem::replace(count, sum);
    }
}
