//! Finds buckets by key. Ranges end on the boundaries of a trie over the keys' bits wherever the
//! rows allow, so that a plan can rule out a bucket by its prefix.

use super::entry::Range;
use super::{Directory, Placed};
use crate::index::shape::{place_key, table_of};
use crate::index::storage::store::{Step, Store};
use crate::lsh::{KEY_BITS, Plan};

const KEY_MASK: u64 = (1 << KEY_BITS) - 1;

impl Range {
    pub fn of_table(table: usize) -> Self {
        Self { low: place_key(table, 0), high: place_key(table, KEY_MASK) }
    }

    pub fn meets(self, other: Self) -> bool {
        self.low <= other.high && other.low <= self.high
    }

    /// Whether the plan admits some key of the range.
    #[inline]
    pub fn is_admitted(self, plan: &Plan, tables: usize) -> bool {
        (table_of(self.low)..tables.min(table_of(self.high) + 1)).any(|table| {
            let whole = Self::of_table(table);
            let (low, high) = (self.low.max(whole.low), self.high.min(whole.high));
            admits(plan, table, low & KEY_MASK, high & KEY_MASK)
        })
    }

    /// Cuts sorted keys of this range into runs of at most `largest`, each with its range.
    pub fn cut(self, keys: &[u64], largest: usize) -> Vec<(Self, std::ops::Range<usize>)> {
        let (mut open, mut done) = (vec![(self, 0..keys.len())], Vec::new());
        while let Some((range, run)) = open.pop() {
            if run.len() <= largest {
                done.push((range, run));
                continue;
            }
            // The coarsest boundary that leaves each side a quarter of the rows.
            let (a, b) = (keys[run.start + run.len() / 4], keys[run.end - 1 - run.len() / 4]);
            let (high, low, at) = if a == b {
                (a, a, run.start + run.len() / 2)
            } else {
                let boundary = b >> (a ^ b).ilog2() << (a ^ b).ilog2();
                let before = keys[run.clone()].partition_point(|key| *key < boundary);
                (boundary - 1, boundary, run.start + before)
            };
            open.push((Self { low, ..range }, at..run.end));
            open.push((Self { high, ..range }, run.start..at));
        }
        done
    }
}

fn admits(plan: &Plan, table: usize, low: u64, high: u64) -> bool {
    let free = u64::BITS - (low ^ high).leading_zeros();
    let below = (1 << free) - 1;
    if low > high || !plan.admits(table, low & !below, KEY_BITS - free) {
        return false;
    }
    if low & below == 0 && high & below == below {
        return true;
    }
    let middle = high >> (free - 1) << (free - 1);
    admits(plan, table, low, middle - 1) || admits(plan, table, middle, high)
}

impl<S: Store> Directory<'_, S> {
    /// The last bucket whose range holds `key`.
    pub fn bucket_for(&self, key: u64) -> Step<Placed> {
        let layout = &self.shape.node;
        self.descend(|node| {
            let (mut low, mut high) = (0, node.count());
            while high - low > 1 {
                let middle = usize::midpoint(low, high);
                let record = node.bytes(layout.record_address(middle), layout.widths.record)?;
                *(if Range::read(record).low <= key { &mut low } else { &mut high }) = middle;
            }
            Ok(low)
        })
    }

    /// The buckets whose ranges are `wanted`. A range must be wanted if any part of it is.
    pub fn buckets_where(&self, wanted: impl Fn(Range) -> bool) -> Step<Vec<Placed>> {
        self.list_buckets(|record| wanted(Range::read(record)))
    }

    /// Buckets that hold every row of `table`, or of the one table of anchors.
    pub fn buckets_of(&self, table: usize) -> Step<Vec<Placed>> {
        match self.shape.is_keyed() {
            true => self.buckets_where(|range| range.meets(Range::of_table(table))),
            false => self.buckets(),
        }
    }
}
