//! Similarity joins: every pair of rows within a radius, with no index. Such a pair is a *match*.
//!
//! 1. The rows are loaded into a store that spills (`rows`).
//! 2. A cost model, run on a sample, picks a sketch and the tables made from it (`plan`).
//! 3. Each row becomes a record: its number and its sketch (`record`, `sketch`).
//! 4. For each table, the records are grouped by key (`partition`), and the pairs of each bucket
//!    go through the filter (`bucket`, `filter`).
//! 5. A surviving pair is checked exactly, but only in the first table where it collides, so no
//!    set of pairs is ever kept (`tables`).
//!
//! `pairs`, `clusters` and `count` differ in what they do with the survivors. `knn` is a join of
//! another kind, which has no radius and shares only the host.

mod bucket;
mod chance;
mod clusters;
mod count;
mod filter;
mod host;
mod knn;
mod pairs;
mod partition;
mod plan;
mod record;
mod row_format;
mod rows;
mod sample;
mod sets;
mod sketch;
mod store;
mod tables;
#[cfg(test)]
mod tests;

pub use host::{Host, JoinProgress, TempFile};
pub use knn::{KnnJoin, KnnOptions};
pub use plan::PlanReport;
pub use store::SpillStore;

use crate::{Error, Metric, Point, Result};
use rows::JoinRows;

/// The least memory that a join can be given, in bytes.
pub const MIN_MEMORY: usize = 1 << 20;

#[derive(Debug, Clone, Copy)]
pub struct JoinOptions {
    pub metric: Metric,
    pub radius: f64,
    /// The least chance that any one pair within the radius is found.
    pub recall: f64,
    /// Bytes that may be held before spilling.
    pub memory: usize,
    pub seed: i64,
}

/// The rows of a join. Load them, then ask for their pairs, clusters or count.
pub struct Join<'h> {
    options: JoinOptions,
    host: &'h dyn Host,
    rows: JoinRows<'h>,
    /// With two inputs, the number of the second one's first row.
    split: Option<usize>,
}

impl<'h> Join<'h> {
    pub fn new(mut options: JoinOptions, host: &'h dyn Host) -> Result<Self> {
        let refuse = |message: &str| Err(Error::Parameter(message.into()));
        if options.metric == Metric::InnerProduct {
            return refuse("a join cannot use metric \"ip\": use l2, cosine, l1 or linf");
        }
        if options.radius.is_nan() {
            return refuse("the radius must not be NaN");
        }
        check_recall(options.recall)?;
        options.memory = options.memory.max(MIN_MEMORY);
        Ok(Self { options, host, rows: JoinRows::new(&options, host), split: None })
    }

    /// Adds a row. Returns false, and keeps nothing, if the value can match no other.
    pub fn push(&mut self, id: i64, point: Point) -> Result<bool> {
        self.rows.push(id, point)
    }

    /// The rows pushed from now on are joined with the earlier ones, and not with each other.
    pub fn start_second_input(&mut self) {
        self.split = Some(self.rows.len());
    }

    /// How many pairs of rows there are, near or not.
    fn all_pairs(&self) -> f64 {
        let rows = self.rows.len() as f64;
        match self.split {
            Some(split) => split as f64 * (rows - split as f64),
            None => rows * (rows - 1.0) / 2.0,
        }
    }

    /// The memory that the rows leave for joining them.
    fn spare_memory(&self) -> usize {
        self.options.memory.saturating_sub(self.rows.memory())
    }
}

fn check_recall(recall: f64) -> Result<()> {
    if recall > 0.0 && recall <= 1.0 {
        return Ok(());
    }
    Err(Error::Parameter(format!("recall must be above 0 and at most 1, not {recall:?}")))
}

/// A vector of `len` copies of `value`, or an error where `vec!` would abort.
fn filled<T: Clone>(value: T, len: usize) -> Result<Vec<T>> {
    let mut items = Vec::new();
    items.try_reserve_exact(len)?;
    items.resize(len, value);
    Ok(items)
}
