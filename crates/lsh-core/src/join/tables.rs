//! Tables over sketches. A table is a mask, and two rows collide in it if their sketches agree on
//! all of its bits.

use super::filter::{LANES, SketchLanes, lanes_where};
use crate::math::bits::count_differing;
use crate::math::random::{Random, mix, scale_hash};
use crate::vectorised;
use std::ops::Range;

/// How many groups a count's labels fall into. The spread between the groups shows its error.
pub const GROUPS: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum TableScheme {
    /// One table with one bucket: every pair goes through the filter.
    Sweep,
    /// Each table takes its own random `hashes` bits.
    Sampled { tables: usize, hashes: usize },
    /// The bits are dealt into `parts`, and each part into `spoilt + kept` blocks, with a table for
    /// every choice of `kept` blocks in a part. If two sketches differ in fewer than
    /// `parts × (spoilt + 1)` bits, some part has at most `spoilt` of those bits. It then has
    /// `kept` blocks with none, and the sketches collide in the table of those blocks.
    Blocks { parts: usize, spoilt: usize, kept: usize },
    /// Each table takes one of the sketch's last words, which names a cell of a grid.
    Cells { tables: usize },
}

impl TableScheme {
    /// Saturates, so that a scheme too large to build can still be refused by its size.
    pub fn tables(self) -> usize {
        match self {
            Self::Sweep => 1,
            Self::Sampled { tables, .. } | Self::Cells { tables } => tables,
            Self::Blocks { parts, spoilt, kept } => (1..=kept)
                .try_fold(parts, |count, i| Some(count.checked_mul(spoilt + i)? / i))
                .unwrap_or(usize::MAX),
        }
    }

    /// The masks over sketches whose first `bits` bits are in use.
    pub fn masks(self, bits: usize, random: &mut Random) -> Vec<Mask> {
        let mut order: Vec<usize> = (0..bits).collect();
        match self {
            Self::Sweep => vec![Mask::default()],
            Self::Sampled { tables, hashes } => {
                let draw = |_| {
                    for position in 0..hashes {
                        order.swap(position, position + random.below(bits - position));
                    }
                    Mask::of(order[..hashes].iter().copied())
                };
                (0..tables).map(draw).collect()
            }
            Self::Blocks { parts, spoilt, kept } => {
                random.shuffle(&mut order);
                let blocks = spoilt + kept;
                // Dealt to the parts in turn, so that their sizes differ by at most one bit.
                let block = |part: usize, block: usize| {
                    order.iter().copied().skip(block * parts + part).step_by(blocks * parts)
                };
                let choices = choices(blocks, kept);
                let tables = (0..parts).flat_map(|part| choices.iter().map(move |c| (part, c)));
                tables.map(|(part, c)| Mask::of(c.iter().flat_map(|b| block(part, *b)))).collect()
            }
            Self::Cells { tables } => {
                (bits / 64 - tables..bits / 64).map(|word| Mask(vec![(word, !0)])).collect()
            }
        }
    }
}

/// Every way to choose `count` of the numbers below `bound`.
fn choices(bound: usize, count: usize) -> Vec<Vec<usize>> {
    if count == 0 {
        return vec![Vec::new()];
    }
    let ending_in = |last| {
        choices(last, count - 1).into_iter().map(move |mut choice| {
            choice.push(last);
            choice
        })
    };
    (count - 1..bound).flat_map(ending_in).collect()
}

/// The words of a sketch that a table reads, each with the bits that it takes.
#[derive(Debug, Clone, Default)]
pub struct Mask(Vec<(usize, u64)>);

impl Mask {
    fn of(bits: impl Iterator<Item = usize>) -> Self {
        let mut words = std::collections::BTreeMap::new();
        for bit in bits {
            *words.entry(bit / 64).or_insert(0) |= 1 << (bit % 64);
        }
        Self(words.into_iter().collect())
    }

    #[inline]
    fn hash(&self, sketch: &[u64], salt: u64) -> u64 {
        let absorb = |hash: u64, (word, mask): &(usize, u64)| {
            (hash ^ sketch[*word] & mask).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29)
        };
        mix(self.0.iter().fold(salt, absorb))
    }
}

/// The tables of a plan, with their masks also laid out to be tested 16 at a time.
pub struct JoinTables {
    pub masks: Vec<Mask>,
    /// The words of a sketch that some table reads.
    words: Range<usize>,
    blocks: Vec<SketchLanes>,
    /// The filter's second stage: the most bits in which whole sketches may differ.
    limit: Option<usize>,
}

impl JoinTables {
    pub fn new(masks: Vec<Mask>, limit: Option<usize>) -> Self {
        let read = || masks.iter().flat_map(|mask| &mask.0).map(|(word, _)| *word);
        let words = read().min().unwrap_or(0)..read().max().map_or(1, |last| last + 1);
        let mut blocks = vec![SketchLanes([0; LANES]); masks.len().div_ceil(LANES) * words.len()];
        for (table, mask) in masks.iter().enumerate() {
            for (word, bits) in &mask.0 {
                blocks[table / LANES * words.len() + word - words.start].0[table % LANES] = *bits;
            }
        }
        Self { masks, words, blocks, limit }
    }

    /// The one table that checks a pair: the first where it collides, if it passes the limit.
    #[inline]
    pub fn owner(&self, a: &[u64], b: &[u64]) -> Option<usize> {
        owner(self, a, b)
    }
}

vectorised! {
    fn owner(tables: &JoinTables, a: &[u64], b: &[u64]) -> Option<usize> {
        if tables.limit.is_some_and(|limit| count_differing(a, b) > limit) {
            return None;
        }
        let (a, b) = (&a[tables.words.clone()], &b[tables.words.clone()]);
        for first in (0..tables.masks.len()).step_by(LANES) {
            let mut differing = [0; LANES];
            for ((masks, a), b) in tables.blocks[first / LANES * a.len()..].iter().zip(a).zip(b) {
                for (differing, mask) in differing.iter_mut().zip(&masks.0) {
                    *differing |= (a ^ b) & mask;
                }
                // Or the compiler vectorises across the words, with gathers.
                std::hint::black_box(());
            }
            let colliding = lanes_where(|lane| differing[lane] == 0);
            if colliding != 0 {
                let table = first + colliding.trailing_zeros() as usize;
                return (table < tables.masks.len()).then_some(table);
            }
        }
        None
    }
}

/// What sends a row to its bucket in one pass.
#[derive(Clone, Copy)]
pub enum Keys<'a> {
    Plain(&'a Mask),
    /// For a count. Rows with different labels are kept apart, and each group of labels has its own
    /// mask.
    Thinned(&'a [Mask; GROUPS], RowLabels),
}

impl Keys<'_> {
    /// Equal for rows that collide. Rows that do not may share it too, rarely.
    #[inline(always)]
    pub fn key(self, row: usize, sketch: &[u64]) -> u64 {
        match self {
            Self::Plain(mask) => mask.hash(sketch, 0),
            Self::Thinned(masks, labels) => {
                let label = labels.of(row);
                masks[label % GROUPS].hash(sketch, mix(label as u64))
            }
        }
    }
}

/// A random label for each row. Two rows share one with chance `1 / count`.
#[derive(Clone, Copy)]
pub struct RowLabels {
    /// A multiple of `GROUPS`.
    pub count: usize,
    pub salt: u64,
}

impl RowLabels {
    #[inline(always)]
    pub fn of(self, row: usize) -> usize {
        scale_hash(mix(mix(row as u64) ^ self.salt), self.count)
    }
}
