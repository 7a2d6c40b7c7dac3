//! `bit_sampling` for Hamming distance, by multi-index hashing.
//!
//! Shuffled bit positions are laid in a ring, which is cut into one segment a table. A table's key
//! is its own segment and then the ones after it, so buckets can split past the segment's end.
//! Tables that do not fit in one ring start another.
//!
//! An index that is sized as the textbook's lays out its keys in another way, which `drawn` holds.

mod drawn;

use super::Spec;
use super::key::{KEY_BITS, pack};
use super::multiprobe::ProbePlanner;
use super::multiprobe::budget::{self, ByCost, Offer};
use super::multiprobe::plan::{Flips, Plan, Rule};
use super::tables::KeyedTables;
use crate::Point;
use crate::math::random::Random;

/// Up to this many bits, a key is quicker to look up by nibbles than to gather by bits.
const LOOKUP_BITS: usize = 128;
/// The position behind the unused bits at the end of a key, which are zero.
const NO_POSITION: u32 = u32::MAX;

#[derive(Debug, Clone, Copy)]
struct Ring {
    dims: usize,
    hashes: usize,
    /// Tables in a ring.
    tables: usize,
    /// Positions in a ring.
    len: usize,
}

impl Ring {
    /// Where a segment starts. Segments past the last go round the ring again.
    fn start(&self, segment: usize) -> usize {
        segment * self.len / self.tables
    }

    /// The chance of each count of flips in `window` bits, for a row at `distance`.
    fn offer(&self, distance: usize, window: usize) -> Offer {
        let mut offer = Offer { chances: ByCost::START, buckets: ByCost::START };
        for drawn in 0..window {
            offer.buckets.branch(1, 1.0, 1.0);
            for flips in (0..=drawn.min(distance)).rev() {
                let chance = (distance - flips) as f64 / (self.dims - drawn) as f64;
                let moved = offer.chances.0[flips] * chance.min(1.0);
                offer.chances.0[flips] -= moved;
                offer.chances.0[flips + 1] += moved;
            }
        }
        offer
    }

    /// A plan over the first `window` bits of as many tables as have those bits to themselves.
    ///
    /// Flips in one window leave fewer for the others, so all windows miss a row together no more
    /// often than independent ones would.
    fn windows(&self, home: &[u64], radius: usize, recall: f64, window: usize) -> Option<Rules> {
        let stride = window.div_ceil(self.len / self.tables).clamp(1, self.tables);
        let apart = |table: &usize| {
            let segment = table % self.tables;
            segment.is_multiple_of(stride) && segment + stride <= self.tables
        };
        let tables: Vec<usize> = (0..home.len()).filter(apart).collect();
        let budgets = budget::allocate(&vec![self.offer(radius, window); tables.len()], recall)?;
        let mut rules = vec![None; home.len()];
        for (table, budget) in tables.into_iter().zip(budgets) {
            rules[table] = budget.map(|budget| {
                let mut rule = counting(home[table], radius.max(budget.into()));
                rule.budgets[..window].fill(budget);
                Rule::Flips(rule)
            });
        }
        Some(rules)
    }
}

type Rules = Vec<Option<Rule>>;

/// The rule that admits up to `flips` flips anywhere.
fn counting(home: u64, flips: usize) -> Flips {
    let mut rule = Flips::free(home, flips.min(KEY_BITS as usize) as u8);
    rule.costs.fill(1);
    rule
}

impl ProbePlanner for Ring {
    /// Deals out radius + 1 tokens among the first ring's segments. A row within `radius` has fewer
    /// flips than there are tokens, so by the cycle lemma there is a segment from which every run
    /// of segments has fewer flips than tokens. Each table admits the keys for which its own
    /// segment could be that one.
    fn certain(&self, home: &[u64], radius: f64, depth: u32) -> Option<Plan> {
        let radius = (radius as usize).min(self.dims);
        let tokens_before = |segment: usize| segment * (radius + 1) / self.tables;
        let rule = |table: usize| {
            let mut rule = counting(home[table], radius);
            let mut end = table + 1;
            for (bit, budget) in rule.budgets[..self.hashes].iter_mut().enumerate() {
                end += usize::from(self.start(table) + bit == self.start(end));
                let flips = (tokens_before(end) - tokens_before(table)).checked_sub(1)?;
                *budget = flips.min(usize::from(*budget)) as u8;
            }
            Some(Rule::Flips(rule))
        };
        Some(Plan::new((0..self.tables).map(rule).collect(), depth))
    }

    fn likely(&self, home: &[u64], radius: f64, recall: f64, depth: u32) -> Option<Plan> {
        let radius = (radius as usize).min(self.dims);
        let (deep, segment) = (depth as usize, self.len / self.tables);
        std::iter::once(deep)
            .chain((segment < deep).then_some(segment))
            .filter_map(|window| self.windows(home, radius, recall, window))
            .map(|rules| Plan::new(rules, depth))
            .min_by(|a, b| a.fraction().total_cmp(&b.fraction()))
    }
}

#[derive(Debug)]
struct MultiIndex<P> {
    planner: P,
    dims: usize,
    hashes: usize,
    /// The string's bit behind each bit of each table's key.
    positions: Vec<u32>,
    /// For short strings, what each value of each half of each byte adds to each table's key.
    lookup: Vec<[[u64; 16]; 2]>,
}

/// The keys of an index under Hamming distance.
pub fn tables(spec: &Spec) -> Box<dyn KeyedTables> {
    if spec.draws_with_replacement() {
        let (planner, positions) = drawn::draw(spec);
        return Box::new(MultiIndex::new(spec, planner, positions));
    }
    let (dims, hashes, tables) = (spec.dims(), spec.hashes(), spec.ring_tables());
    let ring = Ring { dims, hashes, tables, len: dims.min(tables * hashes) };
    let mut random = Random::new(spec.seed(), "bit sampling rings");
    let mut positions = Vec::with_capacity(spec.tables() * hashes);
    let mut order = Vec::new();
    for segment in (0..spec.tables()).map(|table| table % tables) {
        if segment == 0 {
            order = random.distinct(ring.len, dims);
        }
        positions.extend(order.iter().cycle().skip(ring.start(segment)).take(hashes));
    }
    Box::new(MultiIndex::new(spec, ring, positions))
}

impl<P> MultiIndex<P> {
    fn new(spec: &Spec, planner: P, positions: Vec<u32>) -> Self {
        let (dims, hashes) = (spec.dims(), spec.hashes());
        let lookup =
            if dims <= LOOKUP_BITS { lookup(&positions, dims, hashes) } else { Vec::new() };
        Self { planner, dims, hashes, positions, lookup }
    }
}

impl<P: ProbePlanner + Copy + Send + Sync + 'static> KeyedTables for MultiIndex<P> {
    fn keys(&self, point: Point, first: usize, out: &mut [u64]) {
        let (bits, hashes) = (point.expect_bits(), self.hashes);
        let bytes = self.dims.div_ceil(8);
        for (key, table) in out.iter_mut().zip(first..) {
            *key = if self.lookup.is_empty() {
                let positions = &self.positions[table * hashes..][..hashes];
                pack(positions.iter().map(|at| *at != NO_POSITION && bits.get(*at as usize)))
            } else {
                let lookup = self.lookup[table * bytes..][..bytes].iter().zip(bits.bytes);
                lookup.fold(0, |key, ([high, low], byte)| {
                    key | high[usize::from(byte >> 4)] | low[usize::from(byte & 15)]
                })
            };
        }
    }

    fn prepare(&self, query: Point, home: &mut [u64]) -> Box<dyn ProbePlanner> {
        self.keys(query, 0, home);
        Box::new(self.planner)
    }
}

fn lookup(positions: &[u32], dims: usize, hashes: usize) -> Vec<[[u64; 16]; 2]> {
    let nibble = |key: &[u32], nibble: u32| {
        let mut added = [0; 16];
        for (bit, position) in key.iter().enumerate().filter(|(_, at)| *at / 4 == nibble) {
            for value in (0..16).filter(|value| value & (8 >> (position % 4)) != 0) {
                added[value] |= 1 << (KEY_BITS as usize - 1 - bit);
            }
        }
        added
    };
    let bytes = dims.div_ceil(8) as u32;
    positions
        .chunks_exact(hashes)
        .flat_map(|key| (0..bytes).map(move |at| [nibble(key, 2 * at), nibble(key, 2 * at + 1)]))
        .collect()
}
