//! Draws the rows that a build learns its anchors from, in one pass over a table of unknown size.

use crate::index::Options;
use crate::index::codec::Codec;
use crate::index::workers::Workers;
use crate::lsh::Family;
use crate::math::random::Random;
use crate::{Bits, Point, Result};
use std::iter::from_fn;

/// The share of the rows that is drawn, and the fewest that are.
const SHARE: f64 = 1.0 / 6.0;
const FEWEST: usize = 4096;
/// Keyed tables only take their scale from the sample.
const ENOUGH_FOR_KEYS: usize = 2048;
/// Values that a thread embeds at a time.
const RUN: usize = 32;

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
    rows: usize,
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

    /// `None` if no row was counted.
    pub(super) fn finish(mut self) -> Option<Sample> {
        self.drop_over_bar();
        (!self.kept.is_empty()).then_some(Sample { kept: self.kept, rows: self.rows })
    }
}

pub struct Sample {
    /// In the table's order, which is also their order in memory.
    kept: Vec<(f64, Owned)>,
    /// The rows that it was drawn from.
    pub rows: usize,
}

impl Sample {
    /// Enough values to settle a shape from, in random order.
    pub fn few(&self) -> Vec<Point<'_>> {
        let mut few: Vec<&(f64, Owned)> = self.kept.iter().collect();
        if few.len() > ENOUGH_FOR_KEYS {
            few.select_nth_unstable_by(ENOUGH_FOR_KEYS, |a, b| a.0.total_cmp(&b.0));
            few.truncate(ENOUGH_FOR_KEYS);
        }
        few.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        few.into_iter().map(|(_, value)| value.point()).collect()
    }

    pub fn len(&self) -> usize {
        self.kept.len()
    }

    /// The coordinates of the values that have distances, end to end in some runs.
    pub fn embed(self, codec: &Codec, workers: &Workers) -> Vec<Vec<f32>> {
        let mut values = self.kept.into_iter().map(|(_, value)| value).peekable();
        let runs = from_fn(|| values.peek().is_some().then(|| values.by_ref().take(RUN).collect()));
        workers.map(runs.collect(), |run: Vec<Owned>| {
            let mut coords = Vec::new();
            for item in run.into_iter().filter_map(|value| codec.embed(value.point())) {
                coords.reserve_exact(RUN * item.coords.len() - coords.len());
                coords.extend_from_slice(&item.coords);
            }
            coords
        })
    }
}
