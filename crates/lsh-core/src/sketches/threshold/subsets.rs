//! The random subsets whose parities sketch a bit string.

use super::plan::odd_chance;
use crate::math::bits::pack;
use crate::math::cancel;
use crate::math::random::Random;
use crate::{Bits, Result};

/// Subsets that take more room than this are drawn again for each sketch.
const MAX_KEPT_BYTES: f64 = (48 << 20) as f64;
/// From this scale on, a subset holds under one bit in 64, and a list beats a mask.
const LISTED_FROM_SCALE: u32 = 32;

/// A chance as a fraction of 2⁶⁴.
#[derive(Debug, Clone, Copy)]
pub(super) struct Coin(u64);

impl Coin {
    pub fn new(chance: f64) -> Self {
        Self((chance * (1u128 << 64) as f64) as u64)
    }

    /// 64 tosses. Each compares its own random fraction with the chance, digit by digit, and
    /// about eight digits settle them all.
    #[inline]
    pub fn toss(self, random: &mut Random) -> u64 {
        let (mut digits, mut open, mut heads) = (self.0, u64::MAX, 0);
        while open != 0 && digits != 0 {
            let settled = open & random.bits();
            heads |= settled & ((digits as i64) >> 63) as u64;
            open ^= settled;
            digits <<= 1;
        }
        heads
    }
}

/// A subset, as a mask over the input's words or as a list of positions.
enum Subset {
    Mask(Vec<u64>),
    List(Vec<u32>),
}

impl Subset {
    fn draw(dims: u32, scale: u32, random: &mut Random) -> Self {
        let chance = odd_chance(scale, 1);
        if scale < LISTED_FROM_SCALE {
            let coin = Coin::new(chance);
            return Self::Mask((0..dims.div_ceil(64)).map(|_| coin.toss(random)).collect());
        }
        // The steps from one member to the next are geometric.
        let log_skip = libm::log1p(-chance);
        let mut position = -1.0;
        let members = std::iter::from_fn(|| {
            position += (libm::log(random.uniform()) / log_skip).floor() + 1.0;
            (position < f64::from(dims)).then_some(position as u32)
        });
        let mut list: Vec<u32> = members.collect();
        list.shrink_to_fit();
        Self::List(list)
    }

    fn parity(&self, words: &[u64]) -> bool {
        match self {
            Self::Mask(mask) => {
                let taken = mask.iter().zip(words).fold(0, |sum, (mask, word)| sum ^ mask & word);
                taken.count_ones() % 2 == 1
            }
            Self::List(list) => {
                let bit = |at: &u32| words[*at as usize / 64] << (at % 64);
                list.iter().fold(0, |sum, at| sum ^ bit(at)) >> 63 == 1
            }
        }
    }
}

pub(super) struct Subsets {
    dims: u32,
    scale: u32,
    count: u32,
    random: Random,
    /// All the subsets, or none if they are too large to keep.
    kept: Vec<Subset>,
    pub bytes: usize,
}

impl Subsets {
    pub fn new(dims: u32, scale: u32, count: u32, seed: i64) -> Result<Self> {
        let random = Random::new(seed, "threshold parity");
        let mut subsets = Self { dims, scale, count, random, kept: Vec::new(), bytes: 0 };
        let per_bit = if scale < LISTED_FROM_SCALE { 0.125 } else { 4.0 * odd_chance(scale, 1) };
        let bytes = f64::from(count) * (f64::from(dims) * per_bit + 64.0);
        if bytes <= MAX_KEPT_BYTES {
            let mut kept = Vec::new();
            kept.try_reserve_exact(count as usize)?;
            kept.extend(subsets.draw());
            (subsets.kept, subsets.bytes) = (kept, bytes as usize);
        }
        Ok(subsets)
    }

    fn draw(&self) -> impl Iterator<Item = Subset> {
        let mut random = self.random.clone();
        (0..self.count).map(move |_| {
            cancel::check();
            Subset::draw(self.dims, self.scale, &mut random)
        })
    }

    pub fn sketch(&self, input: Bits) -> Vec<u8> {
        let word = |chunk: &[u8]| {
            let mut bytes = [0; 8];
            bytes[..chunk.len()].copy_from_slice(chunk);
            u64::from_be_bytes(bytes)
        };
        let words: Vec<u64> = input.bytes.chunks(8).map(word).collect();
        if self.kept.is_empty() {
            pack(self.count, self.draw().map(|subset| subset.parity(&words)))
        } else {
            pack(self.count, self.kept.iter().map(|subset| subset.parity(&words)))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn subsets_drawn_again_are_the_kept_ones() {
        let input: Vec<u8> = (0..=250).collect();
        let input = Bits::from_bytes(&input);
        for scale in [0, 3, 100] {
            let mut subsets = Subsets::new(input.len as u32, scale, 99, 1).unwrap();
            let kept = subsets.sketch(input);
            assert_eq!(std::mem::take(&mut subsets.kept).len(), 99);
            assert_eq!(subsets.sketch(input), kept);
        }
    }
}
