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
    pub fn jaccard(a: &[u8], b: &[u8]) -> f64 {
        match count_combined(a, b, |x, y| x & y) {
            0 => 1.0,
            shared => 1.0 - f64::from(shared) / f64::from(count_combined(a, b, |x, y| x | y)),
        }
    }
}
