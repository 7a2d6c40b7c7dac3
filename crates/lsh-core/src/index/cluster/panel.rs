//! Points rounded to 16 bits a coordinate, and laid out so that a query meets 16 of them at a time.

use crate::index::codec::code::step_for;
use crate::kernel::{Kernels, LANES, Tile, floats};
use bytemuck::Zeroable;

/// The length of a rounded offset. By Cauchy–Schwarz, no product of two can overflow.
const LENGTH: f32 = 32_000.0;
/// What float32 may lose of a score, as a share of the query's squared offset.
const CANCELLATION: f32 = 16.0 * f32::EPSILON;

/// A point's offset from an origin that all the points it is compared with share.
#[derive(Default)]
pub struct Rounded {
    offset: Vec<f32>,
    /// With a zero at the end if they are odd in number.
    coords: Vec<i16>,
    /// The length that one unit of `coords` stands for.
    pub step: f32,
    pub squared: f32,
}

impl Rounded {
    pub fn set(&mut self, point: &[f32], origin: &[f32]) {
        self.offset.resize(point.len(), 0.0);
        self.coords.resize(point.len().next_multiple_of(2), 0);
        self.squared = floats::offset(point, origin, &mut self.offset).0;
        self.step = step_for(self.squared.sqrt(), LENGTH);
        floats::round_to_i16(&self.offset, 1.0 / self.step, &mut self.coords);
    }

    /// The highest score that rounding could give to a point as near as one that scored `score`.
    pub fn blur(&self, score: f32) -> f32 {
        let (moved, lost) = (2.0 * self.step, CANCELLATION * self.squared);
        ((score.max(0.0) + lost).sqrt() + 2.0 * moved).powi(2) + lost
    }

    fn pairs(&self) -> &[[i16; 2]] {
        self.coords.as_chunks().0
    }
}

/// Blocks of 16 points. A spare lane lies infinitely far from every query.
#[derive(Default)]
pub struct Panel {
    tiles: Vec<Tile>,
    pub heads: Vec<Heads>,
}

#[repr(align(64))]
pub struct Heads {
    pub steps: [f32; LANES],
    pub squares: [f32; LANES],
}

impl Panel {
    pub fn blocks(&self) -> u32 {
        self.heads.len() as u32
    }

    /// Adds a block of up to 16 points.
    pub fn push<'p>(&mut self, points: impl Iterator<Item = &'p [f32]>, origin: &[f32]) {
        let mut heads = Heads { steps: [0.0; LANES], squares: [f32::INFINITY; LANES] };
        let (start, mut rounded) = (self.tiles.len(), Rounded::default());
        self.tiles.resize(start + origin.len().div_ceil(2), Tile::zeroed());
        for (lane, point) in points.enumerate() {
            rounded.set(point, origin);
            let units: i32 = rounded.coords.iter().map(|unit| i32::from(*unit).pow(2)).sum();
            heads.steps[lane] = rounded.step;
            heads.squares[lane] = units as f32 * rounded.step * rounded.step;
            for (tile, pair) in self.tiles[start..].iter_mut().zip(rounded.pairs()) {
                tile.0[lane] = *pair;
            }
        }
        self.heads.push(heads);
    }
}

/// The products of `Q` queries with some blocks of a panel. Queries that go together share the
/// loads of its tiles, which are what the time goes on.
#[derive(Default)]
pub struct Products<const Q: usize> {
    queries: Vec<[[i16; 2]; Q]>,
    sums: Vec<[[i32; LANES]; Q]>,
}

impl<const Q: usize> Products<Q> {
    pub fn set(&mut self, queries: &[Rounded; Q], panel: &Panel, blocks: &[u32]) {
        self.queries.resize(queries[0].pairs().len(), [[0; 2]; Q]);
        for (which, query) in queries.iter().enumerate() {
            self.queries.iter_mut().zip(query.pairs()).for_each(|(all, pair)| all[which] = *pair);
        }
        self.sums.resize(blocks.len(), [[0; LANES]; Q]);
        Kernels::current().tile_dots(&self.queries, &panel.tiles, blocks, &mut self.sums);
    }

    /// Those of one query.
    pub fn of(&self, which: usize) -> Sums<'_> {
        self.sums.as_flattened()[which..].iter().step_by(Q)
    }
}

pub type Sums<'a> = std::iter::StepBy<std::slice::Iter<'a, [i32; LANES]>>;
