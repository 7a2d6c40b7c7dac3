//! Picks the sketch, the filter and the tables that meet the recall at the least cost.
//!
//! The sample decides only what is cheap. That a match is found with the stated chance follows from
//! the family and the radius, whatever the data.

mod bits;
mod coordinates;
mod cost;
mod report;

pub use report::PlanReport;

use super::sets::JoinSets;
use super::sketch::{JoinSketcher, SketchFit, SketchKind, sketcher};
use super::tables::{GROUPS, JoinTables, TableScheme};
use super::{Join, filled, filter::PairFilter, sample::JoinSample};
use crate::math::cancel;
use crate::math::random::Random;
use crate::{Metric, Point, Result, ValueKind};
use cost::{Model, PairWork};
use std::fmt;

/// The fraction of the allowed misses that a plan spends. Misses among similar pairs come together,
/// so a plan that spent them all would fall short on about half of the runs.
const MARGIN: f64 = 0.5;
/// The sizes of filter that are tried, in words.
const FILTER_WORDS: [usize; 11] = [1, 2, 3, 4, 6, 8, 16, 32, 64, 128, 256];

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Goal {
    Pairs,
    /// An estimate of their number, for which a table need only meet a known fraction of the
    /// matches.
    Count,
}

#[derive(Debug, Clone, Copy)]
pub struct JoinMethod {
    pub kind: SketchKind,
    /// Words of sketch, not counting cells.
    pub words: usize,
    pub filter: PairFilter,
    /// The filter's second stage: the most bits in which whole sketches may differ.
    pub limit: Option<usize>,
    pub scheme: TableScheme,
    /// The most that the chance can be of a match failing the filter.
    pub filter_miss: f64,
    /// The chance that two rows at the radius collide in some table.
    pub collision: f64,
}

pub struct JoinPlan {
    pub method: JoinMethod,
    pub fit: SketchFit,
    /// The modelled nanoseconds that the tables take.
    pub pass_cost: f64,
    /// Those of the sketching and the tables together.
    cost: f64,
    /// Of the whole join.
    work: PairWork,
}

impl JoinMethod {
    fn sketch_words(&self) -> usize {
        self.words + if let TableScheme::Cells { tables } = self.scheme { tables } else { 0 }
    }
}

impl JoinPlan {
    /// Sampled pairs that are known to match are left out of the costs: clusters skip most of
    /// them, and a count thins them.
    pub fn choose(join: &Join, sample: &JoinSample, goal: Goal, memory: usize) -> Result<Self> {
        let format = join.rows.format;
        let radius = search_radius(format.metric, join.options.radius);
        let fit = SketchFit { format, radius, axes: sample.axes(), seed: join.options.seed };
        let ones = |point: Point| match point {
            Point::Bits(bits) => bits.count_ones() as f64,
            Point::Vector(_) | Point::Set(_) | Point::Sparse(_) => 0.0,
        };
        let ones = sample.points().map(ones).sum::<f64>() / sample.len() as f64;
        let spilled = join.rows.spilled_fraction();
        let thinning = if goal == Goal::Count { GROUPS as f64 } else { 1.0 };
        let mut planner = JoinPlanner {
            sample,
            fit: &fit,
            model: Model { format, rows: join.rows.len(), memory, spilled, ones },
            goal,
            miss: MARGIN * (1.0 - join.options.recall),
            scale: join.all_pairs() / sample.pair_count() as f64 / thinning,
            best: None,
        };
        match format.kind {
            ValueKind::Vector => planner.try_own_coordinates()?,
            ValueKind::Bits => planner.try_own_bits(join.rows.most_ones)?,
            ValueKind::Set if join.rows.sets.as_ref().is_some_and(JoinSets::are_folded) => {
                planner.try_own_bits(join.rows.most_ones)?
            }
            ValueKind::Set => planner.try_signatures()?,
            ValueKind::Sparse => unreachable!("a join refuses sparse vectors"),
        }
        if planner.miss > 0.0 && format.kind != ValueKind::Set {
            planner.try_random_bits()?;
        }
        let Choice { method, cost, pass_cost, work } = planner.best.expect("a sweep always serves");
        let plan = Self { method, fit, pass_cost, cost, work };
        join.host.explain(format_args!("{} rows, {plan}", join.rows.len()));
        Ok(plan)
    }

    pub fn sketch_words(&self) -> usize {
        self.method.sketch_words()
    }

    pub fn sketcher(&self) -> JoinSketcher {
        sketcher(self.method.kind, self.method.words, &self.fit)
    }

    /// The bits of a sketch that are in use.
    pub fn sketch_bits(&self) -> usize {
        used_bits(self.method.kind, self.sketch_words(), &self.fit)
    }

    /// Each `stream` is another random draw of the tables.
    pub fn tables(&self, stream: u64) -> JoinTables {
        let mut random = Random::new(self.fit.seed, "join tables").stream(stream);
        JoinTables::new(
            self.method.scheme.masks(self.sketch_bits(), &mut random),
            self.method.limit,
        )
    }
}

impl fmt::Display for JoinPlan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let JoinMethod { kind, words, filter, scheme, .. } = self.method;
        let (sketch, filtered) = (8 * words, 8 * filter.words);
        write!(f, "sketch of {sketch} bytes from {}, filter on {filtered} bytes, ", kind.name())?;
        match scheme {
            TableScheme::Sweep => write!(f, "one sweep"),
            TableScheme::Sampled { tables, hashes } => {
                write!(f, "{tables} tables of {hashes} hashes")
            }
            TableScheme::Blocks { .. } => {
                write!(f, "{} tables of disjoint blocks", scheme.tables())
            }
            TableScheme::Cells { tables } => write!(f, "{tables} tables of grid cells"),
        }
    }
}

/// The radius as [`SketchFit::radius`], with room for rounding in the exact distance and in the
/// sketch.
fn search_radius(metric: Metric, radius: f64) -> f64 {
    match metric {
        Metric::Cosine => (2.0 * (radius + 1e-5)).sqrt(),
        Metric::Hamming => radius.floor(),
        Metric::Jaccard => (radius * (1.0 + 1e-12)).min(1.0),
        Metric::L2 | Metric::InnerProduct | Metric::L1 | Metric::LInf => radius * 1.0001,
    }
}

fn used_bits(kind: SketchKind, words: usize, fit: &SketchFit) -> usize {
    if kind == SketchKind::Folded { fit.format.dims.min(64 * words) } else { 64 * words }
}

/// The sizes of filter to try on a sketch of `words` words, the last being all of it.
fn filter_sizes(words: usize) -> Vec<usize> {
    FILTER_WORDS.into_iter().filter(|size| *size < words).chain([words]).collect()
}

struct Choice {
    method: JoinMethod,
    cost: f64,
    pass_cost: f64,
    work: PairWork,
}

struct JoinPlanner<'a> {
    sample: &'a JoinSample,
    fit: &'a SketchFit,
    model: Model,
    goal: Goal,
    /// The chance of missing a match that the plan may spend.
    miss: f64,
    /// The pairs of the join that one sampled pair stands for.
    scale: f64,
    best: Option<Choice>,
}

impl JoinPlanner<'_> {
    fn best_cost(&self) -> f64 {
        self.best.as_ref().map_or(f64::INFINITY, |best| best.cost)
    }

    /// Keeps `method` if it is the cheapest so far. `work` counts sampled pairs.
    fn offer(&mut self, method: JoinMethod, work: PairWork) {
        let pass_cost = method.scheme.tables() as f64 * self.model.grouping(method.sketch_words())
            + self.scale * self.model.comparing(&method, work);
        // A count usually takes more than one pass to narrow its interval.
        let passes = if self.goal == Goal::Count { 2.0 } else { 1.0 };
        let cost = self.model.sketching(method.kind, method.words) + passes * pass_cost;
        if cost < self.best_cost() {
            self.best = Some(Choice { method, cost, pass_cost, work: work.times(self.scale) });
        }
    }

    fn sketch_sample(&self, kind: SketchKind, words: usize) -> Result<Vec<u64>> {
        let mut sketches = filled(0, self.sample.len() * words)?;
        let mut sketch = sketcher(kind, words, self.fit);
        for (point, out) in self.sample.points().zip(sketches.chunks_exact_mut(words)) {
            cancel::check();
            sketch(point, out);
        }
        Ok(sketches)
    }
}
