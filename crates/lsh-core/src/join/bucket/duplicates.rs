//! Keeps the clustering of masses of duplicates linear.
//!
//! A *duplicate group* is a set of rows that are all linked to one leader. They are already in one
//! cluster, so a group is compared with the rest of its bucket and never with itself. Of the rows
//! of a group that have one value, only one is compared.

use super::{BucketJoiner, JoinBucket, PairVisitor, Pairs};
use crate::Result;
use crate::join::record::{SketchRecord, SketchRecords};
use crate::join::{filter::PairFilter, host::Span};
use crate::math::cancel;
use rand::Rng;

/// Smaller buckets are not searched for duplicate groups.
const FEWEST_ROWS: usize = 64;
/// The search for a leader tries one pair for this many rows.
const ROWS_PER_TRY: usize = 16;
/// Against fewer rows, comparing a group's copies costs about what finding them would.
const OTHERS_TO_DROP_COPIES: usize = 4;

impl JoinBucket<'_> {
    #[inline(always)]
    pub(super) fn may_hold_a_duplicate_group(&self) -> bool {
        self.left.len() >= FEWEST_ROWS
    }
}

impl BucketJoiner {
    /// Joins each group that it finds with the rest of the bucket. Returns the rows that remain,
    /// and leaves in `span` the part of it that they stand for.
    pub(super) fn join_duplicate_groups<'a>(
        &mut self,
        mut bucket: JoinBucket<'a>,
        visitor: &mut impl PairVisitor,
        span: &mut Span,
    ) -> Result<JoinBucket<'a>> {
        let records = bucket.records;
        while bucket.may_hold_a_duplicate_group() {
            let Some(leader) = self.find_leader(&bucket, visitor)? else { break };
            let rows = bucket.left.len();
            let (group, rest) = leader.gather(bucket.left, visitor)?;
            // A group takes the part of the span that it has of the rows.
            let own = span.part(0, group.len(), rows);
            *span = span.part(group.len(), rest.len(), rows);
            if let Some(right) = bucket.right {
                let (right_group, right_rest) = leader.gather(right, visitor)?;
                self.join_group(records, [group, right_rest], visitor, own.part(0, 1, 2))?;
                self.join_group(records, [right_group, rest], visitor, own.part(1, 1, 2))?;
                bucket.right = Some(right_rest);
            } else {
                self.join_group(records, [group, rest], visitor, own)?;
            }
            bucket.left = rest;
            // This group saved fewer pairs than gathering it took.
            if group.len().pow(2) < rows {
                break;
            }
        }
        Ok(bucket)
    }

    /// Compares a group with rows outside it.
    fn join_group(
        &mut self,
        records: SketchRecords,
        [group, others]: [&mut [u32]; 2],
        visitor: &mut impl PairVisitor,
        span: Span,
    ) -> Result<()> {
        span.report(0.0);
        let pays = others.len() >= OTHERS_TO_DROP_COPIES;
        let distinct = if pays { visitor.put_copies_last(records, group)? } else { group.len() };
        self.compare(
            Pairs { records, left: &group[..distinct], right: Some(others) },
            visitor,
            span,
        )
    }

    /// Tries a few random pairs. A group too small to be met this way has only a few times as many
    /// pairs as the bucket has rows.
    fn find_leader<'a>(
        &mut self,
        bucket: &JoinBucket<'a>,
        visitor: &mut impl PairVisitor,
    ) -> Result<Option<Leader<'a>>> {
        let (records, left) = (bucket.records, &*bucket.left);
        let right = bucket.right.as_deref().unwrap_or(left);
        for _ in 0..(left.len() + right.len()).min(left.len() * right.len()) / ROWS_PER_TRY {
            let a = left[self.random.random_range(0..left.len())];
            let b = right[self.random.random_range(0..right.len())];
            let leader = Leader { record: records.get(a), records, filter: self.filter };
            if a != b && leader.links(b, visitor)? {
                return Ok(Some(leader));
            }
        }
        Ok(None)
    }
}

struct Leader<'a> {
    record: SketchRecord<'a>,
    records: SketchRecords<'a>,
    filter: PairFilter,
}

impl Leader<'_> {
    #[inline(always)]
    fn links(&self, position: u32, visitor: &mut impl PairVisitor) -> Result<bool> {
        let other = self.records.get(position);
        Ok(self.filter.passes(self.record.sketch(), other.sketch())
            && visitor.linked(self.record, other)?)
    }

    /// Parts `positions` into the leader's group and the rest.
    fn gather<'p>(
        &self,
        positions: &'p mut [u32],
        visitor: &mut impl PairVisitor,
    ) -> Result<(&'p mut [u32], &'p mut [u32])> {
        let mut size = 0;
        for index in 0..positions.len() {
            cancel::check();
            if self.links(positions[index], visitor)? {
                positions.swap(size, index);
                size += 1;
            }
        }
        Ok(positions.split_at_mut(size))
    }
}
