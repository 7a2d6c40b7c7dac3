//! The sketches that stand for rows in tables and in the filter.
//!
//! A sketch is one of three things. Under `Family::Folded` its Hamming distance never exceeds the
//! value's. Under `Family::Coordinates` it is a few of the value's own coordinates. Under the rest,
//! each bit is a separate random hash, which differs between two rows within the radius with at
//! most a known chance.

use super::sample::{Axis, length, unit_scale};
use super::{directions::Directions, mix, rows::Shape};
use crate::{Bits, Metric, Point, random::Random, vectorised};
use std::f64::consts::PI;

/// Offsets from the centre are cut to this many stripes, so that a projection is rounded by less
/// than `ROUNDING` of a stripe. Cutting brings no two rows further apart.
pub const MOST_STRIPES: f64 = 1000.0;
const ROUNDING: f64 = 1e-3;
/// The same for the steps of a grid, which are counted in `f64`.
const MOST_STEPS: f64 = 1e9;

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

/// All that sketching needs to know besides the family.
pub struct Space {
    pub shape: Shape,
    /// A bound on the distance between matching rows as sketches see them, rounding included: by
    /// L2 between unit vectors for cosine, and otherwise by the join's metric.
    pub reach: f64,
    pub axes: Vec<Axis>,
    pub seed: i64,
}

impl Space {
    /// The length of the unary code, in the units of the metric.
    pub fn extent(&self) -> f64 {
        match self.shape.metric {
            Metric::Hamming => self.shape.dims as f64,
            _ => self.axes.iter().map(|axis| axis.high - axis.low).sum(),
        }
    }

    /// The root mean square of the L2 distance between sampled rows.
    pub fn diameter(&self) -> f64 {
        (2.0 * self.axes.iter().map(|axis| axis.variance).sum::<f64>()).sqrt()
    }

    /// The step between the shifted grids. Matching rows are at most one step apart on each axis.
    pub fn cell_step(&self) -> f64 {
        (self.reach * 1.0001).max(self.diameter() / MOST_STEPS).clamp(1e-60, 1e60)
    }

    /// What kept coordinates are multiplied by, so that their squares neither overflow nor vanish.
    /// It is a power of two, which rounds nothing.
    pub fn magnification(&self) -> f64 {
        libm::scalbn(1.0, -libm::frexp(self.diameter()).1)
    }

    /// Draws `count` coordinates, each with a chance in proportion to its weight.
    fn draw_axes(&self, count: usize, random: &mut Random, weight: fn(&Axis) -> f64) -> Vec<usize> {
        let running = |sum: &mut f64, axis| {
            *sum += weight(axis);
            Some(*sum)
        };
        let sums: Vec<f64> = self.axes.iter().scan(0.0, running).collect();
        let last = sums.len() - 1;
        let draw = |_| {
            let target = random.uniform() * sums[last];
            sums.partition_point(|sum| *sum < target).min(last)
        };
        (0..count).map(draw).collect()
    }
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
    let mut random = Random::new(space.seed, "join sketch");
    let (metric, bits) = (space.shape.metric, 64 * words);
    match family {
        Family::Folded => on_bits(fold),
        Family::Coordinates { cell_axes } => coordinates(words, cell_axes, space),
        Family::Hyperplane | Family::PStable { .. } => projections(family, bits, space, random),
        Family::Grid { width } => {
            let axes = space.draw_axes(bits, &mut random, |axis| axis.variance);
            let origin = |axis: &usize| space.axes[*axis].mean + 2.0 * width * random.uniform();
            let origins: Vec<f64> = axes.iter().map(origin).collect();
            on_vector(move |coords, sketch| {
                pack(sketch, |bit| odd((f64::from(coords[axes[bit]]) - origins[bit]) / width));
            })
        }
        Family::BitSampling { xor } if metric.on_bits() => {
            let places: Vec<_> = (0..bits * xor).map(|_| random.below(space.shape.dims)).collect();
            on_bits(move |value, sketch| {
                let parity = |sum, place: &usize| sum ^ value.get(*place);
                pack(sketch, |bit| places[bit * xor..][..xor].iter().fold(false, parity));
            })
        }
        Family::BitSampling { xor } => {
            let axes = space.draw_axes(bits * xor, &mut random, |axis| axis.high - axis.low);
            let cut = |axis: &usize| {
                let Axis { low, high, .. } = space.axes[*axis];
                // The `f32` at or below the cut parts the same values as the cut does.
                let cut = low + (high - low) * random.uniform();
                if f64::from(cut as f32) > cut { (cut as f32).next_down() } else { cut as f32 }
            };
            let cuts: Vec<f32> = axes.iter().map(cut).collect();
            let axes: Vec<u32> = axes.iter().map(|axis| *axis as u32).collect();
            on_vector(move |coords, sketch| unary_bits(coords, &axes, &cuts, sketch))
        }
        Family::MinHash => {
            let salts: Vec<u32> = (0..bits).map(|_| random.bits() as u32).collect();
            let mut least = vec![0; bits];
            on_bits(move |value, sketch| min_hashes(value.bytes, &salts, &mut least, sketch))
        }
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

/// Bit `i` of the value lands on bit `i % 64` of a word, so a short value fills the low bits.
fn fold(value: Bits, sketch: &mut [u64]) {
    let (words, rest) = value.bytes.as_chunks::<8>();
    let mut last = [0; 8];
    last[..rest.len()].copy_from_slice(rest);
    if let ([word], [], [only]) = (words, rest, &mut *sketch) {
        *only = u64::from_be_bytes(*word).reverse_bits();
        return;
    }
    sketch.fill(0);
    for (bytes, place) in words.iter().chain([&last]).zip((0..sketch.len()).cycle()) {
        sketch[place] ^= u64::from_be_bytes(*bytes).reverse_bits();
    }
}

/// Grid `t` has cells of `cell_axes + 1` steps, shifted by `t` steps on every axis. An axis on
/// which two rows are one step apart parts them in just one grid, so some grid is left that holds
/// both in one cell.
fn coordinates(words: usize, cell_axes: usize, space: &Space) -> Sketcher {
    let mut order: Vec<usize> = (0..space.axes.len()).collect();
    order.sort_by(|a, b| space.axes[*b].variance.total_cmp(&space.axes[*a].variance));
    order.truncate(2 * words);
    let means: Vec<f64> = order[..cell_axes].iter().map(|axis| space.axes[*axis].mean).collect();
    let (metric, step, times) = (space.shape.metric, space.cell_step(), space.magnification());
    on_vector(move |coords, sketch| {
        let scale = unit_scale(metric, coords);
        let scaled = |axis: &usize| f64::from(coords[*axis]) * scale;
        sketch.fill(0);
        let (kept, cells) = sketch.split_at_mut(words);
        for (slot, axis) in bytemuck::cast_slice_mut::<_, f32>(kept).iter_mut().zip(&order) {
            *slot = ((scaled(axis) * times) as f32).clamp(f32::MIN, f32::MAX);
        }
        for (axis, mean) in order.iter().zip(&means) {
            let furthest = 16.0 * MOST_STEPS;
            let steps =
                (((scaled(axis) - mean) / step).clamp(-furthest, furthest) + furthest) as usize;
            let (cell, past) = (steps / (cell_axes + 1), steps % (cell_axes + 1));
            for (shift, key) in cells.iter_mut().enumerate() {
                *key =
                    mix(*key).wrapping_add((cell + usize::from(past + shift > cell_axes)) as u64);
            }
        }
    })
}

fn projections(family: Family, bits: usize, space: &Space, mut random: Random) -> Sketcher {
    let metric = space.shape.metric;
    let mut directions = Directions::new(space.shape.dims, bits, &mut random);
    let Family::PStable { width } = family else {
        return on_vector(move |coords, sketch| {
            signs(directions.project(|padded| unit(coords, padded)), sketch);
        });
    };
    let centre: Vec<f64> = space.axes.iter().map(|axis| axis.mean).collect();
    let shifts: Vec<f64> = (0..bits).map(|_| 2.0 * random.uniform()).collect();
    let mut scratch = centre.clone();
    on_vector(move |coords, sketch| {
        let fill =
            |padded: &mut [f32]| stripes(metric, coords, &centre, width, &mut scratch, padded);
        parities(directions.project(fill), &shifts, sketch);
    })
}

vectorised! {
    fn unit(coords: &[f32], out: &mut [f32]) {
        let scale = unit_scale(Metric::Cosine, coords);
        for (out, x) in out.iter_mut().zip(coords) {
            *out = (f64::from(*x) * scale) as f32;
        }
    }
}

vectorised! {
    /// The offset from the centre, in stripes.
    fn stripes(
        metric: Metric,
        coords: &[f32],
        centre: &[f64],
        width: f64,
        offsets: &mut [f64],
        out: &mut [f32],
    ) {
        let scale = unit_scale(metric, coords);
        for ((offset, x), mean) in offsets.iter_mut().zip(coords).zip(centre) {
            *offset = f64::from(*x) * scale - mean;
        }
        let scale = 1.0 / width.max(length(offsets) / MOST_STRIPES);
        for (out, offset) in out.iter_mut().zip(offsets) {
            *out = (*offset * scale) as f32;
        }
    }
}

vectorised! {
    fn signs(values: &[f32], sketch: &mut [u64]) {
        for (word, values) in sketch.chunks_exact_mut(1).zip(values.as_chunks::<64>().0) {
            pack(word, |bit| values[bit] > 0.0);
        }
    }
}

vectorised! {
    fn parities(values: &[f32], shifts: &[f64], sketch: &mut [u64]) {
        let inputs = values.as_chunks::<64>().0.iter().zip(shifts.as_chunks::<64>().0);
        for (word, (values, shifts)) in sketch.chunks_exact_mut(1).zip(inputs) {
            pack(word, |bit| odd(f64::from(values[bit]) + shifts[bit]));
        }
    }
}

vectorised! {
    fn unary_bits(coords: &[f32], axes: &[u32], cuts: &[f32], sketch: &mut [u64]) {
        sketch.fill(0);
        let inputs = axes.as_chunks::<64>().0.iter().zip(cuts.as_chunks::<64>().0);
        for ((axes, cuts), place) in inputs.zip((0..sketch.len()).cycle()) {
            let picked = axes.map(|axis| coords[axis as usize]);
            let mut word = [0];
            pack(&mut word, |bit| picked[bit] > cuts[bit]);
            sketch[place] ^= word[0];
        }
    }
}

vectorised! {
    fn min_hashes(bytes: &[u8], salts: &[u32], least: &mut [u32], sketch: &mut [u64]) {
        least.fill(u32::MAX);
        for (index, byte) in bytes.iter().enumerate() {
            let mut left = *byte;
            while left != 0 {
                let member = mix(8 * index as u64 + u64::from(left.trailing_zeros()) + 1) as u32;
                left &= left - 1;
                for (least, salt) in least.iter_mut().zip(salts) {
                    let hash = (member ^ salt).wrapping_mul(0x85eb_ca6b);
                    *least = (*least).min((hash ^ hash >> 15).wrapping_mul(0xc2b2_ae35));
                }
            }
        }
        for (word, least) in sketch.chunks_exact_mut(1).zip(least.as_chunks::<64>().0) {
            pack(word, |bit| least[bit] & 1 == 1);
        }
    }
}
