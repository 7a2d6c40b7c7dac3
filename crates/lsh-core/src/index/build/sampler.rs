//! Draws the rows that a build learns its centroids from, in one pass over a table of unknown size.

use crate::index::Options;
use crate::index::quantizer::{self, Quantizer};
use crate::index::router::Routing;
use crate::index::workers::Workers;
use crate::math::random::Random;
use crate::{Owned, Point, Result};
use std::iter::from_fn;

/// The fraction of the rows that is drawn, and the fewest that are.
const FRACTION: f64 = 1.0 / 6.0;
const FEWEST: usize = 4096;
/// The values that an index settles its configuration from.
const ENOUGH_TO_SETTLE: usize = 2048;
/// Values that a thread embeds at a time.
const RUN: usize = 32;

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
        (FEWEST as f64 / rows).max(FRACTION).min(self.most as f64 / rows)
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
                let fits = (self.memory * 3 / 8 / quantizer::footprint(point)).max(64);
                self.most =
                    fits.min(Routing::largest_sample(self.options.family_for(point.dims())));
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
    pub(super) fn finish(mut self) -> Option<SampledRows> {
        self.drop_over_bar();
        (!self.kept.is_empty()).then_some(SampledRows { kept: self.kept, rows: self.rows })
    }
}

pub struct SampledRows {
    /// In the table's order, which is also their order in memory.
    kept: Vec<(f64, Owned)>,
    /// The rows that it was drawn from.
    pub rows: usize,
}

impl SampledRows {
    /// Enough values to settle a configuration from, in random order.
    pub fn few(&self) -> Vec<Point<'_>> {
        let mut few: Vec<&(f64, Owned)> = self.kept.iter().collect();
        if few.len() > ENOUGH_TO_SETTLE {
            few.select_nth_unstable_by(ENOUGH_TO_SETTLE, |a, b| a.0.total_cmp(&b.0));
            few.truncate(ENOUGH_TO_SETTLE);
        }
        few.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        few.into_iter().map(|(_, value)| value.point()).collect()
    }

    pub fn len(&self) -> usize {
        self.kept.len()
    }

    /// The coordinates of the values that have distances, end to end in some runs.
    pub fn embed(self, quantizer: &dyn Quantizer, workers: &Workers) -> Vec<Vec<f32>> {
        let mut values = self.kept.into_iter().map(|(_, value)| value).peekable();
        let runs = from_fn(|| values.peek().is_some().then(|| values.by_ref().take(RUN).collect()));
        workers.map(runs.collect(), |run: Vec<Owned>| {
            let mut coords = Vec::new();
            for embedded in run.into_iter().filter_map(|value| quantizer.embed(value.point())) {
                coords.reserve_exact(RUN * embedded.coords.len() - coords.len());
                coords.extend_from_slice(&embedded.coords);
            }
            coords
        })
    }
}
