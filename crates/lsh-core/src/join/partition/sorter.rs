//! Sorts the records that are in memory into buckets.
//!
//! The low bits of a record's short key deal it into a *run* that fits the cache. The high bits
//! then pick its *slot* in a counting sort of that run. A slot holds one bucket, or by chance a
//! few; the visitor tests whether two rows truly collide.

use crate::Result;
use crate::join::bucket::{Bucket, BucketJoiner, Visitor};
use crate::join::record::{Record, Records, copy_record, set_key};
use crate::join::{Host, filled, filter::Filter, host::Span, scale_hash, tables::Keys};
use std::ops::Range;

/// A run fits the second-level cache.
const RUN_WORDS: usize = 32 << 10;
const MOST_RUNS: usize = 1024;
const MOST_SLOTS: usize = 1 << 16;
/// Records handled between two chances to cancel.
const STRETCH: usize = 1 << 14;
/// Slots searched at a time for those that hold a pair.
const SLOT_BATCH: usize = 256;

/// How many records of `width` words can be joined at once: each is held twice, with its place.
pub fn capacity(memory: usize, width: usize) -> usize {
    (memory / (2 * width * size_of::<u64>() + size_of::<u32>())).max(2)
}

pub struct Sorter {
    /// Words in a record.
    pub width: usize,
    /// The records to join, in the order of their rows. Joining leaves them as they are.
    pub loaded: Vec<u64>,
    /// The same records, run after run. Free for other uses between joins.
    pub dealt: Vec<u64>,
    /// The places of one run's records, slot after slot.
    places: Vec<u32>,
    /// Where each slot ends in `places`.
    slot_ends: Vec<u32>,
    joiner: BucketJoiner,
}

impl Sorter {
    /// Makes room for `held` records.
    pub fn new(held: usize, width: usize, filter: Filter) -> Result<Self> {
        let (loaded, dealt) = (filled(0, held * width)?, filled(0, held * width)?);
        let mut places = Vec::new();
        places.try_reserve_exact(held)?;
        let joiner = BucketJoiner::new(filter);
        Ok(Self { width, loaded, dealt, places, slot_ends: Vec::new(), joiner })
    }

    pub fn set_keys(&mut self, keys: Keys, host: &dyn Host) {
        let width = self.width;
        for stretch in self.loaded.chunks_mut(STRETCH * width) {
            host.allow_cancel();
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
        visitor: &mut impl Visitor,
        span: Span,
    ) -> Result<()> {
        let mut start = 0;
        for end in self.deal_into_runs(len, span.host) {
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
    fn deal_into_runs(&mut self, len: usize, host: &dyn Host) -> Vec<u32> {
        let width = self.width;
        let runs = len.div_ceil(RUN_WORDS).next_power_of_two().min(MOST_RUNS);
        let run_of = |record: &[u64]| Record(record).short_key() as usize & (runs - 1);
        let mut ends = vec![0; runs];
        for record in self.loaded[..len].chunks_exact(width) {
            ends[run_of(record)] += 1;
        }
        running_starts(&mut ends);
        for stretch in self.loaded[..len].chunks(STRETCH * width) {
            host.allow_cancel();
            for record in stretch.chunks_exact(width) {
                let end = &mut ends[run_of(record)];
                copy_record(&mut self.dealt[*end as usize * width..], record);
                *end += 1;
            }
        }
        ends
    }

    /// Fills `places` and `slot_ends` for these words of `dealt`.
    fn sort_run(&mut self, run: Range<usize>) {
        let records = self.dealt[run].chunks_exact(self.width);
        let slots = records.len().min(MOST_SLOTS);
        let slot_of =
            |record: &[u64]| scale_hash(u64::from(Record(record).short_key()) << 32, slots);
        self.slot_ends.clear();
        self.slot_ends.resize(slots, 0);
        for record in records.clone() {
            self.slot_ends[slot_of(record)] += 1;
        }
        running_starts(&mut self.slot_ends);
        self.places.resize(records.len(), 0);
        for (place, record) in records.enumerate() {
            let end = &mut self.slot_ends[slot_of(record)];
            self.places[*end as usize] = place as u32;
            *end += 1;
        }
    }

    /// Joins each slot of the run that was sorted last.
    fn join_run(
        &mut self,
        run: Range<usize>,
        split: Option<usize>,
        visitor: &mut impl Visitor,
        span: Span,
    ) -> Result<()> {
        let records = Records { words: &self.dealt[run], width: self.width };
        let len = self.places.len();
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
                let bucket = Bucket::new(records, &mut self.places[start..end], split);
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
