//! MinHash by true permutations of the positions of a bit string. Stored keys pin it.
//!
//! A permutation is a small keyed cipher on positions, so it takes no memory and runs both ways.
//! A sparse string ranks each of its set bits; a dense one walks up the ranks until it meets one.

use crate::math::bits::for_each_one;
use crate::math::random::Random;
use crate::{Bits, vectorised};
use std::ops::Range;

/// A cipher on fewer bits than this mixes too poorly.
const MIN_CIPHER_BITS: u32 = 16;
/// How many set bits can be ranked, side by side, in the time of one step of a walk.
const RANKS_PER_STEP: usize = 16;
const MULTIPLIERS: [u32; 3] = [0x9e37_79b1, 0x85eb_ca6b, 0xc2b2_ae35];
const INVERSES: [u32; 3] =
    [inverse(MULTIPLIERS[0]), inverse(MULTIPLIERS[1]), inverse(MULTIPLIERS[2])];
/// The least rank of a string with no set bit.
const NO_RANK: u32 = u32::MAX;

/// The inverse of an odd number modulo 2³², by Newton's method.
const fn inverse(odd: u32) -> u32 {
    let mut inverse = odd;
    while odd.wrapping_mul(inverse) != 1 {
        inverse = inverse.wrapping_mul(2u32.wrapping_sub(odd.wrapping_mul(inverse)));
    }
    inverse
}

#[derive(Debug, Clone, Copy)]
struct Cipher {
    mask: u32,
    /// At least half of the bits, so that folding by it undoes itself.
    fold: u32,
}

impl Cipher {
    #[inline(always)]
    fn rank(self, position: u32, keys: [u32; 3]) -> u32 {
        (0..3).fold(position, |value, round| {
            let value = (value ^ keys[round]).wrapping_mul(MULTIPLIERS[round]) & self.mask;
            value ^ value >> self.fold
        })
    }

    fn position(self, rank: u32, keys: [u32; 3]) -> u32 {
        (0..3).rev().fold(rank, |value, round| {
            ((value ^ value >> self.fold).wrapping_mul(INVERSES[round]) ^ keys[round]) & self.mask
        })
    }
}

#[derive(Debug)]
pub struct Permutations {
    cipher: Cipher,
    /// For each round, each permutation's key.
    keys: [Vec<u32>; 3],
}

impl Permutations {
    pub fn new(dims: usize, count: usize, random: &mut Random) -> Self {
        let bits = dims.next_power_of_two().ilog2().max(MIN_CIPHER_BITS);
        let keys = std::array::from_fn(|_| (0..count).map(|_| random.bits() as u32).collect());
        Self { cipher: Cipher { mask: (1 << bits) - 1, fold: bits.div_ceil(2) }, keys }
    }

    /// The least rank of a set bit, under each of these permutations.
    pub fn least_ranks(&self, bits: Bits, permutations: Range<usize>) -> Vec<u32> {
        let keys = self.keys.each_ref().map(|keys| &keys[permutations.clone()]);
        let ones = bits.count_ones() as u64;
        if ones * ones <= RANKS_PER_STEP as u64 * u64::from(self.cipher.mask) {
            rank_all(self.cipher, keys, bits)
        } else {
            walk(self.cipher, keys, bits)
        }
    }
}

vectorised! {
    fn rank_all(cipher: Cipher, keys: [&[u32]; 3], bits: Bits) -> Vec<u32> {
        let mut least = vec![NO_RANK; keys[0].len()];
        for_each_one(bits.bytes, #[inline(always)] |position| {
            for (((least, a), b), c) in least.iter_mut().zip(keys[0]).zip(keys[1]).zip(keys[2]) {
                *least = cipher.rank(position, [*a, *b, *c]).min(*least);
            }
        });
        least
    }
}

fn walk(cipher: Cipher, keys: [&[u32]; 3], bits: Bits) -> Vec<u32> {
    let least = |permutation: usize| {
        let keys = keys.map(|keys| keys[permutation]);
        let is_set = |rank: &u32| {
            let position = cipher.position(*rank, keys) as usize;
            position < bits.len && bits.get(position)
        };
        (0..=cipher.mask).find(is_set).unwrap_or(NO_RANK)
    };
    (0..keys[0].len()).map(least).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn walking_and_ranking_agree() {
        let mut random = Random::new(1, "test");
        for (bytes, ones) in [(1, 0), (1, 3), (40, 100), (9000, 1), (9000, 30_000)] {
            let mut string = vec![0u8; bytes];
            (0..ones).for_each(|_| string[random.below(bytes)] |= 1 << random.below(8));
            let Permutations { cipher, keys } = Permutations::new(8 * bytes, 20, &mut random);
            let (keys, bits) = (keys.each_ref().map(Vec::as_slice), Bits::from_bytes(&string));
            assert_eq!(walk(cipher, keys, bits), rank_all(cipher, keys, bits));
        }
    }
}
