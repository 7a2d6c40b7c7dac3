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

#[derive(Debug)]
struct Drawn {
    ticket: f64,
    tenant: u64,
    value: Owned,
}

/// Each row draws a ticket, and is kept while its ticket is under a bar that only falls.
#[derive(Debug)]
pub struct Sampler {
    random: Random,
    memory: usize,
    /// The most rows to keep. The first row sets it.
    most: usize,
    rows: usize,
    kept: Vec<Drawn>,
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

    /// Counts a row that is not NULL. If it is drawn, `keep` must be given its ticket, value and filter codes.
    pub fn draw(&mut self) -> Option<f64> {
        self.rows += 1;
        Some(self.random.uniform()).filter(|ticket| *ticket < self.bar())
    }

    pub fn keep(&mut self, ticket: f64, point: Point, codes: &[u32]) -> Result<()> {
        match self.kept.first() {
            Some(first) => point.expect_dims(first.value.point().dims())?,
            None => {
                let fits = (self.memory * 3 / 8 / quantizer::footprint(point)).max(64);
                self.most = fits.min(Routing::largest_sample(
                    self.options.family_for(point.dims()),
                    &self.options.columns,
                ));
            }
        }
        self.kept.try_reserve(1)?;
        self.kept.push(Drawn {
            ticket,
            tenant: self.options.columns.tenant_key(codes),
            value: quantizer::sampled(point),
        });
        if self.kept.len() as f64 > 1.125 * self.bar() * self.rows as f64 + 32.0 {
            self.drop_over_bar();
        }
        Ok(())
    }

    fn drop_over_bar(&mut self) {
        let lowest = self.kept.iter().map(|row| row.ticket).fold(1.0, f64::min);
        let bar = self.bar();
        self.kept.retain(|row| row.ticket < bar || row.ticket == lowest);
    }

    /// `None` if no row was counted.
    pub(super) fn finish(mut self) -> Option<SampledRows> {
        self.drop_over_bar();
        (!self.kept.is_empty()).then_some(SampledRows { kept: self.kept, rows: self.rows })
    }
}

pub struct SampledRows {
    /// In the table's order, which is also their order in memory.
    kept: Vec<Drawn>,
    /// The rows that it was drawn from.
    pub rows: usize,
}

impl SampledRows {
    /// Enough values to settle a configuration from, in random order.
    pub fn few(&self) -> Vec<Point<'_>> {
        let mut few: Vec<&Drawn> = self.kept.iter().collect();
        if few.len() > ENOUGH_TO_SETTLE {
            few.select_nth_unstable_by(ENOUGH_TO_SETTLE, |a, b| a.ticket.total_cmp(&b.ticket));
            few.truncate(ENOUGH_TO_SETTLE);
        }
        few.sort_unstable_by(|a, b| a.ticket.total_cmp(&b.ticket));
        few.into_iter().map(|row| row.value.point()).collect()
    }

    pub fn len(&self) -> usize {
        self.kept.len()
    }

    /// The values that have distances, in order of tenant, in some runs. A run has their tenants,
    /// and their coordinates end to end.
    pub fn embed(
        mut self,
        quantizer: &dyn Quantizer,
        workers: &Workers,
    ) -> Vec<(Vec<u64>, Vec<f32>)> {
        self.kept.sort_by_key(|row| row.tenant);
        let mut rows = self.kept.into_iter().peekable();
        let runs = from_fn(|| rows.peek().is_some().then(|| rows.by_ref().take(RUN).collect()));
        workers.map(runs.collect(), |run: Vec<Drawn>| {
            let (mut tenants, mut coords) = (Vec::new(), Vec::new());
            for row in run {
                let Some(embedded) = quantizer.embed(row.value.point()) else { continue };
                coords.reserve_exact(RUN * embedded.coords.len() - coords.len());
                coords.extend_from_slice(&embedded.coords);
                tenants.push(row.tenant);
            }
            (tenants, coords)
        })
    }
}
