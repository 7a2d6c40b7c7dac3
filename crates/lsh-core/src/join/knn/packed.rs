//! Lower bounds on the squared distances between many points, from products of rounded matrices.
//!
//! The index's k-means scores its centroids in the same way, but has no use for a bound.

use super::bytes;
use crate::math::cancel;
use crate::math::kernel::{Kernels, LANES, Pair, Sums, TOGETHER, Tile, Together, floats, prefetch};
use crate::vectorised;
use bytemuck::Zeroable;
use std::array::from_fn;

/// The norm of a rounded point. By Cauchy–Schwarz, no product of two can overflow.
const NORM: f32 = 32_000.0;
/// A shorter point is rounded as if it had this norm, whose square is still a normal float32.
const LEAST_NORM: f32 = 1e-15;

/// The most that a computed squared distance errs by, over the sum of the two squared norms.
///
/// Rounding moves a point by at most √d / 2 steps, and the rest is for the sums in float32.
fn error_fraction(dims: usize) -> f32 {
    2.1 * ((dims as f32).sqrt() / 2.0 + 1.0) / NORM + (dims / LANES + 32) as f32 * f32::EPSILON
}

/// How finely points are rounded.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Precision {
    /// To 16 bits a coordinate. The bounds never fail.
    Fine,
    /// To a byte, whose products take half the time. The bounds allow for only the usual errors.
    Coarse,
}

#[derive(Clone, Copy)]
struct Scale {
    /// What one unit of a rounded coordinate stands for.
    step: f32,
    /// The squared norm, less the point's part of the error.
    least: f32,
    /// That part.
    error: f32,
    /// What [`bytes::dots`] adds to each product with this point as the query.
    excess: i32,
}

fn round(coords: &[f32], precision: Precision, pairs: &mut [Pair]) -> Scale {
    let squared = floats::dot(coords, coords);
    let norm = squared.sqrt().max(LEAST_NORM);
    let (step, error, excess) = match precision {
        Precision::Fine => {
            floats::round_to_i16(coords, NORM / norm, pairs.as_flattened_mut());
            (norm / NORM, error_fraction(coords.len()) * norm * norm, 0)
        }
        Precision::Coarse => {
            let (step, excess) = bytes::round(coords, norm, bytemuck::cast_slice_mut(pairs));
            // Between points of one norm, the two parts add up to 2.4 standard errors.
            (step, step * norm, excess)
        }
    };
    Scale { step, least: squared - error, error, excess }
}

/// Rounded points, one after another.
pub struct Rounded {
    precision: Precision,
    /// Pairs to a point, the last filled with zeros. A coarse pair holds four coordinates.
    width: usize,
    pairs: Vec<Pair>,
    scales: Vec<Scale>,
}

impl Rounded {
    pub const fn point_bytes(dims: usize) -> usize {
        2 * dims.next_multiple_of(2) + size_of::<Scale>()
    }

    /// `write` gives the coordinates of each point in turn.
    pub fn new(
        dims: usize,
        precision: Precision,
        count: usize,
        mut write: impl FnMut(usize, &mut [f32]),
    ) -> Self {
        let (width, mut coords) =
            (dims.div_ceil(if precision == Precision::Fine { 2 } else { 4 }), vec![0.0; dims]);
        let mut pairs = vec![[0; 2]; width * count];
        let scales = pairs.chunks_exact_mut(width).enumerate().map(|(point, pairs)| {
            cancel::check();
            write(point, &mut coords);
            round(&coords, precision, pairs)
        });
        Self { precision, width, scales: scales.collect(), pairs }
    }

    #[inline]
    fn pairs(&self, point: usize) -> &[Pair] {
        &self.pairs[point * self.width..][..self.width]
    }
}

/// Rounded points in blocks of 16, so that one instruction serves a whole block.
pub struct PackedPoints {
    precision: Precision,
    len: usize,
    tiles: Vec<Tile>,
    steps: Vec<f32>,
    leasts: Vec<f32>,
    errors: Vec<f32>,
}

impl PackedPoints {
    pub fn new(points: &Rounded) -> Self {
        let (len, width) = (points.scales.len(), points.width);
        let mut tiles = vec![Tile::zeroed(); len.div_ceil(LANES) * width];
        for (block, tiles) in tiles.chunks_exact_mut(width).enumerate() {
            for (lane, point) in (0..LANES).zip(block * LANES..len) {
                tiles
                    .iter_mut()
                    .zip(points.pairs(point))
                    .for_each(|(tile, pair)| tile.0[lane] = *pair);
            }
        }
        if points.precision == Precision::Coarse {
            bytes::make_unsigned(&mut tiles);
        }
        let column = |part: fn(&Scale) -> f32| {
            let mut values: Vec<f32> = points.scales.iter().map(part).collect();
            values.resize(len.next_multiple_of(LANES), 0.0);
            values
        };
        let (steps, leasts) = (column(|scale| scale.step), column(|scale| scale.least));
        Self {
            precision: points.precision,
            len,
            tiles,
            steps,
            leasts,
            errors: column(|scale| scale.error),
        }
    }

    /// The most that the squared distance can be, where `score` is the least.
    pub fn upper_bound(
        &self,
        point: usize,
        (queries, query): (&Rounded, usize),
        score: f32,
    ) -> f32 {
        score + 2.0 * (self.errors[point] + queries.scales[query].error)
    }

    /// Calls `take` with each of the queries at `which`, and with its *scores*: a lower bound on
    /// its squared distance from each point.
    pub fn score(&self, queries: &Rounded, which: &[u32], mut take: impl FnMut(usize, &mut [f32])) {
        assert_eq!(self.precision, queries.precision);
        let mut sums = vec![Together::<Sums>::zeroed(); self.len.div_ceil(LANES)];
        let mut scores = vec![[0.0; LANES]; sums.len()];
        for (number, group) in which.chunks(TOGETHER).enumerate() {
            cancel::check();
            for later in which.iter().skip((number + 1) * TOGETHER).take(TOGETHER) {
                let lines = queries.pairs(*later as usize).iter().step_by(16).take(16);
                lines.for_each(|pair| prefetch(pair.as_ptr().cast()));
            }
            let together: Together<usize> =
                from_fn(|slot| group[slot.min(group.len() - 1)] as usize);
            let pairs = together.map(|query| queries.pairs(query));
            match self.precision {
                Precision::Fine => Kernels::current().tile_dots(pairs, &self.tiles, &mut sums),
                Precision::Coarse => {
                    let excesses = together.map(|query| queries.scales[query].excess);
                    bytes::dots(pairs, excesses, &self.tiles, &mut sums);
                }
            }
            for (slot, query) in group.iter().map(|query| *query as usize).enumerate() {
                lower_bounds(self, queries.scales[query], &sums, slot, &mut scores);
                take(query, &mut scores.as_flattened_mut()[..self.len]);
            }
        }
    }
}

vectorised! {
    fn lower_bounds(
        points: &PackedPoints,
        query: Scale,
        sums: &[Together<Sums>],
        slot: usize,
        out: &mut [[f32; LANES]],
    ) {
        let scales = points.steps.as_chunks::<LANES>().0.iter().zip(points.leasts.as_chunks::<LANES>().0);
        for ((out, sums), (steps, leasts)) in out.iter_mut().zip(sums).zip(scales) {
            let (sums, twice_step, mut scores) = (sums[slot], 2.0 * query.step, [0.0; LANES]);
            for i in 0..LANES {
                scores[i] = query.least + leasts[i] - sums[i] as f32 * twice_step * steps[i];
            }
            *out = scores;
        }
    }
}
