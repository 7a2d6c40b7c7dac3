//! Sketches and fine codes of vectors.
//!
//! Under L2, cosine and inner product a vector is rotated. Its sketch is the signs of its offset
//! from the bucket's origin, and one word of [`Factors`]. Under L1 and L∞, which a rotation would
//! change, there is no sketch, and the fine code is a grid code.

use super::Item;
use super::code::{self, HEAD, Head};
use crate::math::kernel::floats;
use crate::math::random::Random;
use crate::math::rotation::Rotation;
use crate::{Metric, vectorised};

/// Coordinates up to this size have squares that float32 can sum.
const LARGEST: f64 = 1e15;
/// Covers what float32 loses of lengths whose squares are too small for it.
const UNDERFLOW: f32 = 1e-16;

/// What a sketch holds beside its signs, packed into one word.
#[derive(Debug, Clone, Copy)]
pub struct Factors {
    /// The length of the offset, to a relative error of [`Self::LENGTH_ERROR`].
    pub length: f32,
    /// The cosine between the offset and its signs, rounded down to a [`Self::FIT_STEP`].
    pub fit: f32,
}

impl Factors {
    const FIT_MASK: u32 = (1 << 9) - 1;
    pub const FIT_STEP: f32 = 1.0 / Self::FIT_MASK as f32;
    pub const LENGTH_ERROR: f32 = 1.0 / (1 << 15) as f32;

    fn pack(self) -> u32 {
        let length = (self.length.to_bits() + Self::FIT_MASK / 2) & !Self::FIT_MASK;
        length | ((self.fit * Self::FIT_MASK as f32) as u32).clamp(1, Self::FIT_MASK)
    }

    #[inline(always)]
    pub fn unpack(word: u32) -> Self {
        let fit = (word & Self::FIT_MASK) as i32 as f32 * Self::FIT_STEP;
        Self { length: f32::from_bits(word & !Self::FIT_MASK), fit }
    }
}

#[derive(Debug)]
pub struct DenseCodec {
    pub metric: Metric,
    pub dims: usize,
    /// Multiplies every vector but a cosine's, which is made a unit vector instead.
    pub scale: f64,
    /// Whether the operator's own sums overflow and underflow as float32 does.
    pub float32: bool,
    rotation: Option<Rotation>,
}

impl DenseCodec {
    pub fn new(metric: Metric, dims: usize, exponent: i32, float32: bool, seed: i64) -> Self {
        let rotation = (!matches!(metric, Metric::L1 | Metric::LInf))
            .then(|| Rotation::new(dims, &mut Random::new(seed, "index rotation")));
        Self { metric, dims, scale: 2f64.powi(exponent), float32, rotation }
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

    pub fn is_rotated(&self) -> bool {
        self.rotation.is_some()
    }

    pub fn sketch_words(&self) -> usize {
        if self.is_rotated() { self.dims.div_ceil(32) + 1 } else { 0 }
    }

    /// A bound on the relative error of a float32 sum over the coordinates, in any order.
    pub fn rounding(&self) -> f32 {
        f32::EPSILON * (self.dims + 16) as f32 / 2.0
    }

    pub fn embed(&self, vector: &[f32]) -> Option<Item> {
        let length = length(vector);
        match self.metric {
            Metric::Cosine if length == 0.0 => None,
            Metric::Cosine => Some(self.embed_scaled(vector, length, 1.0 / length)),
            _ => Some(self.embed_scaled(vector, length, self.scale)),
        }
    }

    /// Rotates in float64, so that a vector far from the origin loses no more than it had.
    /// A vector that float32 cannot work with gets an infinite error, and so is always checked.
    pub fn embed_scaled(&self, vector: &[f32], length: f64, scale: f64) -> Item {
        let too_long = length * scale > LARGEST;
        let scale = if too_long { LARGEST / length } else { scale };
        let mut wide: Vec<f64> = vector.iter().map(|x| f64::from(*x) * scale).collect();
        if let Some(rotation) = &self.rotation {
            rotation.apply(&mut wide);
        }
        let operator_fails = self.float32
            && matches!(self.metric, Metric::Cosine | Metric::InnerProduct)
            && length != 0.0
            && !(1.0 / LARGEST..=LARGEST).contains(&length);
        let coords = wide.iter().map(|x| *x as f32).collect();
        let error = match too_long || operator_fails {
            true => f32::INFINITY,
            false if !self.is_rotated() => UNDERFLOW,
            false => (length * scale) as f32 * f32::EPSILON / 2.0 + UNDERFLOW,
        };
        Item { coords, error, words: Vec::new() }
    }

    /// The length of an offset under the norm that the index bounds.
    pub fn norm(&self, offset: &[f32], squared: f32, largest: f32) -> f32 {
        match self.metric {
            Metric::L1 => floats::l1_length(offset),
            Metric::LInf => largest,
            _ => squared.sqrt(),
        }
    }

    /// The distance, under that norm, from an offset to the coordinates of a code.
    pub fn distance_to_code(&self, offset: &[f32], bytes: &[u8], step: f32) -> f32 {
        match self.metric {
            Metric::L1 => floats::l1_to_code(offset, bytes, step),
            Metric::LInf => floats::linf_to_code(offset, bytes, step),
            _ => floats::squared_to_code(offset, bytes, step).sqrt(),
        }
    }

    /// How far from the origin the row of a code can be.
    pub fn radius(&self, head: Head) -> f32 {
        let length = if self.is_rotated() { head.size.sqrt() } else { head.size };
        length * (1.0 + self.rounding()) + head.slack
    }

    pub fn encode(&self, item: &Item, origin: &[f32], sketch: &mut [u8], code: &mut [u8]) {
        let mut offset = item.coords.clone();
        let (squared, largest) = floats::offset(&item.coords, origin, &mut offset);
        let norm = self.norm(&offset, squared, largest);
        let mut head = code::round(&offset, largest, code);
        let missed = self.distance_to_code(&offset, &code[HEAD..], head.step);
        head.slack =
            (item.error + missed) * (1.0 + self.rounding()) + 2.0 * f32::EPSILON * norm + UNDERFLOW;
        if self.is_rotated() {
            let (factors, signs) =
                sketch.as_chunks_mut().0.split_last_mut().expect("a sketch has factors");
            floats::signs(&offset, signs);
            let fit = floats::l1_length(&offset) / (norm * (self.dims as f32).sqrt());
            *factors = Factors { length: norm, fit }.pack().to_ne_bytes();
        } else {
            head.size = norm + missed;
        }
        head.write(code);
    }

    /// The error carries over, so a row that is stored again needs no read of the table.
    pub fn decode(&self, origin: &[f32], code: &[u8]) -> Item {
        let coords = code::restore(origin, code);
        let head = Head::read(code);
        let size = match self.metric {
            Metric::L1 => floats::l1_length(&coords),
            Metric::LInf => coords.iter().fold(0.0, |most, x| x.abs().max(most)),
            _ => length(&coords) as f32,
        };
        let error = head.slack + f32::EPSILON * (size / 2.0 + self.radius(head));
        Item { coords, error, words: Vec::new() }
    }
}

vectorised! {
    pub fn length(vector: &[f32]) -> f64 {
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
