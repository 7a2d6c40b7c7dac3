//! Ranges of keys, as the routes of a directory.
//!
//! Ranges end on the boundaries of a trie over the keys' bits wherever the rows allow, so that a
//! search can rule out a bucket by its prefix.

use crate::Result;
use crate::index::directory::entry::{Entry, LINK, Route, node_layout};
use crate::index::directory::{Directory, Located};
use crate::index::storage::layout::Layout;
use crate::index::storage::store::{Step, Store, damaged};
use crate::lsh::KEY_BITS;

/// The most entries in a node.
const FANOUT: usize = 240;
pub const KEY_MASK: u64 = (1 << KEY_BITS) - 1;

/// Tables share a directory, so there a row's key starts with its table's number.
pub fn key_in(table: usize, key: u64) -> u64 {
    (table as u64) << KEY_BITS | key
}

pub fn table_of(key: u64) -> usize {
    (key >> KEY_BITS) as usize
}

/// Keys from `low` to `high`, both included. Neighbouring ranges leave no gap. They share an end
/// where rows of one key fill more than a bucket.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Range {
    pub low: u64,
    pub high: u64,
}

impl Range {
    pub fn node_layout() -> Layout {
        node_layout(0, size_of::<[u64; 2]>(), FANOUT)
    }

    pub fn of_table(table: usize) -> Self {
        Self { low: key_in(table, 0), high: key_in(table, KEY_MASK) }
    }

    pub fn table(self) -> usize {
        table_of(self.low)
    }

    pub fn contains(self, key: u64) -> bool {
        (self.low..=self.high).contains(&key)
    }

    pub fn join(self, other: Self) -> Self {
        Self { low: self.low.min(other.low), high: self.high.max(other.high) }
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

impl Route for Range {
    #[inline]
    fn read(bytes: &[u8], _: &[f32]) -> Self {
        let [low, high] = bytemuck::pod_read_unaligned(bytes);
        Self { low, high }
    }

    fn write(&self, _: &[f32], bytes: &mut [u8]) {
        bytes.copy_from_slice(bytemuck::bytes_of(&[self.low, self.high]));
    }

    fn origin_of(_: &[Entry<Self>]) -> Vec<f32> {
        Vec::new()
    }

    fn covering(entries: &[Entry<Self>]) -> Self {
        entries.iter().map(|entry| entry.route).reduce(Self::join).expect("a node has entries")
    }

    fn group(entries: Vec<Entry<Self>>, parts: usize, _: usize) -> Vec<Vec<Entry<Self>>> {
        entries.chunks(entries.len().div_ceil(parts)).map(<[_]>::to_vec).collect()
    }

    fn fault(&self, node: Option<&[Entry<Self>]>) -> Option<&'static str> {
        (Self::covering(node?) != *self)
            .then_some("it holds a range that is not that of the node below")
    }
}

/// The last bucket whose range holds `key`.
pub fn bucket_for<S: Store>(directory: &Directory<S>, key: u64) -> Step<Located> {
    let layout = &directory.format.node;
    directory.descend(|node| {
        let (mut low, mut high) = (0, node.count());
        while high - low > 1 {
            let middle = usize::midpoint(low, high);
            let record = node.bytes(layout.record_address(middle), layout.widths.record)?;
            let starts_before = Range::read(&record[LINK..], &[]).low <= key;
            *(if starts_before { &mut low } else { &mut high }) = middle;
        }
        Ok(low)
    })
}

/// The buckets whose ranges are `wanted`. A range must be wanted if any part of it is.
pub fn buckets_where<S: Store>(
    directory: &Directory<S>,
    wanted: impl Fn(Range) -> bool,
) -> Step<Vec<Located>> {
    directory.buckets_where(|route| wanted(Range::read(route, &[])))
}

/// The ranges must cover the keys of so many `tables` in order, and none may lie in two tables.
pub fn check_cover(buckets: &[(Located, Range)], tables: usize) -> Result<()> {
    let mut end = None;
    for (bucket, range) in buckets {
        let follows = end.map_or(range.low == 0, |end: u64| range.low.wrapping_sub(end) <= 1);
        if !follows || range.low > range.high || range.table() != table_of(range.high) {
            return Err(damaged(bucket.parent.head, "its ranges of keys are out of order"));
        }
        end = Some(range.high);
    }
    match buckets.last() {
        Some((last, range)) if range.high != Range::of_table(tables - 1).high => {
            Err(damaged(last.parent.head, "its ranges do not end with the last table"))
        }
        _ => Ok(()),
    }
}
