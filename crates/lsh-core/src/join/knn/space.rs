//! Maps values to points of Euclidean space, where a bound on the metric bounds their distance.
//!
//! | Metric | A value becomes | Within distance r, points are within |
//! |---|---|---|
//! | L2, L1 | itself | r |
//! | L∞ | itself | r√d |
//! | cosine | its unit vector | √(2r) |
//! | inner product | a unit vector: a target is lifted into one more dimension | √(2 + 2r / (‖q‖·M)), where M is the longest target's norm |
//! | Hamming | its bits | √r |
//! | Jaccard | the unit vector of its bits | √(2r) |
//!
//! The points are then centred and scaled, so that the squares of their coordinates fit float32.

use super::chunks::Chunk;
use crate::math::cancel;
use crate::value::distance::norm;
use crate::{Metric, Point, vectorised};

/// Longer bit strings are quicker to compare as they are.
const MOST_BITS: usize = 1024;
/// A query is moved into a box of this size around the targets, which brings it nearer to each.
const BOX: f64 = 1e15;
/// More than the exact distances lose to rounding, as a fraction of the square of a point's norm.
const ROUNDING: f64 = 1e-10;

#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Query,
    Target,
}

pub struct Space {
    metric: Metric,
    /// The mean of the targets, under the metrics that a shift leaves as they are.
    origin: Vec<f64>,
    /// The factor that brings each coordinate of a target, or under inner product its norm, within 1.
    scale: f64,
}

impl Space {
    /// The most dimensions that the point of this value has, or 0 if it gets none.
    pub fn dims_of(point: Point) -> usize {
        match point {
            Point::Vector(coords) => coords.len() + 1,
            Point::Bits(bits) if bits.len <= MOST_BITS => bits.len,
            Point::Bits(_) | Point::Set(_) | Point::Sparse(_) => 0,
        }
    }

    pub fn fit(metric: Metric, targets: &Chunk) -> Option<Self> {
        let first = Some(targets.point(0)).filter(|first| Self::dims_of(*first) > 0)?;
        let mut origin = vec![0.0; first.dims() + usize::from(metric == Metric::InnerProduct)];
        let rows = || (0..targets.len()).inspect(|_| cancel::check());
        let vectors = || rows().map(|row| targets.point(row).expect_vector());
        let extent = match metric {
            Metric::Cosine | Metric::Hamming | Metric::Jaccard => 1.0,
            Metric::InnerProduct => vectors().map(norm).fold(0.0, f64::max),
            Metric::L2 | Metric::L1 | Metric::LInf => {
                vectors()
                    .for_each(|coords| crate::math::kernel::floats::add_to(&mut origin, coords));
                origin.iter_mut().for_each(|sum| *sum /= targets.len() as f64);
                vectors().map(|coords| widest_offset(coords, &origin)).fold(0.0, f64::max)
            }
        };
        Some(Self { metric, origin, scale: if extent > 0.0 { 1.0 / extent } else { 1.0 } })
    }

    pub fn dims(&self) -> usize {
        self.origin.len()
    }

    /// Writes a value's point. Returns what [`Space::squared_radius`] needs to know of a query.
    pub fn embed(&self, point: Point, side: Side, out: &mut [f32]) -> f64 {
        let unit = |norm: f64| if norm > 0.0 { 1.0 / norm } else { 0.0 };
        let coords = match point {
            Point::Vector(coords) => coords,
            Point::Set(_) | Point::Sparse(_) => unreachable!("these have no points"),
            Point::Bits(bits) => {
                let is_unit = self.metric == Metric::Jaccard;
                let one = if is_unit { unit((bits.count_ones() as f64).sqrt()) } else { 1.0 };
                for (at, out) in out.iter_mut().enumerate() {
                    *out = f32::from(u8::from(bits.get(at))) * one as f32;
                }
                return 1.0;
            }
        };
        let factor = match (self.metric, side) {
            (Metric::Cosine, _) | (Metric::InnerProduct, Side::Query) => unit(norm(coords)),
            _ => self.scale,
        };
        shift_and_scale(coords, &self.origin, factor, out);
        if self.metric == Metric::InnerProduct {
            let lift = || (1.0 - (norm(coords) * factor).powi(2)).max(0.0).sqrt();
            out[coords.len()] = if side == Side::Target { lift() as f32 } else { 0.0 };
        }
        factor
    }

    /// The squared distance that the points of targets under `radius` from a query are within.
    /// It is negative if no target can be that near.
    #[inline]
    pub fn squared_radius(&self, radius: f64, query_factor: f64) -> f32 {
        let squared = match self.metric {
            _ if radius == f64::INFINITY => radius,
            // Every product with a zero query is 0.
            Metric::InnerProduct if query_factor == 0.0 => -1.0,
            Metric::InnerProduct => 2.0 + 2.0 * radius * query_factor * self.scale + ROUNDING,
            _ if radius <= 0.0 => -1.0,
            Metric::L2 | Metric::L1 => (radius * self.scale).powi(2),
            Metric::LInf => (radius * self.scale).powi(2) * self.dims() as f64,
            Metric::Cosine | Metric::Jaccard => 2.0 * radius + ROUNDING,
            // The next distance down is a whole bit less.
            Metric::Hamming => radius - 0.5,
        };
        (squared as f32).next_up()
    }
}

vectorised! {
    fn shift_and_scale(coords: &[f32], origin: &[f64], factor: f64, out: &mut [f32]) {
        for ((out, x), origin) in out.iter_mut().zip(coords).zip(origin) {
            *out = ((f64::from(*x) - origin) * factor).clamp(-BOX, BOX) as f32;
        }
    }
}

vectorised! {
    fn widest_offset(coords: &[f32], origin: &[f64]) -> f64 {
        // Non-negative floats order as their bits do, and an integer maximum vectorises.
        let sizes = coords.iter().zip(origin).map(|(x, origin)| (f64::from(*x) - origin).abs());
        f64::from_bits(sizes.fold(0, |widest: i64, size| widest.max(size.to_bits() as i64)) as u64)
    }
}
