//! The sketches that stand for rows in tables and in the filter.
//!
//! A sketch is one of three things. Under `Family::Folded` its Hamming distance never exceeds the
//! value's. Under `Family::Coordinates` it is a few of the value's own coordinates. Under the rest,
//! each bit is a separate random hash, which differs between two rows within the radius with at
//! most a known chance.
//!
//! The random hashes are those of `crate::lsh` in name and in law, but not in code. Those fill
//! stored keys and bound their own rounding for exact probes. These are never stored, so they take
//! the cheapest way to hundreds of bits a row, and fit themselves to the sample.

mod directions;
mod own;
mod projected;
mod sampled;
mod space;

pub use projected::MOST_STRIPES;
pub use space::{Axis, Space, unit_scale};

use crate::math::random::Random;
use crate::{Bits, Point};
use projected::ROUNDING;
use std::f64::consts::PI;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Family {
    /// The value's words, XORed together where they do not fit.
    Folded,
    /// The coordinates that vary most, two to a word. Then, if `cell_axes` is not 0, the row's cell
    /// in each of `cell_axes + 1` grids on the first of them.
    Coordinates { cell_axes: usize },
    /// The side of a random plane through the origin.
    Hyperplane,
    /// The parity of the stripe, of this width, along a random direction.
    PStable { width: f64 },
    /// The parity of the stripe, of this width, along a random coordinate.
    Grid { width: f64 },
    /// The XOR of this many random bits of the value, or of a vector's unary code.
    BitSampling { xor: usize },
    /// One bit of the least hash of a set bit.
    MinHash,
}

impl Family {
    pub fn name(self) -> &'static str {
        match self {
            Self::Folded => "own bits",
            Self::Coordinates { .. } => "own coordinates",
            Self::Hyperplane => "hyperplane",
            Self::PStable { .. } => "pstable",
            Self::Grid { .. } => "grid",
            Self::BitSampling { .. } => "bit_sampling",
            Self::MinHash => "minhash",
        }
    }

    /// The most that the chance can be of one bit differing between matching rows, for the
    /// families whose bits are random.
    pub fn differ_chance(self, space: &Space) -> Option<f64> {
        let reach = space.reach;
        Some(match self {
            Self::Folded | Self::Coordinates { .. } => return None,
            Self::Hyperplane => 2.0 * libm::asin((reach / 2.0).min(1.0)) / PI,
            // The mean gap between the projections, in stripes. The parity differs only if an edge
            // falls in that gap.
            Self::PStable { width } => (2.0 / PI).sqrt() * reach / width + ROUNDING,
            Self::Grid { width } => reach / width,
            Self::BitSampling { xor } => {
                let one = reach / space.extent();
                if one < 0.5 { (1.0 - libm::pow(1.0 - 2.0 * one, xor as f64)) / 2.0 } else { 1.0 }
            }
            Self::MinHash => reach / 2.0,
        })
    }
}

/// Fills a sketch from a value.
pub type Sketcher = Box<dyn FnMut(Point, &mut [u64])>;

/// The sketcher of `words` words, not counting any cells.
pub fn sketcher(family: Family, words: usize, space: &Space) -> Sketcher {
    let (bits, random) = (64 * words, Random::new(space.seed, "join sketch"));
    match family {
        Family::Folded => on_bits(own::fold),
        Family::Coordinates { cell_axes } => own::coordinates(words, cell_axes, space),
        Family::Hyperplane => projected::hyperplane(bits, space, random),
        Family::PStable { width } => projected::pstable(bits, width, space, random),
        Family::Grid { width } => sampled::grid(bits, width, space, random),
        Family::BitSampling { xor } if space.shape.metric.on_bits() => {
            sampled::string_bits(bits, xor, space, random)
        }
        Family::BitSampling { xor } => sampled::unary_code_bits(bits, xor, space, random),
        Family::MinHash => sampled::minhash(bits, random),
    }
}

fn on_vector(mut sketch: impl FnMut(&[f32], &mut [u64]) + 'static) -> Sketcher {
    Box::new(move |point, out| match point {
        Point::Vector(coords) => sketch(coords, out),
        Point::Bits(_) => unreachable!("rows are checked against the metric"),
    })
}

fn on_bits(mut sketch: impl FnMut(Bits, &mut [u64]) + 'static) -> Sketcher {
    Box::new(move |point, out| match point {
        Point::Bits(bits) => sketch(bits, out),
        Point::Vector(_) => unreachable!("rows are checked against the metric"),
    })
}

#[inline(always)]
fn pack(sketch: &mut [u64], bit: impl Fn(usize) -> bool) {
    for (index, word) in sketch.iter_mut().enumerate() {
        *word = (0..64).fold(0, |word, place| word | u64::from(bit(64 * index + place)) << place);
    }
}

/// Whether the whole number nearest to `stripes` is odd. Adding 1.5 × 2⁵² leaves that number in
/// the last bits, which vectorises where a cast does not.
#[inline(always)]
fn odd(stripes: f64) -> bool {
    (stripes.clamp(-1e15, 1e15) + (3u64 << 51) as f64).to_bits() & 1 == 1
}
