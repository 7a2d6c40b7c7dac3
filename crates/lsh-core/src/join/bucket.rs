//! Sends the pairs of one bucket through the filter.

use super::filter::{Filter, Hit, LANES, Lanes, Probe};
use super::{host::Span, mix, scale_hash};
use crate::Result;

/// A tile fits the first-level cache with room to spare.
const TILE_BYTES: usize = 16 << 10;
/// Probes in one call of the kernel, which bounds the hits held at once.
const BATCH: usize = 16;
/// Under this many pairs, laying out a tile costs more than it saves.
const FEW_PAIRS: usize = 12;
/// Words compared between two reports of progress.
const REPORT_EVERY: usize = 1 << 22;
/// Smaller buckets are not searched for crowds.
const CROWDED: usize = 64;

/// A row's number, in the low half of a word whose high half is free for a key, and its sketch.
#[derive(Clone, Copy)]
pub struct Record<'a>(pub &'a [u64]);

impl<'a> Record<'a> {
    #[inline(always)]
    pub fn row(self) -> usize {
        self.0[0] as u32 as usize
    }

    #[inline(always)]
    pub fn sketch(self) -> &'a [u64] {
        &self.0[1..]
    }
}

/// Records of equal width, end to end.
#[derive(Clone, Copy)]
pub struct Records<'a> {
    pub words: &'a [u64],
    pub width: usize,
}

impl<'a> Records<'a> {
    #[inline(always)]
    pub fn get(self, place: u32) -> Record<'a> {
        Record(&self.words[place as usize * self.width..][..self.width])
    }
}

/// What is done with the pairs that pass the filter.
pub trait Visitor {
    /// Whether only connection matters, so that pairs of rows that are `linked` may be skipped.
    const LINKS: bool = false;

    /// The rows come in either order.
    fn meet(&mut self, a: Record, b: Record) -> Result<()>;

    /// Links the rows if they match, and says whether they are now connected.
    fn linked(&mut self, _a: Record, _b: Record) -> Result<bool> {
        Ok(false)
    }
}

pub struct BucketJoiner {
    filter: Filter,
    tile: Vec<Lanes>,
    hits: Vec<Hit>,
    unreported: usize,
    draws: u64,
}

impl BucketJoiner {
    pub fn new(filter: Filter) -> Self {
        let blocks = (TILE_BYTES / size_of::<Lanes>()).div_ceil(filter.words);
        let tile = vec![Lanes([0; LANES]); blocks * filter.words];
        Self { filter, tile, hits: Vec::new(), unreported: 0, draws: 0 }
    }

    /// Joins `left` with `right`, or with itself if there is no `right`. May reorder both.
    #[inline]
    pub fn join<V: Visitor>(
        &mut self,
        records: Records,
        mut left: &mut [u32],
        mut right: Option<&mut [u32]>,
        visitor: &mut V,
        span: Span,
    ) -> Result<()> {
        // A crowd is a set of rows all linked to one leader. It is joined with the rest of the
        // bucket and never with itself, which keeps masses of duplicates linear.
        while V::LINKS && left.len() >= CROWDED {
            let Some(leader) = self.find_leader(records, left, right.as_deref(), visitor)? else {
                break;
            };
            let (before, size) = (left.len(), self.gather(records, leader, left, visitor, span)?);
            let (crowd, rest) = left.split_at_mut(size);
            let still = span.part(0, 0, 1);
            if let Some(other) = right.take() {
                let size = self.gather(records, leader, other, visitor, span)?;
                let (other_crowd, other_rest) = other.split_at_mut(size);
                self.compare(records, crowd, Some(other_rest), visitor, still)?;
                self.compare(records, rest, Some(other_crowd), visitor, still)?;
                right = Some(other_rest);
            } else {
                self.compare(records, crowd, Some(rest), visitor, still)?;
            }
            left = rest;
            if crowd.len().pow(2) < before {
                break;
            }
        }
        self.compare(records, left, right.as_deref(), visitor, span)
    }

    /// Tries a few random pairs. A crowd too small to be met this way has only a few times as many
    /// pairs as the bucket has rows.
    fn find_leader<'a>(
        &mut self,
        records: Records<'a>,
        left: &[u32],
        right: Option<&[u32]>,
        visitor: &mut impl Visitor,
    ) -> Result<Option<Record<'a>>> {
        let right = right.unwrap_or(left);
        for _ in 0..(left.len() + right.len()).min(left.len() * right.len()) / 16 {
            self.draws += 2;
            let a = left[scale_hash(mix(self.draws), left.len())];
            let b = right[scale_hash(mix(self.draws + 1), right.len())];
            let (leader, other) = (records.get(a), records.get(b));
            if a != b
                && self.filter.passes(leader.sketch(), other.sketch())
                && visitor.linked(leader, other)?
            {
                return Ok(Some(leader));
            }
        }
        Ok(None)
    }

    /// Moves the rows linked to `leader` to the front, and returns how many they are.
    fn gather(
        &self,
        records: Records,
        leader: Record,
        places: &mut [u32],
        visitor: &mut impl Visitor,
        span: Span,
    ) -> Result<usize> {
        let mut size = 0;
        for index in 0..places.len() {
            span.host.allow_cancel();
            let other = records.get(places[index]);
            if self.filter.passes(leader.sketch(), other.sketch())
                && visitor.linked(leader, other)?
            {
                places.swap(size, index);
                size += 1;
            }
        }
        Ok(size)
    }

    #[inline]
    fn compare(
        &mut self,
        records: Records,
        left: &[u32],
        right: Option<&[u32]>,
        visitor: &mut impl Visitor,
        span: Span,
    ) -> Result<()> {
        let pairs = match right {
            Some(right) => left.len() * right.len(),
            None => left.len() * left.len().saturating_sub(1) / 2,
        };
        if pairs >= FEW_PAIRS {
            return self.compare_in_tiles(records, left, right, visitor, span);
        }
        for (index, a) in left.iter().enumerate() {
            for b in right.unwrap_or(&left[index + 1..]) {
                let (a, b) = (records.get(*a), records.get(*b));
                if self.filter.passes(a.sketch(), b.sketch()) {
                    visitor.meet(a, b)?;
                }
            }
        }
        Ok(())
    }

    fn compare_in_tiles(
        &mut self,
        records: Records,
        left: &[u32],
        right: Option<&[u32]>,
        visitor: &mut impl Visitor,
        span: Span,
    ) -> Result<()> {
        // The longer side fills the lanes better.
        let (tiled, other) = match right {
            Some(right) if right.len() > left.len() => (right, Some(left)),
            _ => (left, right),
        };
        let words = self.filter.words;
        let tile_rows = self.tile.len() / words * LANES;
        for (index, tile) in tiled.chunks(tile_rows).enumerate() {
            let first = index * tile_rows;
            self.lay_out(records, tile);
            // Within one side, a row is compared with the rows before it.
            let probed = other.unwrap_or(&tiled[first + 1..]);
            for (batch, places) in probed.chunks(BATCH).enumerate() {
                let mut probes = [Probe { sketch: &[], rows: 0 }; BATCH];
                for (i, (probe, place)) in probes.iter_mut().zip(places).enumerate() {
                    let before = if other.is_some() { usize::MAX } else { batch * BATCH + i + 1 };
                    *probe = Probe {
                        sketch: records.get(*place).sketch(),
                        rows: before.min(tile.len()),
                    };
                }
                self.hits.clear();
                self.filter.scan(&self.tile, &probes[..places.len()], &mut self.hits);
                for (probe, row) in &self.hits {
                    let a = records.get(places[*probe as usize]);
                    visitor.meet(a, records.get(tile[*row as usize]))?;
                }
                self.unreported += BATCH * tile.len() * words + 256 * self.hits.len();
                if self.unreported >= REPORT_EVERY {
                    self.unreported = 0;
                    let ahead = 1.0 - first as f64 / tiled.len() as f64;
                    span.report(1.0 - if other.is_some() { ahead } else { ahead * ahead });
                }
            }
        }
        Ok(())
    }

    fn lay_out(&mut self, records: Records, places: &[u32]) {
        let blocks = self.tile.chunks_exact_mut(self.filter.words);
        for (block, places) in blocks.zip(places.chunks(LANES)) {
            for (lane, place) in places.iter().enumerate() {
                for (lanes, word) in block.iter_mut().zip(records.get(*place).sketch()) {
                    lanes.0[lane % LANES] = *word;
                }
            }
        }
    }
}
