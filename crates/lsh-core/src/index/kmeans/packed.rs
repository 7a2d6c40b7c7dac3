//! Points rounded to 16 bits a coordinate, and laid out so that a query meets 16 of them at a time.

use crate::index::quantizer::residual::step_for;
use crate::math::kernel::{Kernels, LANES, Pair, Sums, Tile, Together, floats};
use bytemuck::Zeroable;
use std::ops::Range;

/// The norm of a rounded residual. By Cauchy–Schwarz, no product of two can overflow.
const NORM: f32 = 32_000.0;
/// What float32 may lose of a score, as a fraction of the query's squared residual.
const CANCELLATION: f32 = 16.0 * f32::EPSILON;

/// The residuals of some points from an origin, which all that they are compared with share.
pub struct Rounded {
    /// Pairs to a point. An odd coordinate is paired with a zero.
    width: usize,
    pairs: Vec<Pair>,
    pub scales: Vec<Scale>,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Scale {
    /// What one unit of a rounded coordinate stands for.
    pub step: f32,
    /// The squared norm of the residual.
    pub squared: f32,
}

impl Rounded {
    pub fn new(points: &[&[f32]], origin: &[f32]) -> Self {
        let (width, mut residual) = (origin.len().div_ceil(2), vec![0.0; origin.len()]);
        let mut pairs = vec![[0; 2]; width * points.len()];
        let round = |(point, pairs): (&&[f32], &mut [Pair])| {
            let squared = floats::offset(point, origin, &mut residual).0;
            let step = step_for(squared.sqrt(), NORM);
            floats::round_to_i16(&residual, 1.0 / step, pairs.as_flattened_mut());
            Scale { step, squared }
        };
        let scales = points.iter().zip(pairs.chunks_exact_mut(width)).map(round).collect();
        Self { width, pairs, scales }
    }

    fn pairs(&self, point: usize) -> &[Pair] {
        &self.pairs[point * self.width..][..self.width]
    }
}

impl Scale {
    /// The highest score that rounding could give to a point as near as one that scored `score`.
    pub fn tie_limit(self, score: f32) -> f32 {
        let (moved, lost) = (2.0 * self.step, CANCELLATION * self.squared);
        ((score.max(0.0) + lost).sqrt() + 2.0 * moved).powi(2) + lost
    }
}

/// Blocks of 16 points. A spare lane lies infinitely far from every query.
#[derive(Default)]
pub struct PackedCentroids {
    tiles: Vec<Tile>,
    pub scales: Vec<Scales>,
}

/// The scales of a block's points, as they were rounded.
#[repr(align(64))]
pub struct Scales {
    pub steps: [f32; LANES],
    pub squares: [f32; LANES],
}

impl PackedCentroids {
    /// Adds a block of up to 16 points.
    pub fn push(&mut self, points: &Rounded) {
        let mut scales = Scales { steps: [0.0; LANES], squares: [f32::INFINITY; LANES] };
        let start = self.tiles.len();
        self.tiles.resize(start + points.width, Tile::zeroed());
        for (lane, Scale { step, .. }) in points.scales.iter().enumerate() {
            let pairs = points.pairs(lane);
            let units: i64 = pairs.as_flattened().iter().map(|unit| i64::from(*unit).pow(2)).sum();
            (scales.steps[lane], scales.squares[lane]) = (*step, units as f32 * step * step);
            for (tile, pair) in self.tiles[start..].iter_mut().zip(pairs) {
                tile.0[lane] = *pair;
            }
        }
        self.scales.push(scales);
    }

    /// The products of each of some `blocks` with the queries at `which`.
    #[inline]
    pub fn multiply<'s>(
        &self,
        blocks: Range<usize>,
        (queries, which): (&Rounded, Together<usize>),
        room: &'s mut Vec<Together<Sums>>,
    ) -> &'s [Together<Sums>] {
        room.resize(room.len().max(blocks.len()), Zeroable::zeroed());
        let (tiles, sums) = (
            &self.tiles[blocks.start * queries.width..blocks.end * queries.width],
            &mut room[..blocks.len()],
        );
        Kernels::current().tile_dots(which.map(|query| queries.pairs(query)), tiles, sums);
        sums
    }
}
