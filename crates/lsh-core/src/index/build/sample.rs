//! Draws the rows that a build learns its anchors from, in one pass over a table of unknown size.

use crate::family::Family;
use crate::index::Options;
use crate::random::Random;
use crate::{Bits, Point, Result};

/// The share of the rows that is drawn, and the fewest that are.
const SHARE: f64 = 1.0 / 6.0;
const FEWEST: usize = 4096;
/// Keyed tables only take their scale from the sample.
pub const ENOUGH_FOR_KEYS: usize = 2048;

/// A copy of a value.
#[derive(Debug, Clone)]
pub enum Owned {
    Vector(Box<[f32]>),
    Bits(Box<[u8]>, usize),
}

impl Owned {
    pub fn new(point: Point) -> Self {
        match point {
            Point::Vector(vector) => Self::Vector(vector.into()),
            Point::Bits(bits) => Self::Bits(bits.bytes.into(), bits.len),
        }
    }

    pub fn point(&self) -> Point<'_> {
        match self {
            Self::Vector(vector) => Point::Vector(vector),
            Self::Bits(bytes, len) => Point::Bits(Bits { bytes, len: *len }),
        }
    }

    /// The most memory that a value like this takes, as it is or as coordinates.
    pub fn footprint(point: Point) -> usize {
        128 + match point {
            Point::Vector(vector) => 4 * vector.len(),
            Point::Bits(bits) => bits.bytes.len().max(4 * bits.len.min(4096)),
        }
    }
}

/// Each row draws a ticket, and is kept while its ticket is under a bar that only falls.
#[derive(Debug)]
pub struct Sampler {
    random: Random,
    memory: usize,
    /// The most rows to keep. The first row sets it.
    most: usize,
    pub(super) rows: usize,
    kept: Vec<(f64, Owned)>,
    options: Options,
}

impl Sampler {
    /// `memory` is the whole build's, in bytes.
    pub fn new(options: Options, memory: usize) -> Self {
        let random = Random::new(options.seed, "index sample");
        Self { random, memory, most: usize::MAX, rows: 0, kept: Vec::new(), options }
    }

    fn bar(&self) -> f64 {
        let rows = self.rows as f64;
        (FEWEST as f64 / rows).max(SHARE).min(self.most as f64 / rows)
    }

    /// Counts a row that is not NULL. If it is drawn, `keep` must be given its value and ticket.
    pub fn draw(&mut self) -> Option<f64> {
        self.rows += 1;
        Some(self.random.uniform()).filter(|ticket| *ticket < self.bar())
    }

    pub fn keep(&mut self, ticket: f64, point: Point) -> Result<()> {
        match self.kept.first() {
            Some((_, first)) => point.expect_dims(first.point().dims())?,
            None => {
                let fits = (self.memory * 3 / 8 / Owned::footprint(point)).max(64);
                let keyed = self.options.family_for(point.dims()) != Family::Voronoi;
                self.most = if keyed { fits.min(ENOUGH_FOR_KEYS) } else { fits };
            }
        }
        self.kept.try_reserve(1)?;
        self.kept.push((ticket, Owned::new(point)));
        if self.kept.len() as f64 > 1.125 * self.bar() * self.rows as f64 + 32.0 {
            self.drop_over_bar();
        }
        Ok(())
    }

    fn drop_over_bar(&mut self) {
        let lowest = self.kept.iter().map(|(ticket, _)| *ticket).fold(1.0, f64::min);
        let bar = self.bar();
        self.kept.retain(|(ticket, _)| *ticket < bar || *ticket == lowest);
    }

    /// The sample, in random order. It is empty only if no row was counted.
    pub(super) fn finish(mut self) -> Vec<Owned> {
        self.drop_over_bar();
        self.kept.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        self.kept.into_iter().map(|(_, value)| value).collect()
    }
}
