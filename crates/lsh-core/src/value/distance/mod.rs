//! The exact distances. Every CPU gives the same bits.
//!
//! Both arguments have the same dimensions; the caller checks that.

mod bits;
mod set;
mod sparse;
mod vector;

pub use bits::{hamming, jaccard};
pub use set::set_jaccard;
pub use vector::{cosine, dot, l1, l2, l2_squared, linf, negative_dot, norm};

use crate::{Metric, Point};

/// The distance that the metric's SQL operator gives.
///
/// # Panics
/// If the metric does not apply to the points.
#[inline(always)]
pub fn distance(metric: Metric, a: Point, b: Point) -> f64 {
    use Metric::{Cosine, Hamming, InnerProduct, Jaccard, L1, L2, LInf};
    let refuse = || panic!("the {metric} distance does not apply to these values");
    match a {
        Point::Vector(a) => match metric {
            L2 => l2(a, b.expect_vector()),
            Cosine => cosine(a, b.expect_vector()),
            InnerProduct => negative_dot(a, b.expect_vector()),
            L1 => l1(a, b.expect_vector()),
            LInf => linf(a, b.expect_vector()),
            Hamming | Jaccard => refuse(),
        },
        Point::Bits(a) => match metric {
            Hamming => f64::from(hamming(a.bytes, b.expect_bits().bytes)),
            Jaccard => jaccard(a.bytes, b.expect_bits().bytes),
            L2 | Cosine | InnerProduct | L1 | LInf => refuse(),
        },
        Point::Set(a) if metric == Jaccard => set_jaccard(a, b.expect_set()),
        Point::Set(_) => refuse(),
        Point::Sparse(a) => sparse::distance(metric, a, b.expect_sparse()).unwrap_or_else(refuse),
    }
}

#[cfg(test)]
mod tests;
