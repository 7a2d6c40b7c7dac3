//! Multi-probe: the keys near a query's own that a search also reads.
//!
//! A *flip* is a key bit in which a row differs from the query. Each flip has a *cost*, which is
//! low for likely ones, and a table is probed under the keys whose costs fit its *budget*.

pub mod budget;
pub mod margins;
pub mod plan;

pub use plan::Plan;

use std::fmt::Debug;

/// What one family knows of one query. `depth` is at most the bits of a key.
pub trait ProbePlanner: Debug + Send + Sync {
    /// A plan that admits every row within `radius`.
    fn certain(&self, home: &[u64], radius: f64, depth: u32) -> Option<Plan>;

    /// A plan that admits any given row within `radius` with chance at least `recall`.
    fn likely(&self, home: &[u64], radius: f64, recall: f64, depth: u32) -> Option<Plan>;
}
