//! Joins more records than memory holds.
//!
//! For each table, the records are dealt by key into *partitions* in a file. A bucket lies within
//! one partition, so the partitions are read back and joined one at a time.

use super::sorter::BucketSorter;
use crate::Result;
use crate::join::record::{SketchRecord, copy_record, set_key};
use crate::join::{Join, SpillStore, TempFile};
use crate::join::{bucket::PairVisitor, host::Span, rows::BATCH_WORDS, tables::Keys};
use crate::math::random::scale_hash;
use bytemuck::{cast_slice, cast_slice_mut};
use std::ops::Range;

/// More partitions would make each write too small, and their lists of extents too large.
const MOST_PARTITIONS: usize = 256;

pub struct Spill<'h> {
    /// Every record, in the order of the rows.
    pub store: SpillStore<'h>,
    rows: usize,
    split: Option<usize>,
    file: PartitionFile,
}

/// The records of one partition, from the first input and from the second if there is one.
struct Partition<'a> {
    left: &'a Extents,
    right: Option<&'a Extents>,
}

impl<'h> Spill<'h> {
    pub fn new(join: &Join<'h>) -> Result<Self> {
        let (store, file) = (SpillStore::new(0, join.host), join.host.temp_file()?);
        let file = PartitionFile { file, end: 0 };
        Ok(Self { store, rows: join.rows.len(), split: join.split, file })
    }

    /// Joins all the records in one table.
    pub fn join(
        &mut self,
        sorter: &mut BucketSorter,
        keys: Keys,
        visitor: &mut impl PairVisitor,
        span: Span,
    ) -> Result<()> {
        // The partitions of the table before are written over.
        self.file.end = 0;
        let (rows, split) = (self.rows, self.split);
        let lefts = self.deal(0..split.unwrap_or(rows), sorter, keys, span)?;
        let rights = split.map(|split| self.deal(split..rows, sorter, keys, span)).transpose()?;
        let mut done = 0;
        for (index, left) in lefts.iter().enumerate() {
            let right = rights.as_ref().map(|rights| &rights[index]);
            let words = left.words() + right.map_or(0, Extents::words);
            let span = span.part(done, words, self.file.end);
            self.join_partition(Partition { left, right }, sorter, visitor, span)?;
            done += words;
        }
        Ok(())
    }

    /// Appends the records of `rows` to the file, through the sorter's memory. Returns where those
    /// of each partition are.
    fn deal(
        &mut self,
        rows: Range<usize>,
        sorter: &mut BucketSorter,
        keys: Keys,
        span: Span,
    ) -> Result<Vec<Extents>> {
        let (width, held) = (sorter.width, sorter.loaded.len() / sorter.width);
        // The mean partition fills half of the sorter, which leaves room for uneven ones.
        let count = (2 * self.rows).div_ceil(held).min(MOST_PARTITIONS).min(held);
        // Buffers that stay in the cache are quicker to fill and to write than larger ones.
        let room = (held / count).min((4 * BATCH_WORDS).div_ceil(width)) * width;
        let batch = BATCH_WORDS.div_ceil(width).min(held);
        let (mut partitions, mut used) = (vec![Extents::default(); count], vec![0; count]);
        for first in rows.clone().step_by(batch) {
            span.report(0.0);
            let records = &mut sorter.loaded[..batch.min(rows.end - first) * width];
            self.store.read(first * width, records)?;
            for record in records.chunks_exact_mut(width) {
                let partition = scale_hash(set_key(record, keys), count);
                let buffer = &mut sorter.dealt[partition * room..][..room];
                copy_record(&mut buffer[used[partition]..], record);
                used[partition] += width;
                if used[partition] == room {
                    self.file.append(&mut partitions[partition], buffer)?;
                    used[partition] = 0;
                }
            }
        }
        for (partition, used) in used.into_iter().enumerate().filter(|(_, used)| *used > 0) {
            self.file
                .append(&mut partitions[partition], &sorter.dealt[partition * room..][..used])?;
        }
        Ok(partitions)
    }

    /// Joins one partition. Many rows with one key can make it too large to hold, and it is then
    /// joined piece against piece.
    fn join_partition(
        &mut self,
        partition: Partition,
        sorter: &mut BucketSorter,
        visitor: &mut impl PairVisitor,
        span: Span,
    ) -> Result<()> {
        let is_self_join = partition.right.is_none();
        let (left, right) = (partition.left, partition.right.unwrap_or(partition.left));
        let (left_len, right_len) = (left.words(), right.words());
        if left_len == 0 || right_len == 0 {
            return Ok(());
        }
        let (left_piece, right_piece) = partition.piece_words(sorter);
        for left_start in (0..left_len).step_by(left_piece) {
            let span = span.part(left_start, left_piece.min(left_len - left_start), left_len);
            let held = self.file.read(left, left_start, &mut sorter.loaded[..left_piece])?;
            // In a self-join, a piece meets itself and the pieces after it.
            let first = if is_self_join { left_start } else { 0 };
            for start in (first..right_len).step_by(right_piece) {
                let span =
                    span.part(start - first, right_piece.min(right_len - start), right_len - first);
                if is_self_join && start == first {
                    sorter.join(held, None, visitor, span)?;
                    continue;
                }
                let piece = &mut sorter.loaded[held..][..right_piece];
                let added = self.file.read(right, start, piece)?;
                let split = SketchRecord(piece).row();
                sorter.join(held + added, Some(split), visitor, span)?;
            }
        }
        Ok(())
    }
}

impl Partition<'_> {
    /// How many words of the left side, and of the right, are loaded at a time.
    fn piece_words(&self, sorter: &BucketSorter) -> (usize, usize) {
        let room = sorter.loaded.len();
        let half = room / sorter.width / 2 * sorter.width;
        match self.right {
            None if self.left.words() <= room => (room, room),
            None => (half, half),
            // A short side is held whole, and leaves the rest of the room to the other.
            Some(right) => {
                let piece = self.left.words().min(half.max(room.saturating_sub(right.words())));
                (piece, room - piece)
            }
        }
    }
}

/// Where one side of a partition lies in the file, in words.
#[derive(Clone, Default)]
struct Extents(Vec<Range<usize>>);

impl Extents {
    fn words(&self) -> usize {
        self.0.iter().map(Range::len).sum()
    }
}

struct PartitionFile {
    file: Box<dyn TempFile>,
    /// The number of words in use.
    end: usize,
}

impl PartitionFile {
    fn append(&mut self, extents: &mut Extents, words: &[u64]) -> Result<()> {
        let start = self.end;
        self.end += words.len();
        extents.0.try_reserve(1)?;
        extents.0.push(start..self.end);
        self.file.write(8 * start as u64, cast_slice(words))
    }

    /// Reads the words of `extents` from number `skip` on into `words`, and returns their count.
    fn read(&mut self, extents: &Extents, mut skip: usize, words: &mut [u64]) -> Result<usize> {
        let mut len = 0;
        for extent in &extents.0 {
            let skipped = skip.min(extent.len());
            let taken = (extent.len() - skipped).min(words.len() - len);
            if taken > 0 {
                let offset = 8 * (extent.start + skipped) as u64;
                self.file.read(offset, cast_slice_mut(&mut words[len..][..taken]))?;
            }
            (skip, len) = (skip - skipped, len + taken);
        }
        Ok(len)
    }
}
