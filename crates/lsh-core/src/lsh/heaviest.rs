//! The one table of an index of sparse vectors.
//!
//! A key starts with a hash of the vector's heaviest dimension. That promises no recall, so every
//! search reads the whole table. But it starts in its own bucket, whose rows are the likeliest to
//! be near, and so has a short search radius from the start.

use super::key::KEY_BITS;
use super::multiprobe::{Plan, ProbePlanner};
use super::tables::KeyedTables;
use crate::Point;
use crate::math::random::mix;

/// The last bits of a key hash the whole vector, so that the rows of one dimension can be split.
const SPREAD_BITS: u32 = 24;

#[derive(Debug)]
pub struct HeaviestDimension;

impl KeyedTables for HeaviestDimension {
    fn keys(&self, point: Point, _first: usize, out: &mut [u64]) {
        let vector = point.expect_sparse();
        let heaviest = vector.entries().max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
        let dimension = heaviest.map_or(0, |(index, _)| mix(u64::from(index) + 1));
        let whole = vector.words.iter().fold(0, |hash, word| mix(hash ^ u64::from(*word)));
        out.fill((dimension << SPREAD_BITS | whole >> (64 - SPREAD_BITS)) & ((1 << KEY_BITS) - 1));
    }

    fn prepare(&self, query: Point, home: &mut [u64]) -> Box<dyn ProbePlanner> {
        self.keys(query, 0, home);
        Box::new(Self)
    }
}

impl ProbePlanner for HeaviestDimension {
    fn certain(&self, _: &[u64], _: f64, _: u32) -> Option<Plan> {
        None
    }

    fn likely(&self, _: &[u64], _: f64, _: f64, _: u32) -> Option<Plan> {
        None
    }
}
