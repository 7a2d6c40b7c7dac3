//! `cross_polytope`: the largest signed coordinate among a run of rotated coordinates.
//!
//! A vertex costs its gap: how far the query's coordinate toward it falls short of the largest.
//! The gap of a row's vertex has no closed form, so it is tabulated by simulation.

use super::Spec;
use super::key::{AXES, KEY_BITS, NODES, VERTEX_BITS};
use super::multiprobe::ProbePlanner;
use super::multiprobe::budget::{ByCost, COSTS};
use super::multiprobe::plan::{FORBIDDEN, Plan, Rule, Vertices};
use super::planes::{cosine_rounding, norm};
use super::projections::gaussian_row;
use super::tables::KeyedTables;
use crate::math::random::Random;
use crate::math::rotation::Rotation;
use crate::{Metric, Point};
use std::f64::consts::FRAC_PI_2;
use std::ops::Range;
use std::sync::{LazyLock, OnceLock};

/// Vectors are padded to at least this, so that rotated coordinates are close to independent.
const MIN_PADDED: usize = 256;
/// The cost of one standard deviation of a coordinate.
const COST_PER_DEVIATION: f32 = 8.0;
/// Tabulated angles up to a right angle.
const ANGLES: usize = 64;
/// Simulated pairs for each angle.
const TRIALS: usize = 4096;

type Run = [f32; AXES];

#[derive(Debug)]
pub struct Polytopes {
    padded: usize,
    rotations: Vec<Rotation>,
}

impl Polytopes {
    pub fn new(dims: usize, count: usize, random: &mut Random) -> Self {
        let padded = dims.next_power_of_two().max(MIN_PADDED);
        let rotations = (0..count.div_ceil(padded / AXES)).map(|_| Rotation::new(padded, random));
        Self { padded, rotations: rotations.collect() }
    }

    /// The coordinates of `vector` in each of these polytopes, scaled to a deviation of 1.
    pub fn runs(&self, vector: &[f32], polytopes: Range<usize>) -> Vec<Run> {
        let norm = norm(Metric::L2, vector);
        let scale = if norm > 0.0 { (self.padded as f64).sqrt() / norm } else { 0.0 };
        let each = self.padded / AXES;
        let mut values = Vec::with_capacity(self.padded);
        let mut runs = Vec::with_capacity(polytopes.len() + 2 * each);
        for rotation in &self.rotations[polytopes.start / each..polytopes.end.div_ceil(each)] {
            values.clear();
            values.extend(vector.iter().map(|x| f64::from(*x) * scale));
            values.resize(self.padded, 0.0);
            rotation.apply(&mut values);
            runs.extend(values.as_chunks::<AXES>().0.iter().map(|run| run.map(|x| x as f32)));
        }
        runs.drain(..polytopes.start % each);
        runs.truncate(polytopes.len());
        runs
    }
}

pub fn vertex(run: &Run) -> usize {
    // Sizes order as their bits do, and whole numbers are quicker to compare.
    let sizes = run.map(|x| x.abs().to_bits());
    let largest = sizes.into_iter().fold(0, u32::max);
    let axis = sizes.iter().position(|size| *size == largest).unwrap_or(0);
    2 * axis + usize::from(run[axis] > 0.0)
}

/// For each node of the tree over the vertices, the least gap under it.
fn gaps(run: &Run) -> [f32; NODES] {
    let mut best = [0.0; NODES];
    for (axis, x) in run.iter().enumerate() {
        best[2 * (AXES + axis)..][..2].copy_from_slice(&[-x, *x]);
    }
    for node in (1..2 * AXES).rev() {
        best[node] = best[2 * node].max(best[2 * node + 1]);
    }
    best.map(|x| best[1] - x)
}

fn cost(gap: f32) -> u8 {
    (gap * COST_PER_DEVIATION + 0.75) as u8
}

/// For a row at a tabulated angle, the chance of each cost of the first 1, 2, … bits of its vertex.
fn simulated(angle: usize) -> &'static [ByCost] {
    static DRAWS: LazyLock<Vec<[Run; 2]>> = LazyLock::new(|| {
        let mut random = Random::new(0, "polytope trials");
        (0..TRIALS).map(|_| [gaussian_row(&mut random), gaussian_row(&mut random)]).collect()
    });
    static TABLE: [OnceLock<Vec<ByCost>>; ANGLES + 1] = [const { OnceLock::new() }; ANGLES + 1];
    TABLE[angle].get_or_init(|| {
        let (sine, cosine) = libm::sincos(FRAC_PI_2 * angle as f64 / ANGLES as f64);
        let mut chances = vec![ByCost::EMPTY; VERTEX_BITS as usize];
        for [query, noise] in DRAWS.iter() {
            let row = std::array::from_fn(|i| cosine as f32 * query[i] + sine as f32 * noise[i]);
            let (gaps, leaf) = (gaps(query), 2 * AXES + vertex(&row));
            for (unknown, chances) in chances.iter_mut().rev().enumerate() {
                chances.add(cost(gaps[leaf >> unknown]), 1.0 / TRIALS as f64);
            }
        }
        chances
    })
}

#[derive(Debug)]
pub struct PolytopeTables {
    hashes: usize,
    polytopes: Polytopes,
}

impl PolytopeTables {
    pub fn new(spec: &Spec) -> Self {
        let mut random = Random::new(spec.seed(), "polytopes");
        let polytopes = Polytopes::new(spec.dims(), spec.tables() * spec.hashes(), &mut random);
        Self { hashes: spec.hashes(), polytopes }
    }

    fn hash(&self, point: Point, first: usize, out: &mut [u64]) -> Vec<Run> {
        let wanted = first * self.hashes..(first + out.len()) * self.hashes;
        let runs = self.polytopes.runs(point.expect_vector(), wanted);
        for (key, runs) in out.iter_mut().zip(runs.chunks_exact(self.hashes)) {
            let vertices = runs.iter().fold(0, |key, run| key << VERTEX_BITS | vertex(run) as u64);
            *key = vertices << (KEY_BITS - self.hashes as u32 * VERTEX_BITS);
        }
        runs
    }
}

impl KeyedTables for PolytopeTables {
    fn keys(&self, point: Point, first: usize, out: &mut [u64]) {
        self.hash(point, first, out);
    }

    fn prepare(&self, query: Point, home: &mut [u64]) -> Box<dyn ProbePlanner> {
        Box::new(Gaps {
            hashes: self.hashes,
            gaps: self.hash(query, 0, home).iter().map(gaps).collect(),
            padded: self.polytopes.padded,
            rounding: cosine_rounding(query.dims()),
        })
    }
}

#[derive(Debug)]
struct Gaps {
    hashes: usize,
    gaps: Vec<[f32; NODES]>,
    padded: usize,
    rounding: f64,
}

impl Gaps {
    fn rules(&self, horizon: u32, budget: u8, cost: impl Fn(f32) -> u8) -> Vec<Rule> {
        let rule = |table: &[[f32; NODES]]| {
            let counted = &table[..horizon.div_ceil(VERTEX_BITS) as usize];
            let costs = counted.iter().map(|gaps| gaps.map(&cost)).collect();
            Rule::Vertices(Vertices { costs, horizon, budget })
        };
        self.gaps.chunks_exact(self.hashes).map(rule).collect()
    }
}

impl ProbePlanner for Gaps {
    /// A rotation keeps the chord between query and row, which bounds the gap that can be closed.
    fn certain(&self, _home: &[u64], radius: f64, depth: u32) -> Option<Plan> {
        let chord = (2.0 * (radius + self.rounding) * self.padded as f64).sqrt();
        let closable = 2.0 * chord as f32;
        let cost = |gap| if gap <= closable { 0 } else { FORBIDDEN };
        Plan::best_table(self.rules(self.hashes as u32 * VERTEX_BITS, 0, cost).into_iter(), depth)
    }

    /// The simulation averages over queries, so every table gets the same budget.
    fn likely(&self, home: &[u64], radius: f64, recall: f64, depth: u32) -> Option<Plan> {
        let cosine = Some(1.0 - radius - self.rounding).filter(|cosine| *cosine > 0.0)?;
        let simulated = simulated((cosine.acos() / FRAC_PI_2 * ANGLES as f64).ceil() as usize);
        let known = (0..depth).step_by(VERTEX_BITS as usize).map(|at| VERTEX_BITS.min(depth - at));
        let chances =
            known.fold(ByCost::START, |sum, bits| sum.then(&simulated[bits as usize - 1], COSTS));
        let needed = 1.0 - (1.0 - recall).powf(1.0 / home.len() as f64);
        // Two standard errors of the simulation, and the outcomes too rare to have come up in it.
        let per_trial = f64::from(depth.div_ceil(VERTEX_BITS)) / TRIALS as f64;
        let needed = needed + 2.0 * (per_trial * needed * (1.0 - needed)).sqrt() + per_trial;
        let mut met = 0.0;
        let budget = chances.0.iter().position(|chance| {
            met += chance;
            met >= needed
        })?;
        Some(Plan::new(
            self.rules(depth, budget as u8, cost).into_iter().map(Some).collect(),
            depth,
        ))
    }
}
