//! Keeps the clustering of masses of duplicates linear.
//!
//! A *crowd* is a set of rows that are all linked to one leader. They are already in one cluster,
//! so a crowd is compared with the rest of its bucket and never with itself.

use super::{Bucket, BucketJoiner, Pairs, Visitor};
use crate::Result;
use crate::join::record::{Record, Records};
use crate::join::{filter::Filter, host::Span, mix, scale_hash};

/// Smaller buckets are not searched for crowds.
const CROWDED: usize = 64;
/// The search for a leader tries one pair for this many rows.
const ROWS_PER_TRY: usize = 16;

impl Bucket<'_> {
    #[inline(always)]
    pub(super) fn may_hold_a_crowd(&self) -> bool {
        self.left.len() >= CROWDED
    }
}

impl BucketJoiner {
    /// Joins each crowd that it finds with the rest of the bucket. Returns the rows that remain.
    pub(super) fn join_crowds<'a>(
        &mut self,
        mut bucket: Bucket<'a>,
        visitor: &mut impl Visitor,
        span: Span,
    ) -> Result<Bucket<'a>> {
        // How much of the work a crowd will prove to be is not known, so progress stands still.
        let (records, span) = (bucket.records, span.part(0, 0, 1));
        while bucket.may_hold_a_crowd() {
            let Some(leader) = self.find_leader(&bucket, visitor)? else { break };
            let rows = bucket.left.len();
            let (crowd, rest) = leader.gather(bucket.left, visitor, span)?;
            if let Some(right) = bucket.right {
                let (right_crowd, right_rest) = leader.gather(right, visitor, span)?;
                self.compare(Pairs::between(records, crowd, right_rest), visitor, span)?;
                self.compare(Pairs::between(records, rest, right_crowd), visitor, span)?;
                bucket.right = Some(right_rest);
            } else {
                self.compare(Pairs::between(records, crowd, rest), visitor, span)?;
            }
            bucket.left = rest;
            // This crowd saved fewer pairs than gathering it took.
            if crowd.len().pow(2) < rows {
                break;
            }
        }
        Ok(bucket)
    }

    /// Tries a few random pairs. A crowd too small to be met this way has only a few times as many
    /// pairs as the bucket has rows.
    fn find_leader<'a>(
        &mut self,
        bucket: &Bucket<'a>,
        visitor: &mut impl Visitor,
    ) -> Result<Option<Leader<'a>>> {
        let (records, left) = (bucket.records, &*bucket.left);
        let right = bucket.right.as_deref().unwrap_or(left);
        for _ in 0..(left.len() + right.len()).min(left.len() * right.len()) / ROWS_PER_TRY {
            self.draws += 2;
            let a = left[scale_hash(mix(self.draws), left.len())];
            let b = right[scale_hash(mix(self.draws + 1), right.len())];
            let leader = Leader { record: records.get(a), records, filter: self.filter };
            if a != b && leader.links(b, visitor)? {
                return Ok(Some(leader));
            }
        }
        Ok(None)
    }
}

impl<'a> Pairs<'a> {
    fn between(records: Records<'a>, left: &'a [u32], right: &'a [u32]) -> Self {
        Self { records, left, right: Some(right) }
    }
}

struct Leader<'a> {
    record: Record<'a>,
    records: Records<'a>,
    filter: Filter,
}

impl Leader<'_> {
    #[inline(always)]
    fn links(&self, place: u32, visitor: &mut impl Visitor) -> Result<bool> {
        let other = self.records.get(place);
        Ok(self.filter.passes(self.record.sketch(), other.sketch())
            && visitor.linked(self.record, other)?)
    }

    /// Parts `places` into the leader's crowd and the rest.
    fn gather<'p>(
        &self,
        places: &'p mut [u32],
        visitor: &mut impl Visitor,
        span: Span,
    ) -> Result<(&'p mut [u32], &'p mut [u32])> {
        let mut size = 0;
        for index in 0..places.len() {
            span.host.allow_cancel();
            if self.links(places[index], visitor)? {
                places.swap(size, index);
                size += 1;
            }
        }
        Ok(places.split_at_mut(size))
    }
}
