//! Sketches and rerank codes of vectors.
//!
//! Under L2, cosine and inner product a vector is rotated. Its sketch is the signs of its residual
//! from the bucket's origin, and one word of [`Factors`]. Under L1 and L∞, which a rotation would
//! change, there is no sketch, and the rerank code is a grid code.

mod grid;
mod rotated;

use super::residual::{self, CODE_HEADER, CodeHeader};
use super::{CodeSizes, Confidence, Embedded, Estimator, Quantizer, Units};
use crate::index::storage::layout::Header;
use crate::index::storage::meta::Settings;
use crate::math::kernel::floats;
use crate::math::random::Random;
use crate::math::rotation::Rotation;
use crate::{Metric, Point, vectorised};
use bitvec::order::Lsb0;
use bitvec::view::BitView;

/// Coordinates up to this size have squares that float32 can sum.
const LARGEST: f64 = 1e15;
/// Covers what float32 loses of norms whose squares are too small for it.
const UNDERFLOW: f32 = 1e-16;

/// What a sketch holds beside its signs, packed into one word.
#[derive(Debug, Clone, Copy)]
pub struct Factors {
    /// The norm of the residual, to a relative error of [`Self::NORM_ERROR`].
    pub norm: f32,
    /// The cosine between the residual and its signs, rounded down to a [`Self::FIT_STEP`].
    pub fit: f32,
}

impl Factors {
    const FIT_MASK: u32 = (1 << 9) - 1;
    pub const FIT_STEP: f32 = 1.0 / Self::FIT_MASK as f32;
    pub const NORM_ERROR: f32 = 1.0 / (1 << 15) as f32;

    fn pack(self) -> u32 {
        let norm = (self.norm.to_bits() + Self::FIT_MASK / 2) & !Self::FIT_MASK;
        norm | ((self.fit * Self::FIT_MASK as f32) as u32).clamp(1, Self::FIT_MASK)
    }

    #[inline(always)]
    fn unpack(word: u32) -> Self {
        let fit = (word & Self::FIT_MASK) as i32 as f32 * Self::FIT_STEP;
        Self { norm: f32::from_bits(word & !Self::FIT_MASK), fit }
    }
}

/// The exponent that brings vectors like these well inside the range of float32.
pub fn exponent_for<'a>(sample: impl Iterator<Item = &'a [f32]>) -> i32 {
    let largest = |vector: &[f32]| vector.iter().fold(0.0, |most, x| x.abs().max(most));
    let mut sizes: Vec<f32> = sample.map(largest).filter(|size| *size > 0.0).collect();
    sizes.sort_by(f32::total_cmp);
    let exponent = sizes.get(sizes.len() / 2).map_or(0, |size| size.log2() as i32);
    // One row may be a freak, so it does not push ordinary ones out of range.
    let most = if sizes.len() > 1 { i32::MAX } else { 32 };
    if exponent.abs() > 24 { -exponent.clamp(-most, most) } else { 0 }
}

#[derive(Debug)]
pub struct DenseQuantizer {
    metric: Metric,
    dims: usize,
    /// Multiplies every vector but a cosine's, which is made a unit vector instead.
    scale: f64,
    /// Whether the operator's own sums overflow and underflow as float32 does.
    float32: bool,
    rotation: Option<Rotation>,
}

impl DenseQuantizer {
    pub fn new(metric: Metric, settings: &Settings) -> Self {
        let dims = settings.dims as usize;
        let rotation = (!matches!(metric, Metric::L1 | Metric::LInf))
            .then(|| Rotation::new(dims, &mut Random::new(settings.seed, "index rotation")));
        let (scale, float32) = (2f64.powi(settings.exponent), settings.float32 != 0);
        Self { metric, dims, scale, float32, rotation }
    }

    fn is_rotated(&self) -> bool {
        self.rotation.is_some()
    }

    /// A bound on the relative error of a float32 sum over the coordinates, in any order.
    fn rounding(&self) -> f32 {
        f32::EPSILON * (self.dims + 16) as f32 / 2.0
    }

    /// Rotates in float64, so that a vector far from the origin loses no more than it had.
    /// A vector that float32 cannot work with gets an infinite error, and so is always checked.
    fn embed_scaled(&self, vector: &[f32], norm: f64, scale: f64) -> Embedded {
        let too_long = norm * scale > LARGEST;
        let scale = if too_long { LARGEST / norm } else { scale };
        let mut wide: Vec<f64> = vector.iter().map(|x| f64::from(*x) * scale).collect();
        if let Some(rotation) = &self.rotation {
            rotation.apply(&mut wide);
        }
        let operator_fails = self.float32
            && matches!(self.metric, Metric::Cosine | Metric::InnerProduct)
            && norm != 0.0
            && !(1.0 / LARGEST..=LARGEST).contains(&norm);
        let coords = wide.iter().map(|x| *x as f32).collect();
        let error = match too_long || operator_fails {
            true => f32::INFINITY,
            false if !self.is_rotated() => UNDERFLOW,
            false => (norm * scale) as f32 * f32::EPSILON / 2.0 + UNDERFLOW,
        };
        Embedded { coords, error, words: Vec::new() }
    }

    /// The norm of a residual: L1, L∞, or else L2.
    fn metric_norm(&self, residual: &[f32], squared: f32, largest: f32) -> f32 {
        match self.metric {
            Metric::L1 => floats::l1_length(residual),
            Metric::LInf => largest,
            _ => squared.sqrt(),
        }
    }

    /// The distance, under that norm, from a residual to the coordinates of a code.
    fn distance_to_code(&self, residual: &[f32], bytes: &[u8], step: f32) -> f32 {
        match self.metric {
            Metric::L1 => floats::l1_to_code(residual, bytes, step),
            Metric::LInf => floats::linf_to_code(residual, bytes, step),
            _ => floats::squared_to_code(residual, bytes, step).sqrt(),
        }
    }

    /// How far from the origin the row of a code can be.
    fn radius(&self, head: CodeHeader) -> f32 {
        let norm = if self.is_rotated() { head.size.sqrt() } else { head.size };
        norm * (1.0 + self.rounding()) + head.slack
    }
}

fn coordinates(point: Point<'_>) -> &[f32] {
    match point {
        Point::Vector(vector) => vector,
        Point::Bits(_) | Point::Set(_) | Point::Sparse(_) => {
            unreachable!("an operator class pairs a type with a metric of its kind")
        }
    }
}

impl Quantizer for DenseQuantizer {
    fn sizes(&self) -> CodeSizes {
        let sketch_words = if self.is_rotated() { self.dims.div_ceil(32) + 1 } else { 0 };
        let code_bytes = CODE_HEADER + self.dims;
        CodeSizes { sketch_words, code_bytes, origin: self.dims, coords: self.dims }
    }

    fn embed(&self, point: Point) -> Option<Embedded> {
        let vector = coordinates(point);
        let norm = l2_norm(vector);
        match self.metric {
            Metric::Cosine if norm == 0.0 => None,
            Metric::Cosine => Some(self.embed_scaled(vector, norm, 1.0 / norm)),
            _ => Some(self.embed_scaled(vector, norm, self.scale)),
        }
    }

    fn encode(&self, value: &Embedded, origin: &[f32], sketch: &mut [u8], code: &mut [u8]) {
        let mut residual = value.coords.clone();
        let (squared, largest) = floats::offset(&value.coords, origin, &mut residual);
        let norm = self.metric_norm(&residual, squared, largest);
        let mut head = residual::round(&residual, largest, code);
        let missed = self.distance_to_code(&residual, &code[CODE_HEADER..], head.step);
        head.slack = (value.error + missed) * (1.0 + self.rounding())
            + 2.0 * f32::EPSILON * norm
            + UNDERFLOW;
        if self.is_rotated() {
            let (factors, signs) =
                sketch.as_chunks_mut().0.split_last_mut().expect("a sketch has factors");
            floats::signs(&residual, signs);
            let fit = floats::l1_length(&residual) / (norm * (self.dims as f32).sqrt());
            *factors = Factors { norm, fit }.pack().to_ne_bytes();
        } else {
            head.size = norm + missed;
        }
        head.write(code);
    }

    fn decode(&self, origin: &[f32], _: &[u8], code: &[u8]) -> Embedded {
        let coords = residual::restore(origin, code);
        let head = CodeHeader::read(code);
        let size = match self.metric {
            Metric::L1 => floats::l1_length(&coords),
            Metric::LInf => coords.iter().fold(0.0, |most, x| x.abs().max(most)),
            _ => l2_norm(&coords) as f32,
        };
        let error = head.slack + f32::EPSILON * (size / 2.0 + self.radius(head));
        Embedded { coords, error, words: Vec::new() }
    }

    fn cover(&self, header: &mut Header, code: &[u8]) {
        let head = CodeHeader::read(code);
        header.radius = header.radius.max(self.radius(head));
        header.error = header.error.max(head.slack);
    }

    /// Under inner product a query becomes a unit vector. The zero vector has no direction, and so
    /// gets an infinite error.
    fn embed_query(&self, point: Point) -> Option<(Embedded, f64)> {
        if self.metric != Metric::InnerProduct {
            return Some((self.embed(point)?, 1.0));
        }
        let vector = coordinates(point);
        let norm = l2_norm(vector);
        let unit = match norm > 0.0 {
            true => self.embed_scaled(vector, norm, 1.0 / norm),
            false => Embedded { coords: vector.to_vec(), error: f32::INFINITY, words: Vec::new() },
        };
        Some((unit, norm))
    }

    fn row_as_query(&self, mut row: Embedded) -> Embedded {
        if self.metric == Metric::InnerProduct {
            let norm = l2_norm(&row.coords) as f32;
            row.coords.iter_mut().for_each(|x| *x /= norm.max(f32::MIN_POSITIVE));
            row.error = if norm > 0.0 { row.error / norm } else { f32::INFINITY };
        }
        row
    }

    fn units(&self) -> Units {
        let rounding = if self.float32 { self.rounding().into() } else { 0.0 };
        Units { unit: 1.0 / self.scale, rounding }
    }

    fn estimator<'q>(
        &'q self,
        query: &'q Embedded,
        confidence: Confidence,
    ) -> Box<dyn Estimator + 'q> {
        match self.is_rotated() {
            true => Box::new(rotated::RotatedEstimator::new(self, query, confidence)),
            false => Box::new(grid::GridEstimator::new(self, query)),
        }
    }

    fn has_upper_bounds(&self) -> bool {
        true
    }

    fn coords_distance(&self, _: &Embedded, distance: f32) -> f32 {
        match self.metric {
            Metric::L1 => distance / (self.dims as f32).sqrt(),
            Metric::LInf => distance * (self.dims as f32).sqrt() / 2.0,
            _ => distance,
        }
    }

    fn is_coherent(&self, header: &Header, sketch: &[u8], code: &[u8]) -> bool {
        let (head, bytes) = (CodeHeader::read(code), &code[CODE_HEADER..]);
        if !(self.radius(head) <= header.radius && (0.0..=header.error).contains(&head.slack)) {
            return false;
        }
        let Some((signs, factors)) = sketch.split_last_chunk() else { return true };
        let signs: Vec<u32> = bytemuck::pod_collect_to_vec(signs);
        let sign_agrees = |(byte, sign): (&u8, bool)| *byte == 0 || sign == (*byte < 128);
        let norm = Factors::unpack(u32::from_ne_bytes(*factors)).norm;
        head.size == floats::squared_code(bytes) as f32 * head.step * head.step
            && (norm - head.size.sqrt()).abs() <= head.slack + norm * 1e-3
            && bytes.iter().zip(signs.view_bits::<Lsb0>().iter().by_vals()).all(sign_agrees)
    }

    fn stands_for(&self, stored: &Embedded, value: &Embedded) -> bool {
        let mut residual = vec![0.0; self.dims];
        let (squared, largest) = floats::offset(&value.coords, &stored.coords, &mut residual);
        self.metric_norm(&residual, squared, largest) * (1.0 - self.rounding())
            <= stored.error + value.error
    }
}

vectorised! {
    fn l2_norm(vector: &[f32]) -> f64 {
        let (whole, rest) = vector.as_chunks::<16>();
        let mut lanes = [0.0; 16];
        for chunk in whole {
            for (lane, x) in lanes.iter_mut().zip(chunk) {
                *lane += f64::from(*x) * f64::from(*x);
            }
        }
        let rest = rest.iter().map(|x| f64::from(*x) * f64::from(*x));
        lanes.into_iter().chain(rest).sum::<f64>().sqrt()
    }
}
