//! The sketches that stand for rows in tables and in the filter.
//!
//! A sketch is one of three things. Under `SketchKind::Folded` its Hamming distance never exceeds
//! the value's. Under `SketchKind::Coordinates` it is a few of the value's own coordinates. Under
//! the rest, each bit is a separate random hash, which differs between two rows within the radius
//! with at most a known chance.
//!
//! The random hashes belong to the families of `crate::lsh`, and collide with the chances given
//! there. MinHash runs the same code too. The other families' code there is pinned by stored keys,
//! and bounds its rounding for exact probes. Sketches are never stored, so they take the cheapest
//! way to hundreds of bits a row, and fit themselves to the sample.

mod directions;
mod fit;
mod own;
mod projected;
mod sampled;

pub use fit::{AxisSpread, SketchFit, unit_scale};
pub use projected::MOST_STRIPES;

use crate::lsh::{Collision, Family};
use crate::math::random::Random;
use crate::{Bits, Point, ValueKind};
use projected::ROUNDING;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum SketchKind {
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
    /// The same for a set, whose row holds the bits as its signature.
    Signature,
}

impl SketchKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Folded => "own bits",
            Self::Coordinates { .. } => "own coordinates",
            Self::Hyperplane => Family::Hyperplane.name(),
            Self::PStable { .. } => Family::PStable.name(),
            Self::Grid { .. } => Family::Grid.name(),
            Self::BitSampling { .. } => Family::BitSampling.name(),
            Self::MinHash | Self::Signature => Family::MinHash.name(),
        }
    }

    /// The most that the chance can be of one bit differing between matching rows, for the
    /// families whose bits are random.
    pub fn differ_chance(self, fit: &SketchFit) -> Option<f64> {
        let radius = fit.radius;
        let parted = |hash: Collision, distance: f64| 1.0 - hash.chance(distance);
        Some(match self {
            Self::Folded | Self::Coordinates { .. } => return None,
            // The radius is a chord, and half its square is the cosine distance.
            Self::Hyperplane => parted(Collision::Hyperplane, radius * radius / 2.0),
            // A parity differs only if the stripes do.
            Self::PStable { width } => parted(Collision::Gaussian { width }, radius) + ROUNDING,
            Self::Grid { width } => parted(Collision::Grid { width, axes: 1 }, radius),
            Self::BitSampling { xor } => {
                let one = parted(Collision::BitSampling { extent: fit.extent() }, radius);
                if one < 0.5 { (1.0 - libm::pow(1.0 - 2.0 * one, xor as f64)) / 2.0 } else { 1.0 }
            }
            // Two different hashes agree in one bit half the time.
            Self::MinHash | Self::Signature => parted(Collision::MinHash, radius) / 2.0,
        })
    }
}

/// Fills a sketch from a value.
pub type JoinSketcher = Box<dyn FnMut(Point, &mut [u64])>;

/// The sketcher of `words` words, not counting any cells.
pub fn sketcher(kind: SketchKind, words: usize, fit: &SketchFit) -> JoinSketcher {
    let (bits, random) = (64 * words, Random::new(fit.seed, "join sketch"));
    match kind {
        SketchKind::Folded => of_bits(own::fold),
        SketchKind::Coordinates { cell_axes } => own::coordinates(words, cell_axes, fit),
        SketchKind::Hyperplane => projected::hyperplane(bits, fit, random),
        SketchKind::PStable { width } => projected::pstable(bits, width, fit, random),
        SketchKind::Grid { width } => sampled::grid(bits, width, fit, random),
        SketchKind::BitSampling { xor } => match fit.format.kind {
            ValueKind::Vector => sampled::unary_code_bits(bits, xor, fit, random),
            ValueKind::Bits => sampled::string_bits(bits, xor, fit, random),
            ValueKind::Set | ValueKind::Sparse => unreachable!("their bits are not sampled"),
        },
        SketchKind::MinHash => sampled::minhash(bits, random),
        SketchKind::Signature => {
            of_bits(|bits, sketch| bytemuck::cast_slice_mut(sketch).copy_from_slice(bits.bytes))
        }
    }
}

fn of_vector(mut sketch: impl FnMut(&[f32], &mut [u64]) + 'static) -> JoinSketcher {
    Box::new(move |point, out| sketch(point.expect_vector(), out))
}

fn of_bits(mut sketch: impl FnMut(Bits, &mut [u64]) + 'static) -> JoinSketcher {
    Box::new(move |point, out| sketch(point.expect_bits(), out))
}

#[inline(always)]
fn pack(sketch: &mut [u64], bit: impl Fn(usize) -> bool) {
    for (index, word) in sketch.iter_mut().enumerate() {
        *word = (0..64)
            .fold(0, |word, position| word | u64::from(bit(64 * index + position)) << position);
    }
}

/// Whether the whole number nearest to `stripes` is odd. Adding 1.5 × 2⁵² leaves that number in
/// the last bits, which vectorises where a cast does not.
#[inline(always)]
fn odd(stripes: f64) -> bool {
    (stripes.clamp(-1e15, 1e15) + (3u64 << 51) as f64).to_bits() & 1 == 1
}
