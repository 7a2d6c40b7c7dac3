//! The weighted matches that a count has met, and the interval that they give.

use crate::join::tables::GROUPS;
use crate::math::Estimate;

/// The normal quantile of the interval. It is that of 98%, and the interval is given as 95%: the
/// variance is itself estimated, and the passes stop when it looks small.
const Z: f64 = 2.33;

pub struct MatchTally {
    /// The weights of the matches met, summed for each group of each pass.
    groups: Vec<f64>,
    /// The sum of the squared weights.
    squares: f64,
    /// The weight of a match at the radius.
    heaviest: f64,
}

impl MatchTally {
    pub fn new(heaviest: f64) -> Self {
        Self { groups: Vec::new(), squares: 0.0, heaviest }
    }

    pub fn start_pass(&mut self) {
        self.groups.extend([0.0; GROUPS]);
    }

    #[inline]
    pub fn add(&mut self, group: usize, weight: f64) {
        let first = self.groups.len() - GROUPS;
        self.groups[first + group] += weight;
        self.squares += weight * weight;
    }

    /// The gamma interval for a weighted sum of Poisson counts, after Fay and Feuer, which holds
    /// down to no matches at all. Matches that come in clumps vary more than Poisson counts do, and
    /// the spread between groups shows by how much.
    pub fn interval(&self) -> Estimate {
        let count = self.groups.len() as f64;
        let passes = count / GROUPS as f64;
        let sum: f64 = self.groups.iter().sum();
        let spread: f64 = self.groups.iter().map(|group| (group - sum / count).powi(2)).sum();
        let variance = self.squares.max(spread * count / (count - 1.0));
        let low = if sum > 0.0 { gamma_quantile(sum, variance, -Z) } else { 0.0 };
        let high = gamma_quantile(sum + self.heaviest, variance + self.heaviest.powi(2), Z);
        Estimate { value: sum / passes, low: low / passes, high: high / passes }
    }
}

/// By the cube-root rule of Wilson and Hilferty.
fn gamma_quantile(mean: f64, variance: f64, z: f64) -> f64 {
    let ninth = variance / (9.0 * mean * mean);
    mean * (1.0 - ninth + z * ninth.sqrt()).max(0.0).powi(3)
}
