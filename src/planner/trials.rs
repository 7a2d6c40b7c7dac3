//! Turns the distances met in a sample into a fraction of the rows.

use super::sample::Sample;
use crate::index::clauses::arithmetic::Test;
use lsh_core::math::random::{DEFAULT_SEED, Random};
use lsh_core::value::distance::distance;
use lsh_core::{Metric, Point};

/// About 20 pairs fall inside a threshold that passes 1%.
const PAIRS: usize = 2048;
const FEWEST_PAIRS: usize = 64;
/// From this many trials on, one more match changes only a small fraction.
const MANY_TRIALS: usize = 250;
/// How many of the nearest distances give the slope of the tail.
const TAIL: usize = 10;

struct Trial {
    distance: f64,
    weight: f64,
}

pub struct Trials {
    trials: Vec<Trial>,
    /// The fraction of rows, or of pairs, that have a distance at all.
    not_null: f64,
}

/// Values of other lengths are passed over: the query may filter them out, and must still plan.
fn attempt(metric: Metric, a: Point, b: Point, weight: f64) -> Option<Trial> {
    (metric.compares(a.kind()) && a.kind() == b.kind() && a.dims() == b.dims())
        .then(|| Trial { distance: distance(metric, a, b), weight })
}

impl Trials {
    pub fn from_point(metric: Metric, sample: &Sample, centre: Point) -> Self {
        let values = sample.values.iter().enumerate();
        let trials = values
            .filter_map(|(i, value)| attempt(metric, value.point(), centre, sample.weight(i)));
        Self { trials: trials.collect(), not_null: sample.not_null }
    }

    /// Random pairs, fewer for each of several `parts` of a table.
    pub fn from_pairs(metric: Metric, a: &Sample, b: &Sample, parts: usize) -> Self {
        let mut random = Random::new(DEFAULT_SEED, "selectivity");
        let pairs = if a.values.is_empty() || b.values.is_empty() {
            0
        } else {
            (PAIRS / parts).max(FEWEST_PAIRS)
        };
        let trials = (0..pairs).filter_map(|_| {
            let (i, j) = (random.below(a.values.len()), random.below(b.values.len()));
            // In a self-join this is one row met twice, unless it stands for many equal rows.
            if i == j && i >= a.common.len() {
                return None;
            }
            attempt(metric, a.values[i].point(), b.values[j].point(), a.weight(i) * b.weight(j))
        });
        Self { trials: trials.collect(), not_null: a.not_null * b.not_null }
    }

    fn distances(&self) -> impl Iterator<Item = f64> {
        self.trials.iter().map(|trial| trial.distance).filter(|distance| distance.is_finite())
    }

    pub fn inside(&self, radius: f64) -> usize {
        self.distances().filter(|distance| *distance <= radius).count()
    }

    pub fn nearest(&self) -> Option<f64> {
        self.distances().reduce(f64::min)
    }

    pub fn fraction(&self, test: Test, radius: f64) -> Option<f64> {
        let total: f64 = self.trials.iter().map(|trial| trial.weight).sum();
        let passing = || self.trials.iter().filter(|trial| test.passes(trial.distance, radius));
        let seen = passing().map(|trial| trial.weight).sum::<f64>() / total;
        let fraction = match passing().count() {
            0 if test.bounds_above() => self.tail(radius),
            // Laplace's rule. As a ratio, a small count errs much further down than up.
            2.. if self.trials.len() >= MANY_TRIALS => seen + 1.0 / self.trials.len() as f64,
            _ => seen,
        };
        fraction.is_finite().then(|| (fraction * self.not_null).clamp(0.0, 1.0))
    }

    /// The fraction within a radius that no trial reached, supposing that it falls off exponentially.
    fn tail(&self, radius: f64) -> f64 {
        let mut nearest: Vec<f64> = self.distances().collect();
        if nearest.len() <= TAIL {
            return 0.0;
        }
        let (closer, edge, _) = nearest.select_nth_unstable_by(TAIL, f64::total_cmp);
        let scale = closer.iter().map(|distance| *edge - distance).sum::<f64>() / TAIL as f64;
        let gap = closer.iter().fold(*edge, |least, distance| least.min(*distance)) - radius;
        if scale > 0.0 { 0.5 * (-gap / scale).exp() / self.trials.len() as f64 } else { 0.0 }
    }
}
