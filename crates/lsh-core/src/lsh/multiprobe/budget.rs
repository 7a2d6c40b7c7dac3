//! How much each table may spend, so that a row is met with a given chance in few buckets.

use std::collections::BinaryHeap;

/// Budgets are under this.
pub const COSTS: usize = 64;

/// A chance, or a count of keys, for each total cost. What costs more than any budget is dropped.
#[derive(Debug, Clone, Copy)]
pub struct ByCost(pub [f64; COSTS]);

impl ByCost {
    pub const EMPTY: Self = Self([0.0; COSTS]);
    /// Before the first hash there is one key, and it has cost nothing.
    pub const START: Self = {
        let mut by_cost = Self::EMPTY;
        by_cost.0[0] = 1.0;
        by_cost
    };

    pub fn add(&mut self, cost: u8, amount: f64) {
        if let Some(total) = self.0.get_mut(usize::from(cost)) {
            *total += amount;
        }
    }

    /// Appends a hash that costs nothing with weight `stay`, and `cost` with weight `flip`.
    pub fn branch(&mut self, cost: u8, stay: f64, flip: f64) {
        let before = self.0;
        self.0 = before.map(|amount| amount * stay);
        for (total, amount) in self.0[usize::from(cost).min(COSTS)..].iter_mut().zip(&before) {
            *total += amount * flip;
        }
    }

    /// The first `within` totals of the sum of two independent costs.
    pub fn then(&self, next: &Self, within: usize) -> Self {
        let mut sum = Self::EMPTY;
        for (cost, weight) in self.0[..within].iter().enumerate().filter(|(_, w)| **w > 0.0) {
            for (total, amount) in sum.0[cost..within].iter_mut().zip(&next.0) {
                *total += amount * weight;
            }
        }
        sum
    }
}

/// What one table offers at each cost.
#[derive(Debug, Clone, Copy)]
pub struct Offer {
    /// The chance that a row at the search radius has a key of this cost.
    pub chances: ByCost,
    pub buckets: ByCost,
}

/// A budget for each table that is worth reading, such that all of them miss a row with chance
/// at most 1 − `recall`, if they miss it independently.
///
/// Budgets rise one step at a time, wherever a bucket buys most.
pub fn allocate(offers: &[Offer], recall: f64) -> Option<Vec<Option<u8>>> {
    let next_step = |table: usize, from: usize, miss: f64| {
        let Offer { chances, buckets } = &offers[table];
        let total = (from..COSTS).find(|total| buckets.0[*total] > 0.0)?;
        let worth = chances.0[total] / (miss * buckets.0[total]);
        // Floats that are not negative order as their bits do.
        Some((worth.to_bits(), table, total))
    };
    let mut budgets = vec![None; offers.len()];
    let mut misses = vec![1.0; offers.len()];
    let mut steps: BinaryHeap<_> = (0..offers.len()).filter_map(|t| next_step(t, 0, 1.0)).collect();
    let mut all_miss = 1.0;
    loop {
        let (_, table, total) = steps.pop()?;
        let miss = f64::max(misses[table] - offers[table].chances.0[total], f64::EPSILON);
        all_miss *= miss / misses[table];
        misses[table] = miss;
        budgets[table] = Some(total as u8);
        if all_miss <= 1.0 - recall {
            return Some(budgets);
        }
        steps.extend(next_step(table, total + 1, miss));
    }
}
