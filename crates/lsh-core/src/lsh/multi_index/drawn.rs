//! Keys that collide as the textbook's do, whose k bits are drawn with replacement.
//!
//! A bit that is drawn twice tells no more than once, so such a key is a random set of positions,
//! as many as k draws give. Each table draws only that count, and takes the next so many positions
//! of a shuffle. When one shuffle runs out, another starts.
//!
//! A row at distance u thus shares each key with chance (1 − u/d)ᵏ. The keys of one shuffle are
//! disjoint, so they all miss it no more often than independent keys would, and the first
//! shuffle's keys serve exact searches.

use super::{NO_POSITION, Ring, counting};
use crate::lsh::Spec;
use crate::lsh::multiprobe::ProbePlanner;
use crate::lsh::multiprobe::plan::{Plan, Rule};
use crate::math::random::Random;

#[derive(Debug, Clone, Copy)]
pub struct Drawn {
    dims: usize,
    /// The most positions in a key.
    longest: usize,
    /// The tables of the first shuffle.
    disjoint: usize,
}

/// Also gives the position behind each bit of each table's key.
pub fn draw(spec: &Spec) -> (Drawn, Vec<u32>) {
    let (dims, hashes) = (spec.dims(), spec.hashes());
    let mut random = Random::new(spec.seed(), "bit sampling draws");
    let mut positions = Vec::with_capacity(spec.tables() * hashes);
    let (mut unused, mut disjoint) = (Vec::new(), spec.tables());
    for table in 0..spec.tables() {
        let count = (0..hashes).fold(0, |seen, _| seen + usize::from(random.below(dims) >= seen));
        if unused.len() < count {
            unused = random.distinct(dims, dims);
            disjoint = if table > 0 { disjoint.min(table) } else { disjoint };
        }
        positions.extend(unused.drain(unused.len() - count..));
        positions.resize((table + 1) * hashes, NO_POSITION);
    }
    (Drawn { dims, longest: hashes.min(dims), disjoint }, positions)
}

impl ProbePlanner for Drawn {
    /// Deals out radius + 1 tokens among the disjoint keys. A row within `radius` has fewer flips
    /// than tokens in one of them.
    fn certain(&self, home: &[u64], radius: f64, depth: u32) -> Option<Plan> {
        let radius = (radius as usize).min(self.dims);
        let tokens_before = |table: usize| table * (radius + 1) / self.disjoint;
        let rule = |table: usize| {
            let flips = (tokens_before(table + 1) - tokens_before(table)).checked_sub(1)?;
            Some(Rule::Flips(counting(home[table], flips)))
        };
        Some(Plan::new((0..self.disjoint).map(rule).collect(), depth))
    }

    /// Each key is planned as a ring of its own. One that is shorter than that has fewer flips.
    fn likely(&self, home: &[u64], radius: f64, recall: f64, depth: u32) -> Option<Plan> {
        let ring = Ring { dims: self.dims, hashes: self.longest, tables: 1, len: self.longest };
        let (radius, window) = ((radius as usize).min(self.dims), self.longest.min(depth as usize));
        Some(Plan::new(ring.windows(home, radius, recall, window)?, depth))
    }
}
