//! Groups records into buckets, within a bound on memory.
//!
//! Records that do not fit are first dealt by key into shares in a file. In memory they are dealt
//! again, into runs that fit the cache, and each run is then sorted by counting. Every step keeps
//! the records in the order of their rows, so a bucket is cut into its two sides by one search.

use super::bucket::{BucketJoiner, Record, Records, Visitor};
use super::rows::BATCH_WORDS;
use super::{
    Join, Progress, Store, TempFile, filled, host::Span, plan::Plan, scale_hash, tables::Keys,
};
use crate::Result;
use bytemuck::{cast_slice, cast_slice_mut};
use std::ops::Range;

/// A run fits the second-level cache.
const RUN_WORDS: usize = 32 << 10;
const MOST_RUNS: usize = 1024;
const MOST_SLOTS: usize = 1 << 16;
/// More shares would make each write too small, and their directory too large.
const MOST_SHARES: usize = 256;
/// Records handled between two chances to cancel.
const STRETCH: usize = 1 << 14;

/// How many records of `width` words can be joined at once: each is held twice, with its place.
pub fn capacity(memory: usize, width: usize) -> usize {
    (memory / (16 * width + 4)).max(2)
}

/// The records of all rows, and the room to group them.
pub struct Partitioner<'h> {
    rows: usize,
    split: Option<usize>,
    /// The records, unless they all fit in `sorter`, and the file that holds their shares.
    spilled: Option<(Store<'h>, Box<dyn TempFile>)>,
    sorter: Sorter,
}

/// One side of a share: where its words are in the file.
type Extents = Vec<Range<usize>>;

impl<'h> Partitioner<'h> {
    /// Sketches every row.
    pub fn new(join: &mut Join<'h>, plan: &Plan, memory: usize) -> Result<Self> {
        let (host, rows, shape) = (join.host, join.rows.len(), join.rows.shape);
        let width = 1 + plan.sketch_words();
        let held = capacity(memory, width).min(rows);
        let mut sorter = Sorter {
            width,
            loaded: filled(0, held * width)?,
            dealt: filled(0, held * width)?,
            places: Vec::new(),
            slots: Vec::new(),
            joiner: BucketJoiner::new(plan.method.filter),
        };
        sorter.places.try_reserve_exact(held)?;
        let mut spilled = None;
        if held < rows {
            spilled = Some((Store::new(0, host), host.temp_file()?));
        }
        let mut sketch = plan.sketcher();
        let mut record = vec![0; width];
        join.rows.scan(|number, row| {
            host.allow_cancel();
            if number.is_multiple_of(256) {
                host.report(Progress::Sketching(number as f64 / rows as f64));
            }
            let target = match spilled {
                Some(_) => &mut record[..],
                None => &mut sorter.loaded[number * width..][..width],
            };
            target[0] = number as u64;
            sketch(shape.point(row), &mut target[1..]);
            spilled.as_mut().map_or(Ok(()), |(store, _)| store.push(&record))
        })?;
        Ok(Self { rows, split: join.split, spilled, sorter })
    }

    /// Shows `visitor` each pair that shares a key and passes the filter, once.
    pub fn run(&mut self, keys: Keys, visitor: &mut impl Visitor, span: Span) -> Result<()> {
        let (width, sorter) = (self.sorter.width, &mut self.sorter);
        let Some((store, file)) = &mut self.spilled else {
            let records = sorter.loaded.chunks_mut(STRETCH * width);
            for stretch in records {
                span.host.allow_cancel();
                for record in stretch.chunks_exact_mut(width) {
                    stamp(record, keys);
                }
            }
            return sorter.join(self.rows * width, self.split, visitor, span);
        };
        let first_side = self.split.unwrap_or(self.rows);
        let sides = [0..first_side, first_side..self.rows];
        let shares = sorter.deal_to_file(store, file.as_mut(), sides, keys, span)?;
        let mut done = 0;
        for [left, right] in &shares {
            let words = length(left) + length(right);
            let span = span.part(done, words, self.rows * width);
            sorter.join_share(file.as_mut(), left, self.split.map(|_| right), visitor, span)?;
            done += words;
        }
        Ok(())
    }
}

/// Writes the low half of the record's key above its row number, and returns the whole key.
#[inline(always)]
fn stamp(record: &mut [u64], keys: Keys) -> u64 {
    let row = Record(record).row();
    let key = keys.key(row, &record[1..]);
    record[0] = key << 32 | row as u64;
    key
}

/// Copies a record. For the shortest, a call would cost more than the copy.
#[inline(always)]
fn copy_record(to: &mut [u64], from: &[u64]) {
    match (from, to) {
        ([tag, word], [to_tag, to_word, ..]) => (*to_tag, *to_word) = (*tag, *word),
        (_, to) => to[..from.len()].copy_from_slice(from),
    }
}

fn length(extents: &Extents) -> usize {
    extents.iter().map(Range::len).sum()
}

/// Reads the words of `extents` from number `skip` on into `words`, and returns their count.
fn load(
    file: &mut dyn TempFile,
    extents: &Extents,
    mut skip: usize,
    words: &mut [u64],
) -> Result<usize> {
    let mut len = 0;
    for extent in extents {
        let skipped = skip.min(extent.len());
        let taken = (extent.len() - skipped).min(words.len() - len);
        if taken > 0 {
            file.read(
                8 * (extent.start + skipped) as u64,
                cast_slice_mut(&mut words[len..][..taken]),
            )?;
        }
        (skip, len) = (skip - skipped, len + taken);
    }
    Ok(len)
}

/// Turns counts into the sum of those before each.
fn running_starts(counts: &mut [u32]) {
    let mut sum = 0;
    for count in counts {
        sum += std::mem::replace(count, sum);
    }
}

struct Sorter {
    width: usize,
    loaded: Vec<u64>,
    dealt: Vec<u64>,
    places: Vec<u32>,
    slots: Vec<u32>,
    joiner: BucketJoiner,
}

impl Sorter {
    /// Rewrites `file` with the records of `store`, dealt into shares that should each fit.
    fn deal_to_file(
        &mut self,
        store: &mut Store,
        file: &mut dyn TempFile,
        sides: [Range<usize>; 2],
        keys: Keys,
        span: Span,
    ) -> Result<Vec<[Extents; 2]>> {
        let (width, held) = (self.width, self.loaded.len() / self.width);
        let count = (2 * sides[1].end).div_ceil(held).min(MOST_SHARES).min(held);
        // Buffers that stay in the cache are quicker to fill and to write than larger ones.
        let room = (held / count).min((4 * BATCH_WORDS).div_ceil(width)) * width;
        let batch = BATCH_WORDS.div_ceil(width).min(held);
        let mut shares = vec![[Extents::new(), Extents::new()]; count];
        let (mut used, mut end) = (vec![0; count], 0);
        for (side, rows) in sides.into_iter().enumerate() {
            let mut flush = |share: usize, words: &[u64]| {
                shares[share][side].try_reserve(1)?;
                shares[share][side].push(end..end + words.len());
                end += words.len();
                file.write(8 * (end - words.len()) as u64, cast_slice(words))
            };
            for first in rows.clone().step_by(batch) {
                span.report(0.0);
                let records = &mut self.loaded[..batch.min(rows.end - first) * width];
                store.read(first * width, records)?;
                for record in records.chunks_exact_mut(width) {
                    let share = scale_hash(stamp(record, keys), count);
                    let buffer = &mut self.dealt[share * room..][..room];
                    copy_record(&mut buffer[used[share]..], record);
                    used[share] += width;
                    if used[share] == room {
                        flush(share, buffer)?;
                        used[share] = 0;
                    }
                }
            }
            for (share, used) in used.iter_mut().enumerate().filter(|(_, used)| **used > 0) {
                flush(share, &self.dealt[share * room..][..std::mem::take(used)])?;
            }
        }
        Ok(shares)
    }

    /// Joins one share. Many rows with one key can make it too large to hold, and it is then joined
    /// piece against piece.
    fn join_share(
        &mut self,
        file: &mut dyn TempFile,
        left: &Extents,
        right: Option<&Extents>,
        visitor: &mut impl Visitor,
        span: Span,
    ) -> Result<()> {
        let (room, left_len) = (self.loaded.len(), length(left));
        let right_len = right.map_or(left_len, length);
        if left_len == 0 || right_len == 0 {
            return Ok(());
        }
        let half = room / self.width / 2 * self.width;
        let (left_piece, right_piece) = match right {
            None if left_len <= room => (room, room),
            None => (half, half),
            // A short side is held whole, and leaves the rest of the room to the other.
            Some(_) => {
                let piece = left_len.min(half.max(room.saturating_sub(right_len)));
                (piece, room - piece)
            }
        };
        for left_start in (0..left_len).step_by(left_piece) {
            let span = span.part(left_start, left_piece.min(left_len - left_start), left_len);
            let held = load(file, left, left_start, &mut self.loaded[..left_piece])?;
            let first = if right.is_some() { 0 } else { left_start };
            for start in (first..right_len).step_by(right_piece) {
                let span =
                    span.part(start - first, right_piece.min(right_len - start), right_len - first);
                if right.is_none() && start == first {
                    self.join(held, None, visitor, span)?;
                    continue;
                }
                let piece = &mut self.loaded[held..][..right_piece];
                let added = load(file, right.unwrap_or(left), start, piece)?;
                let split = Record(piece).row();
                self.join(held + added, Some(split), visitor, span)?;
            }
        }
        Ok(())
    }

    /// Joins the first `len` words of `loaded`, which are stamped: the rows before `split` with the
    /// rest, or all with each other.
    fn join(
        &mut self,
        len: usize,
        split: Option<usize>,
        visitor: &mut impl Visitor,
        span: Span,
    ) -> Result<()> {
        let width = self.width;
        let runs = len.div_ceil(RUN_WORDS).next_power_of_two().min(MOST_RUNS);
        let run_of = |record: &[u64]| (record[0] >> 32) as usize & (runs - 1);
        let mut ends = vec![0; runs];
        for record in self.loaded[..len].chunks_exact(width) {
            ends[run_of(record)] += 1;
        }
        running_starts(&mut ends);
        for stretch in self.loaded[..len].chunks(STRETCH * width) {
            span.host.allow_cancel();
            for record in stretch.chunks_exact(width) {
                let end = &mut ends[run_of(record)];
                copy_record(&mut self.dealt[*end as usize * width..], record);
                *end += 1;
            }
        }
        let mut start = 0;
        for end in ends.into_iter().map(|end| end as usize * width) {
            let span = span.part(start, end - start, len);
            span.report(0.0);
            self.join_run(start..end, split, visitor, span)?;
            start = end;
        }
        Ok(())
    }

    fn join_run(
        &mut self,
        run: Range<usize>,
        split: Option<usize>,
        visitor: &mut impl Visitor,
        span: Span,
    ) -> Result<()> {
        let records = Records { words: &self.dealt[run], width: self.width };
        let len = records.words.len() / self.width;
        // The run was chosen by the stamp's low bits, and the slot is chosen by its high ones.
        let slots = len.min(MOST_SLOTS);
        let slot_of = |record: &[u64]| scale_hash(record[0] & !0 << 32, slots);
        self.slots.clear();
        self.slots.resize(slots, 0);
        for record in records.words.chunks_exact(self.width) {
            self.slots[slot_of(record)] += 1;
        }
        running_starts(&mut self.slots);
        self.places.resize(len, 0);
        for (place, record) in records.words.chunks_exact(self.width).enumerate() {
            let next = &mut self.slots[slot_of(record)];
            self.places[*next as usize] = place as u32;
            *next += 1;
        }
        // Most slots hold one row or none. Those are dropped without a branch to mispredict.
        let mut shared = [(0, 0); 256];
        let mut start = 0;
        for ends in self.slots.chunks(shared.len()) {
            let mut count = 0;
            for end in ends {
                shared[count % 256] = (start, *end as usize);
                count += usize::from(*end as usize - start > 1);
                start = *end as usize;
            }
            for (start, end) in shared[..count].iter().copied() {
                let bucket = &mut self.places[start..end];
                let span = span.part(start, end - start, len);
                let (left, right) = match split {
                    None => (bucket, None),
                    Some(split) => {
                        let cut = bucket.partition_point(|place| records.get(*place).row() < split);
                        let (left, right) = bucket.split_at_mut(cut);
                        (left, Some(right))
                    }
                };
                self.joiner.join(records, left, right, visitor, span)?;
            }
        }
        Ok(())
    }
}
