//! Plans for families whose key bits flip independently.
//!
//! A flip costs its log odds, so cheap keys are likely ones. A nearer row flips each bit less
//! often than a row at the search radius does, so budgets set for that row serve all.

use super::ProbePlanner;
use super::budget::{self, ByCost, COSTS, Offer};
use super::plan::{FORBIDDEN, Flips, Plan, Rule};
use std::fmt::Debug;

/// The cost of one unit of log odds.
const COST_PER_NAT: f64 = 4.0;
/// Covers the rounding of a distance that was summed in single precision.
const DISTANCE_ROUNDING: f64 = 1e-3;

pub trait FlipChance: Debug + Send + Sync {
    /// At least the chance that a row within `radius` differs from the query at this position of
    /// this table's key, given all that the chance was worked out from.
    fn at(&self, table: usize, position: usize, radius: f64) -> f64;
}

/// For each position, a chance that grows in step with distance, and owes nothing to the seed.
#[derive(Debug)]
pub struct Linear(pub Vec<f64>);

impl FlipChance for Linear {
    fn at(&self, _table: usize, position: usize, radius: f64) -> f64 {
        self.0[position] * radius
    }
}

#[derive(Debug)]
pub struct Margins<C> {
    pub hashes: usize,
    /// For each bit of each table, a distance short of which no row differs from the query.
    pub safe: Vec<f64>,
    pub chance: C,
}

impl<C> Margins<C> {
    fn forbid(&self, mut rule: Flips, table: usize, radius: f64) -> Rule {
        let safe = &self.safe[table * self.hashes..][..self.hashes];
        for (cost, safe) in rule.costs.iter_mut().zip(safe) {
            if radius * (1.0 + DISTANCE_ROUNDING) < *safe {
                *cost = FORBIDDEN;
            }
        }
        Rule::Flips(rule)
    }
}

impl<C: FlipChance> ProbePlanner for Margins<C> {
    fn certain(&self, home: &[u64], radius: f64, depth: u32) -> Option<Plan> {
        let rule = |(table, key): (usize, &u64)| self.forbid(Flips::free(*key, 0), table, radius);
        Plan::best_table(home.iter().enumerate().map(rule), depth)
    }

    fn likely(&self, home: &[u64], radius: f64, recall: f64, depth: u32) -> Option<Plan> {
        let mut rules: Vec<Flips> = home.iter().map(|key| Flips::free(*key, 0)).collect();
        let mut offers = vec![Offer { chances: ByCost::START, buckets: ByCost::START }; home.len()];
        for (table, (rule, offer)) in rules.iter_mut().zip(&mut offers).enumerate() {
            for (position, cost) in rule.costs[..depth as usize].iter_mut().enumerate() {
                let chance = self.chance.at(table, position, radius).min(0.5);
                let log_odds = ((1.0 - chance) / chance).ln();
                *cost = (COST_PER_NAT * log_odds + 0.5).min(COSTS as f64) as u8;
                offer.chances.branch(*cost, 1.0 - chance, chance);
                offer.buckets.branch(*cost, 1.0, 1.0);
            }
        }
        // Flips are forbidden only once the budgets are set: which ones can be depends on more of
        // the seed than the chances were conditioned on.
        let budgets = budget::allocate(&offers, recall)?;
        let rules =
            rules.into_iter().zip(budgets).enumerate().map(|(table, (mut rule, budget))| {
                rule.budgets.fill(budget?);
                Some(self.forbid(rule, table, radius))
            });
        Some(Plan::new(rules.collect(), depth))
    }
}
