//! Tests one column's codes, 16 rows at a time.

use crate::math::kernel::{LANES, Lanes};
use crate::vectorised;
use std::ops::{Range, RangeInclusive};

/// With more ranges than this, each row looks its code up instead of meeting them all.
const MOST_COMPARED: usize = 16;

#[derive(Debug, Clone)]
pub enum Test {
    /// The least and greatest code of each. They are in order, and do not overlap.
    Ranges(Vec<[u64; 2]>),
    Signatures(Vec<Vec<u32>>),
}

impl Test {
    pub fn ranges(mut ranges: Vec<RangeInclusive<u64>>) -> Self {
        ranges.sort_unstable_by_key(|range| *range.start());
        let mut merged: Vec<[u64; 2]> = Vec::with_capacity(ranges.len());
        for (low, high) in ranges.into_iter().map(RangeInclusive::into_inner) {
            match merged.last_mut() {
                _ if low > high => {}
                Some([_, end]) if low <= *end => *end = high.max(*end),
                _ => merged.push([low, high]),
            }
        }
        Self::Ranges(merged)
    }

    pub fn is_hopeless(&self) -> bool {
        match self {
            Self::Ranges(ranges) => ranges.is_empty(),
            Self::Signatures(signatures) => signatures.is_empty(),
        }
    }

    /// The codes that pass, if each was named alone or they are at most `most`.
    pub fn listed(&self, most: usize) -> Option<Vec<u64>> {
        let Self::Ranges(ranges) = self else { return None };
        let count: u128 = ranges.iter().map(|[low, high]| u128::from(high - low) + 1).sum();
        (count <= most.max(ranges.len()) as u128)
            .then(|| ranges.iter().flat_map(|[low, high]| *low..=*high).collect())
    }

    /// Whether a code that is a number may pass.
    pub fn accepts(&self, code: u64) -> bool {
        match self {
            Self::Ranges(ranges) => is_in(ranges, code),
            Self::Signatures(_) => true,
        }
    }

    /// Clears the bit of each row that fails. A block holds each word of its rows' codes in turn,
    /// and `span` says which are the column's.
    pub fn apply(&self, blocks: &[u32], span: Range<usize>, masks: &mut [u16]) {
        let words = blocks.as_chunks().0;
        match self {
            Self::Ranges(ranges) if span.len() == 1 && ranges.len() <= MOST_COMPARED => {
                in_word_ranges(words, span.start, ranges, masks);
            }
            Self::Ranges(ranges) => in_ranges(words, span, ranges, masks),
            Self::Signatures(signatures) => with_signatures(words, span, signatures, masks),
        }
    }
}

#[inline(always)]
fn is_in(ranges: &[[u64; 2]], code: u64) -> bool {
    ranges
        .get(ranges.partition_point(|[_, high]| *high < code))
        .is_some_and(|[low, _]| *low <= code)
}

#[inline(always)]
fn mask_of(passes: impl Fn(usize) -> bool) -> u16 {
    (0..LANES).fold(0u32, |mask, lane| mask | u32::from(passes(lane)) << lane) as u16
}

vectorised! {
    fn in_word_ranges(words: &[Lanes], at: usize, ranges: &[[u64; 2]], masks: &mut [u16]) {
        const BITS: Lanes =
            [1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048, 4096, 8192, 16384, 32768];
        for (block, mask) in words.chunks_exact(words.len() / masks.len()).zip(masks) {
            let mut passing = [0; LANES];
            for [low, high] in ranges {
                let Ok(low) = u32::try_from(*low) else { break };
                let width = u32::try_from(*high).unwrap_or(u32::MAX) - low;
                for ((passing, code), bit) in passing.iter_mut().zip(block[at]).zip(BITS) {
                    *passing |= if code.wrapping_sub(low) <= width { bit } else { 0 };
                }
            }
            *mask &= passing.into_iter().fold(0, |all, bit| all | bit) as u16;
        }
    }
}

vectorised! {
    fn in_ranges(words: &[Lanes], span: Range<usize>, ranges: &[[u64; 2]], masks: &mut [u16]) {
        for (block, mask) in words.chunks_exact(words.len() / masks.len()).zip(masks) {
            let (high, low) = match &block[span.clone()] {
                _ if *mask == 0 => continue,
                [high, low, ..] => (high, low),
                code => (&[0; LANES], &code[0]),
            };
            let codes: [u64; LANES] =
                std::array::from_fn(|lane| u64::from(high[lane]) << 32 | u64::from(low[lane]));
            let mut passing = 0;
            if ranges.len() > MOST_COMPARED {
                passing = mask_of(|lane| is_in(ranges, codes[lane]));
            } else {
                for [low, high] in ranges {
                    passing |= mask_of(|lane| codes[lane].wrapping_sub(*low) <= high - low);
                }
            }
            *mask &= passing;
        }
    }
}

vectorised! {
    fn with_signatures(
        words: &[Lanes],
        span: Range<usize>,
        signatures: &[Vec<u32>],
        masks: &mut [u16],
    ) {
        for (block, mask) in words.chunks_exact(words.len() / masks.len()).zip(masks) {
            let mut passing = 0;
            for signature in signatures {
                if passing & *mask == *mask {
                    break;
                }
                let mut missing = [0; LANES];
                for (codes, wanted) in block[span.clone()].iter().zip(signature) {
                    for lane in 0..LANES {
                        missing[lane] |= wanted & !codes[lane];
                    }
                }
                passing |= mask_of(|lane| missing[lane] == 0);
            }
            *mask &= passing;
        }
    }
}
