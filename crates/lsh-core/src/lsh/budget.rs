//! How much each table may spend, so that a row is met with a given chance in few buckets.

use std::collections::BinaryHeap;

/// Budgets are under this.
pub const LEVELS: usize = 64;

/// A chance, or a count of keys, for each total cost. What costs more than any budget is dropped.
#[derive(Debug, Clone, Copy)]
pub struct Levels(pub [f64; LEVELS]);

impl Levels {
    pub const EMPTY: Self = Self([0.0; LEVELS]);
    /// Before the first hash there is one key, and it has cost nothing.
    pub const START: Self = {
        let mut levels = Self::EMPTY;
        levels.0[0] = 1.0;
        levels
    };

    pub fn add(&mut self, cost: u8, amount: f64) {
        if let Some(level) = self.0.get_mut(usize::from(cost)) {
            *level += amount;
        }
    }

    /// Appends a hash that costs nothing with weight `stay`, and `cost` with weight `flip`.
    pub fn branch(&mut self, cost: u8, stay: f64, flip: f64) {
        let before = self.0;
        self.0 = before.map(|amount| amount * stay);
        for (level, amount) in self.0[usize::from(cost).min(LEVELS)..].iter_mut().zip(&before) {
            *level += amount * flip;
        }
    }

    /// The first `within` levels of the sum of two independent costs.
    pub fn then(&self, next: &Self, within: usize) -> Self {
        let mut sum = Self::EMPTY;
        for (cost, weight) in self.0[..within].iter().enumerate().filter(|(_, w)| **w > 0.0) {
            for (level, amount) in sum.0[cost..within].iter_mut().zip(&next.0) {
                *level += amount * weight;
            }
        }
        sum
    }
}

/// What one table offers at each cost.
#[derive(Debug, Clone, Copy)]
pub struct Offer {
    /// The chance that a row at the reach has a key of this cost.
    pub chances: Levels,
    pub buckets: Levels,
}

/// A budget for each table that is worth reading, such that all of them miss a row with chance
/// at most 1 − `recall`, if they miss it independently.
///
/// Budgets rise one level at a time, wherever a bucket buys most.
pub fn allocate(offers: &[Offer], recall: f64) -> Option<Vec<Option<u8>>> {
    let next_step = |table: usize, from: usize, miss: f64| {
        let Offer { chances, buckets } = &offers[table];
        let level = (from..LEVELS).find(|level| buckets.0[*level] > 0.0)?;
        let worth = chances.0[level] / (miss * buckets.0[level]);
        // Floats that are not negative order as their bits do.
        Some((worth.to_bits(), table, level))
    };
    let mut budgets = vec![None; offers.len()];
    let mut misses = vec![1.0; offers.len()];
    let mut steps: BinaryHeap<_> = (0..offers.len()).filter_map(|t| next_step(t, 0, 1.0)).collect();
    let mut all_miss = 1.0;
    loop {
        let (_, table, level) = steps.pop()?;
        let miss = f64::max(misses[table] - offers[table].chances.0[level], f64::EPSILON);
        all_miss *= miss / misses[table];
        misses[table] = miss;
        budgets[table] = Some(level as u8);
        if all_miss <= 1.0 - recall {
            return Some(budgets);
        }
        steps.extend(next_step(table, level + 1, miss));
    }
}
