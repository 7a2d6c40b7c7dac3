//! Distances between bit strings, whose spare bits are zero.

use crate::{Bits, vectorised};

#[inline]
pub(crate) fn count_ones(bits: Bits) -> usize {
    bits.bytes.iter().map(|byte| byte.count_ones() as usize).sum()
}

#[inline(always)]
fn count(a: &[u8], b: &[u8], combine: impl Fn(u64, u64) -> u64) -> u32 {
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
    pub fn hamming(a: &[u8], b: &[u8]) -> u32 {
        count(a, b, |x, y| x ^ y)
    }
}

vectorised! {
    /// 1 when no set bit is shared, even between two strings of zeros.
    pub fn jaccard(a: &[u8], b: &[u8]) -> f64 {
        match count(a, b, |x, y| x & y) {
            0 => 1.0,
            shared => 1.0 - f64::from(shared) / f64::from(count(a, b, |x, y| x | y)),
        }
    }
}
