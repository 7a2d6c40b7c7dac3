//! The exact distances. Every CPU gives the same bits.
//!
//! Both arguments have the same length; the caller checks that.

mod bits;
mod vector;

pub(crate) use bits::count_ones;
pub use bits::{hamming, jaccard};
pub use vector::{cosine, dot, l1, l2, l2_squared, linf, negative_dot, norm};

use crate::{Metric, Point};

/// The distance that the metric's SQL operator gives.
///
/// # Panics
/// If the metric does not apply to the points.
#[inline]
pub fn distance(metric: Metric, a: Point, b: Point) -> f64 {
    use Point::{Bits, Vector};
    match (metric, a, b) {
        (Metric::L2, Vector(a), Vector(b)) => l2(a, b),
        (Metric::Cosine, Vector(a), Vector(b)) => cosine(a, b),
        (Metric::InnerProduct, Vector(a), Vector(b)) => negative_dot(a, b),
        (Metric::L1, Vector(a), Vector(b)) => l1(a, b),
        (Metric::LInf, Vector(a), Vector(b)) => linf(a, b),
        (Metric::Hamming, Bits(a), Bits(b)) => f64::from(hamming(a.bytes, b.bytes)),
        (Metric::Jaccard, Bits(a), Bits(b)) => jaccard(a.bytes, b.bytes),
        _ => panic!("the {metric} distance does not apply to these values"),
    }
}

#[cfg(test)]
mod tests;
