//! The hot loops over packed bits: counting, listing and packing them. Elsewhere, use `bitvec`.
//!
//! Bit 0 is the top bit of byte 0. What is `#[inline(always)]` takes the instruction set of the
//! `vectorised!` function that calls it.

use crate::vectorised;

/// The set bits in `combine` of two strings of equal size.
#[inline(always)]
pub fn count_combined(a: &[u8], b: &[u8], combine: impl Fn(u64, u64) -> u64) -> u32 {
    debug_assert_eq!(a.len(), b.len());
    let ((a_words, a_rest), (b_words, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut ones = 0;
    for (x, y) in a_words.iter().zip(b_words) {
        ones += u64::from(combine(u64::from_ne_bytes(*x), u64::from_ne_bytes(*y)).count_ones());
    }
    let word = |rest: &[u8]| rest.iter().fold(0, |word, &byte| word << 8 | u64::from(byte));
    ones as u32 + combine(word(a_rest), word(b_rest)).count_ones()
}

vectorised! {
    pub fn count_ones(bytes: &[u8]) -> usize {
        count_combined(bytes, bytes, |word, _| word) as usize
    }
}

/// The Hamming distance between two strings of whole words.
#[inline(always)]
pub fn count_differing(a: &[u64], b: &[u64]) -> usize {
    let b = &b[..a.len()];
    count_combined(bytemuck::cast_slice(a), bytemuck::cast_slice(b), |x, y| x ^ y) as usize
}

/// Calls `visit` with the position of each set bit, in no promised order.
#[inline(always)]
pub fn for_each_one(bytes: &[u8], mut visit: impl FnMut(u32)) {
    let (words, rest) = bytes.as_chunks::<8>();
    let mut last = [0; 8];
    last[..rest.len()].copy_from_slice(rest);
    for (index, word) in words.iter().chain([&last]).enumerate() {
        let mut left = u64::from_be_bytes(*word);
        while left != 0 {
            visit(64 * index as u32 + 63 - left.trailing_zeros());
            left &= left - 1;
        }
    }
}

/// The bytes that hold `count` bits.
#[inline]
pub fn pack(count: u32, bits: impl Iterator<Item = bool>) -> Vec<u8> {
    let mut bytes = vec![0; count.div_ceil(8) as usize];
    for (index, bit) in bits.enumerate() {
        bytes[index / 8] |= u8::from(bit) << (7 - index % 8);
    }
    bytes
}

/// One bit for each value, set where it is above zero.
pub fn pack_signs<T: Default + PartialOrd>(values: &[T]) -> Vec<u8> {
    let byte = |eight: &[T]| {
        eight.iter().zip(0..).map(|(x, bit)| u8::from(*x > T::default()) << (7 - bit)).sum()
    };
    values.chunks(8).map(byte).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use bitvec::prelude::*;
    use rand::{Rng, SeedableRng, rngs::SmallRng};

    #[test]
    fn the_loops_agree_with_bitvec() {
        let mut random = SmallRng::seed_from_u64(1);
        for len in [0, 1, 7, 8, 63, 64, 65, 128, 1001] {
            let signs: Vec<f32> = (0..len).map(|_| random.random_range(-1..=1) as f32).collect();
            let bytes = pack_signs(&signs);
            assert_eq!(pack(len as u32, signs.iter().map(|x| *x > 0.0)), bytes);
            let expected: Vec<usize> = (0..len).filter(|bit| signs[*bit] > 0.0).collect();
            assert!(bytes.view_bits::<Msb0>().iter_ones().eq(expected.iter().copied()));
            assert_eq!(count_ones(&bytes), expected.len());
            let mut visited = Vec::new();
            for_each_one(&bytes, |position| visited.push(position as usize));
            visited.sort_unstable();
            assert_eq!(visited, expected);
        }
    }
}
