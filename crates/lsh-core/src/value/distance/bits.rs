//! Distances between bit strings, whose spare bits are zero.

use crate::math::bits::count_combined;
use crate::vectorised;

vectorised! {
    pub fn hamming(a: &[u8], b: &[u8]) -> u32 {
        count_combined(a, b, |x, y| x ^ y)
    }
}

vectorised! {
    /// 1 when no set bit is shared, even between two strings of zeros.
    ///
    /// It is rounded only once, so that 7 bits shared of 10 give the number that `0.3` spells.
    pub fn jaccard(a: &[u8], b: &[u8]) -> f64 {
        match count_combined(a, b, |x, y| x & y) {
            0 => 1.0,
            shared => {
                let either = count_combined(a, b, |x, y| x | y);
                f64::from(either - shared) / f64::from(either)
            }
        }
    }
}
