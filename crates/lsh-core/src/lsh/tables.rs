//! What each family of keyed tables implements.

use super::multiprobe::ProbePlanner;
use crate::Point;
use std::fmt::Debug;

/// The hashes of one family, for all tables.
pub trait KeyedTables: Debug + Send + Sync {
    /// The keys of the tables from `first` on, as many as `out` holds.
    fn keys(&self, point: Point, first: usize, out: &mut [u64]);

    /// Writes the query's keys to `home`, and keeps what tells which other keys are near.
    fn prepare(&self, query: Point, home: &mut [u64]) -> Box<dyn ProbePlanner>;
}
