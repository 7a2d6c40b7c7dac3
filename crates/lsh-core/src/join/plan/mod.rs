//! Picks the sketch, the filter and the tables that meet the recall at the least cost.
//!
//! The sample decides only what is cheap. That a match is found with the stated chance follows from
//! the family and the radius, whatever the data.

mod bits;
mod coordinates;
mod cost;

use super::sketch::{Family, Sketcher, Space, sketcher};
use super::tables::{GROUPS, Layout, Tables};
use super::{Host, Join, filled, filter::Filter, sample::Sample};
use crate::math::random::Random;
use crate::value::distance::count_ones;
use crate::{Metric, Point, Result};
use cost::{Model, Work};
use std::fmt;

/// The share of the allowed misses that a plan spends. Misses among similar pairs come together,
/// so a plan that spent them all would fall short on about half of the runs.
const MARGIN: f64 = 0.5;
/// The lengths of filter that are tried, in words.
const FILTER_WORDS: [usize; 11] = [1, 2, 3, 4, 6, 8, 16, 32, 64, 128, 256];

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Goal {
    Pairs,
    /// An estimate of their number, for which a table need only meet a known share of the matches.
    Count,
}

#[derive(Debug, Clone, Copy)]
pub struct Method {
    pub family: Family,
    /// Words of sketch, not counting cells.
    pub words: usize,
    pub filter: Filter,
    /// The filter's second stage: the most bits in which whole sketches may differ.
    pub limit: Option<usize>,
    pub layout: Layout,
    /// The most that the chance can be of a match failing the filter.
    pub filter_miss: f64,
    /// The chance that two rows at the radius collide in some table.
    pub collision: f64,
}

pub struct Plan {
    pub method: Method,
    pub space: Space,
    /// The modelled nanoseconds that the tables take.
    pub pass_cost: f64,
}

impl Method {
    fn sketch_words(&self) -> usize {
        self.words + if let Layout::Cells { tables } = self.layout { tables } else { 0 }
    }
}

impl Plan {
    /// Sampled pairs that are known to match are left out of the costs: clusters skip most of
    /// them, and a count thins them.
    pub fn choose(join: &Join, sample: &Sample, goal: Goal, memory: usize) -> Result<Self> {
        let shape = join.rows.shape;
        let reach = reach(shape.metric, join.options.radius);
        let space = Space { shape, reach, axes: sample.axes(), seed: join.options.seed };
        let ones = |point: Point| match point {
            Point::Bits(bits) => count_ones(bits) as f64,
            Point::Vector(_) => 0.0,
        };
        let ones = sample.points().map(ones).sum::<f64>() / sample.len() as f64;
        let spilled = join.rows.spilled_share();
        let thinning = if goal == Goal::Count { GROUPS as f64 } else { 1.0 };
        let mut planner = Planner {
            host: join.host,
            sample,
            space: &space,
            model: Model { shape, rows: join.rows.len(), memory, spilled, ones },
            goal,
            miss: MARGIN * (1.0 - join.options.recall),
            scale: join.all_pairs() / sample.pair_count() as f64 / thinning,
            best: None,
        };
        if shape.metric.on_bits() {
            planner.try_own_bits(join.rows.most_ones)?;
        } else {
            planner.try_own_coordinates()?;
        }
        if planner.miss > 0.0 {
            planner.try_random_bits()?;
        }
        let Choice { method, pass_cost, .. } = planner.best.expect("a sweep always serves");
        let plan = Self { method, space, pass_cost };
        join.host.explain(format_args!("{} rows, {plan}", join.rows.len()));
        Ok(plan)
    }

    pub fn sketch_words(&self) -> usize {
        self.method.sketch_words()
    }

    pub fn sketcher(&self) -> Sketcher {
        sketcher(self.method.family, self.method.words, &self.space)
    }

    /// The bits of a sketch that are in use.
    pub fn sketch_bits(&self) -> usize {
        used_bits(self.method.family, self.sketch_words(), &self.space)
    }

    /// Each `stream` is another random draw of the tables.
    pub fn tables(&self, stream: u64) -> Tables {
        let mut random = Random::new(self.space.seed, "join tables").stream(stream);
        Tables::new(self.method.layout.masks(self.sketch_bits(), &mut random), self.method.limit)
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Method { family, words, filter, layout, .. } = self.method;
        let (sketch, filtered) = (8 * words, 8 * filter.words);
        write!(f, "sketch of {sketch} bytes from {}, filter on {filtered} bytes, ", family.name())?;
        match layout {
            Layout::Sweep => write!(f, "one sweep"),
            Layout::Sampled { tables, hashes } => write!(f, "{tables} tables of {hashes} hashes"),
            Layout::Blocks { .. } => write!(f, "{} tables of disjoint blocks", layout.tables()),
            Layout::Cells { tables } => write!(f, "{tables} tables of grid cells"),
        }
    }
}

/// The radius as [`Space::reach`], with room for rounding in the exact distance and in the sketch.
fn reach(metric: Metric, radius: f64) -> f64 {
    match metric {
        Metric::Cosine => (2.0 * (radius + 1e-5)).sqrt(),
        Metric::Hamming => radius.floor(),
        Metric::Jaccard => (radius * (1.0 + 1e-12)).min(1.0),
        _ => radius * 1.0001,
    }
}

fn used_bits(family: Family, words: usize, space: &Space) -> usize {
    if family == Family::Folded { space.shape.dims.min(64 * words) } else { 64 * words }
}

/// The lengths of filter to try on a sketch of `words` words, the last being all of it.
fn filter_lengths(words: usize) -> Vec<usize> {
    FILTER_WORDS.into_iter().filter(|length| *length < words).chain([words]).collect()
}

struct Choice {
    method: Method,
    cost: f64,
    pass_cost: f64,
}

struct Planner<'a> {
    host: &'a dyn Host,
    sample: &'a Sample,
    space: &'a Space,
    model: Model,
    goal: Goal,
    /// The chance of missing a match that the plan may spend.
    miss: f64,
    /// The pairs of the join that one sampled pair stands for.
    scale: f64,
    best: Option<Choice>,
}

impl Planner<'_> {
    fn best_cost(&self) -> f64 {
        self.best.as_ref().map_or(f64::INFINITY, |best| best.cost)
    }

    /// Keeps `method` if it is the cheapest so far. `work` counts sampled pairs.
    fn offer(&mut self, method: Method, work: Work) {
        let pass_cost = method.layout.tables() as f64 * self.model.grouping(method.sketch_words())
            + self.scale * self.model.comparing(&method, work);
        // A count usually takes more than one pass to narrow its interval.
        let passes = if self.goal == Goal::Count { 2.0 } else { 1.0 };
        let cost = self.model.sketching(method.family, method.words) + passes * pass_cost;
        if cost < self.best_cost() {
            self.best = Some(Choice { method, cost, pass_cost });
        }
    }

    fn sketch_sample(&self, family: Family, words: usize) -> Result<Vec<u64>> {
        let mut sketches = filled(0, self.sample.len() * words)?;
        let mut sketch = sketcher(family, words, self.space);
        for (point, out) in self.sample.points().zip(sketches.chunks_exact_mut(words)) {
            self.host.allow_cancel();
            sketch(point, out);
        }
        Ok(sketches)
    }
}
