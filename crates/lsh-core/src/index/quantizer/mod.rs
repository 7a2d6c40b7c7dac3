//! Codes values, and bounds their distance from a query.
//!
//! A [`Quantizer`] first *embeds* a value: it scales and rotates a vector, or sketches a bit
//! string. It then stores the embedded value as a sketch and a rerank code, and its [`Estimator`]
//! bounds distances from those. The bounds are on the *index distance*, which orders rows as the
//! operator's distance does but may be in other units. `query.rs` converts between the two.

mod bare;
mod bits;
mod dense;
mod estimator;
pub mod residual;
mod set;
mod sparse;

pub use bare::Bare;
pub use estimator::{Blind, Candidate, Confidence, Estimator, Picks};

use super::storage::layout::Header;
use super::storage::meta::Settings;
use crate::{Metric, Owned, Point, Result, ValueKind};
use std::fmt::Debug;
use std::sync::Arc;

/// The quantizer for the index's kind of value. `needs_coords` says whether the router compares
/// rows with centroids.
pub fn new(metric: Metric, settings: &Settings, needs_coords: bool) -> Result<Arc<dyn Quantizer>> {
    Ok(match settings.value_kind(metric)? {
        ValueKind::Vector => Arc::new(dense::DenseQuantizer::new(metric, settings)),
        ValueKind::Bits => Arc::new(bits::BitQuantizer::new(metric, settings, needs_coords)),
        ValueKind::Set => Arc::new(set::SetQuantizer::new(settings.seed)),
        ValueKind::Sparse => Arc::new(sparse::SparseQuantizer::new(metric, settings)),
    })
}

/// [`Settings::exponent`] for values like these, which are all of one kind.
pub fn exponent_for(sample: &[Point]) -> i32 {
    if let Some(Point::Sparse(_)) = sample.first() {
        return sparse::exponent_for(sample);
    }
    dense::exponent_for(sample.iter().filter_map(|point| match point {
        Point::Vector(vector) => Some(*vector),
        Point::Bits(_) | Point::Set(_) | Point::Sparse(_) => None,
    }))
}

/// As much of a value as a build learns from, so that a sample of long values stays small.
pub fn sampled(point: Point) -> Owned {
    match point {
        Point::Vector(_) | Point::Bits(_) => Owned::new(point),
        Point::Set(_) => Owned::Set([].into()),
        Point::Sparse(vector) => {
            let (indices, values) = vector.words.split_at(vector.non_zero());
            let kept = indices.len().min(sparse::MOST_COUNTED);
            Owned::Sparse([&indices[..kept], &values[..kept]].concat().into(), vector.dims)
        }
    }
}

/// The most memory that a value like this takes, [`sampled`] or embedded.
pub fn footprint(point: Point) -> usize {
    128 + match point {
        Point::Vector(vector) => 4 * vector.len(),
        Point::Bits(bits) => bits.bytes.len().max(4 * bits.len.min(bits::LONGEST_WHOLE)),
        Point::Set(_) => 0,
        Point::Sparse(_) => 8 * sparse::MOST_COUNTED,
    }
}

/// A value as the index sees it, before it is stored or after it is read back.
#[derive(Debug, Clone, Default)]
pub struct Embedded {
    /// A vector, scaled and rotated; or a sketch's bits as 0 and 1, where centroids need them.
    pub coords: Vec<f32>,
    /// The true vector is no further than this from `coords`. It is infinite if nothing is known.
    pub error: f32,
    /// The sketch of a value that has no rerank code.
    pub words: Vec<u32>,
}

/// The room that a quantizer's codes take.
#[derive(Debug, Clone, Copy, Default)]
pub struct CodeSizes {
    pub sketch_words: usize,
    /// Bytes of a rerank code.
    pub code_bytes: usize,
    /// Coordinates of the origin that a bucket's rows are coded against.
    pub origin: usize,
    /// Coordinates of an embedded value.
    pub coords: usize,
}

/// How index distances relate to the operator's.
#[derive(Debug, Clone, Copy)]
pub struct Units {
    /// The operator's distance for an index distance of 1, where the two are proportional.
    pub unit: f64,
    /// The relative error of the operator's own sums.
    pub rounding: f64,
}

/// How one kind of value is stored in the index. Every point that it is given is of that kind.
pub trait Quantizer: Debug + Send + Sync {
    fn sizes(&self) -> CodeSizes;

    /// `None` for a value whose every distance is NaN.
    fn embed(&self, point: Point) -> Option<Embedded>;

    /// This and the other defaults serve a value that is stored as its `words`.
    fn encode(&self, value: &Embedded, _origin: &[f32], sketch: &mut [u8], _code: &mut [u8]) {
        sketch.copy_from_slice(bytemuck::cast_slice(&value.words));
    }

    /// The error of the stored form carries over, so a row can be coded again without the table.
    fn decode(&self, _origin: &[f32], sketch: &[u8], _code: &[u8]) -> Embedded {
        Embedded { words: bytemuck::pod_collect_to_vec(sketch), ..Embedded::default() }
    }

    /// Whether a sketch holds the whole value, so that [`Self::restore`] gives it back.
    fn is_lossless(&self) -> bool {
        false
    }

    fn restore(&self, _sketch: &[u8]) -> Option<Owned> {
        None
    }

    /// Widens a bucket's bounds to cover a row.
    fn cover(&self, _header: &mut Header, _code: &[u8]) {}

    /// Embeds a query. Also gives the factor by which that divided its distances.
    fn embed_query(&self, point: Point) -> Option<(Embedded, f64)> {
        Some((self.embed(point)?, 1.0))
    }

    /// Makes a query of a stored row.
    fn row_as_query(&self, row: Embedded) -> Embedded {
        row
    }

    fn units(&self) -> Units {
        Units { unit: 1.0, rounding: 0.0 }
    }

    fn estimator<'q>(
        &'q self,
        query: &'q Embedded,
        confidence: Confidence,
    ) -> Box<dyn Estimator + 'q>;

    /// Whether the upper bounds of [`Confidence::Certain`] never fail, as the lower ones never do.
    fn has_upper_bounds(&self) -> bool;

    /// Roughly the L2 distance between embedded values at this index distance from `query`.
    fn coords_distance(&self, _query: &Embedded, distance: f32) -> f32 {
        distance
    }

    /// For the checker: whether a row's parts agree with each other and with its bucket's header.
    fn is_coherent(&self, _header: &Header, _sketch: &[u8], _code: &[u8]) -> bool {
        true
    }

    /// For the checker: whether `value` is as near its `stored` form as that claims.
    fn stands_for(&self, stored: &Embedded, value: &Embedded) -> bool {
        stored.words == value.words
    }
}
