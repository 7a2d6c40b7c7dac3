//! The filter: a test on the first words of two sketches, run on 16 rows at a time.

#![allow(unsafe_code)] // For the AVX-512 kernel.

use crate::{Metric, vectorised};
use bytemuck::{Pod, Zeroable, cast_ref, cast_slice};
use std::ops::Add;

pub const LANES: usize = 16;

/// The same word of the sketches of 16 rows. A block of rows is one of these for each word.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Lanes(pub [u64; LANES]);

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Filter {
    pub words: usize,
    pub test: Test,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Test {
    /// At most this many bits differ.
    Hamming(usize),
    /// The words are pairs of `f32`, and their `gap` under the metric is at most the bound.
    Gap(Metric, f32),
}

/// A row to compare with the first `rows` rows of a tile.
#[derive(Clone, Copy)]
pub struct Probe<'a> {
    pub sketch: &'a [u64],
    pub rows: usize,
}

/// The places of a probe, and of a row of the tile, that passed.
pub type Hit = (u32, u32);

impl Filter {
    /// The plain form of `scan`, for one pair.
    #[inline(always)]
    pub fn passes(self, a: &[u64], b: &[u64]) -> bool {
        let (a, b) = (&a[..self.words], &b[..self.words]);
        match self.test {
            Test::Hamming(limit) => hamming(a, b) <= limit,
            Test::Gap(metric, bound) => gap(metric, 0.0, a, b) <= bound,
        }
    }

    /// Appends the pairs that pass.
    pub fn scan(self, tile: &[Lanes], probes: &[Probe], hits: &mut Vec<Hit>) {
        #[cfg(target_arch = "x86_64")]
        if let (Test::Hamming(limit), crate::simd::Level::Avx512) =
            (self.test, crate::simd::level())
        {
            // SAFETY: the level in force is one that this CPU runs.
            return unsafe { avx512::scan(self.words, limit, tile, probes, hits) };
        }
        scan_any(self, tile, probes, hits);
    }
}

#[inline(always)]
pub fn hamming(a: &[u64], b: &[u64]) -> usize {
    a.iter().zip(b).map(|(a, b)| (a ^ b).count_ones() as usize).sum()
}

/// Carries a distance on from `so_far` over more coordinates. L2 is left squared.
#[inline(always)]
pub fn gap(metric: Metric, so_far: f32, a: &[u64], b: &[u64]) -> f32 {
    #[inline(always)]
    fn fold(
        a: &[f32],
        b: &[f32],
        term: impl Fn(f32) -> f32,
        merge: impl Fn(f32, f32) -> f32 + Copy,
    ) -> f32 {
        let ((a_chunks, a_rest), (b_chunks, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
        let mut lanes = [0.0; 8];
        for (a, b) in a_chunks.iter().zip(b_chunks) {
            lanes = std::array::from_fn(|i| merge(lanes[i], term(a[i] - b[i])));
        }
        let rest = a_rest.iter().zip(b_rest).map(|(a, b)| term(a - b));
        rest.fold(lanes.into_iter().fold(0.0, merge), merge)
    }
    let (a, b) = (cast_slice(a), cast_slice(b));
    match metric {
        Metric::L1 => so_far + fold(a, b, f32::abs, f32::add),
        Metric::LInf => larger(so_far, fold(a, b, f32::abs, larger)),
        _ => so_far + fold(a, b, square, f32::add),
    }
}

#[inline(always)]
fn square(x: f32) -> f32 {
    x * x
}

/// One instruction, where `f32::max` takes three to look after NaN.
#[inline(always)]
fn larger(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

/// Calls `$scan` with `$words` as a constant where it is a common one, so that its loop unrolls
/// and the probe stays in registers.
macro_rules! unrolled {
    ($words:expr, $scan:ident($($arg:expr),*)) => {
        match $words {
            1 => $scan::<1>(1, $($arg),*),
            2 => $scan::<2>(2, $($arg),*),
            3 => $scan::<3>(3, $($arg),*),
            4 => $scan::<4>(4, $($arg),*),
            6 => $scan::<6>(6, $($arg),*),
            8 => $scan::<8>(8, $($arg),*),
            words => $scan::<0>(words, $($arg),*),
        }
    };
}

/// Runs `test`, which gives a bit for each lane that passes, on each probe and block.
#[inline(always)]
fn each_block(
    words: usize,
    tile: &[Lanes],
    probes: &[Probe],
    hits: &mut Vec<Hit>,
    test: impl Fn(&[Lanes], &[u64]) -> u32,
) {
    for (place, probe) in probes.iter().enumerate() {
        let sketch = &probe.sketch[..words];
        for index in 0..probe.rows.div_ceil(LANES) {
            let passed = test(&tile[index * words..][..words], sketch);
            record(std::slice::from_ref(probe), place, index * LANES, passed.into(), hits);
        }
    }
}

/// `passed` has 16 bits for each of `probes`. Those of lanes and probes not in use mean nothing.
#[inline(always)]
fn record(
    probes: &[Probe],
    first_probe: usize,
    first_row: usize,
    mut passed: u64,
    hits: &mut Vec<Hit>,
) {
    while passed != 0 {
        let bit = passed.trailing_zeros() as usize;
        let (probe, row) = (bit / LANES, first_row + bit % LANES);
        if probes.get(probe).is_some_and(|probe| row < probe.rows) {
            hits.push(((first_probe + probe) as u32, row as u32));
        }
        passed &= passed - 1;
    }
}

#[inline(always)]
pub fn lanes_where(passes: impl Fn(usize) -> bool) -> u32 {
    if !(0..LANES).fold(false, |any, lane| any | passes(lane)) {
        return 0;
    }
    (0..LANES).fold(0, |passed, lane| passed | u32::from(passes(lane)) << lane)
}

#[inline(always)]
fn scan_bits<const WORDS: usize>(
    words: usize,
    limit: usize,
    tile: &[Lanes],
    probes: &[Probe],
    hits: &mut Vec<Hit>,
) {
    let words = if WORDS == 0 { words } else { WORDS };
    each_block(
        words,
        tile,
        probes,
        hits,
        #[inline(always)]
        |block, sketch| {
            let mut counts = [0i64; LANES];
            for (lanes, word) in block.iter().zip(sketch) {
                for (count, lane) in counts.iter_mut().zip(&lanes.0) {
                    *count += i64::from((lane ^ word).count_ones());
                }
            }
            lanes_where(|lane| counts[lane] <= limit as i64)
        },
    );
}

#[inline(always)]
fn gaps_within(
    block: &[Lanes],
    sketch: &[u64],
    bound: f32,
    term: impl Fn(f32) -> f32,
    merge: impl Fn(f32, f32) -> f32 + Copy,
) -> u32 {
    let mut gaps = [0.0; 2 * LANES];
    for (lanes, word) in block.iter().zip(sketch) {
        let probe = [*word; LANES];
        let (rows, probe): (&[f32; 2 * LANES], &[f32; 2 * LANES]) =
            (cast_ref(lanes), cast_ref(&probe));
        for i in 0..2 * LANES {
            gaps[i] = merge(gaps[i], term(rows[i] - probe[i]));
        }
    }
    // Without this the compiler pairs the lanes inside the loop, and shuffles on every word.
    let gaps = std::hint::black_box(gaps);
    lanes_where(|lane| merge(gaps[2 * lane], gaps[2 * lane + 1]) <= bound)
}

vectorised! {
    fn scan_any(filter: Filter, tile: &[Lanes], probes: &[Probe], hits: &mut Vec<Hit>) {
        macro_rules! scan_gaps {
            ($bound:expr, $term:expr, $merge:expr) => {
                each_block(filter.words, tile, probes, hits, #[inline(always)] |block, sketch| {
                    gaps_within(block, sketch, $bound, $term, $merge)
                })
            };
        }
        match filter.test {
            Test::Hamming(limit) => unrolled!(filter.words, scan_bits(limit, tile, probes, hits)),
            Test::Gap(Metric::L1, bound) => scan_gaps!(bound, f32::abs, f32::add),
            Test::Gap(Metric::LInf, bound) => scan_gaps!(bound, f32::abs, larger),
            Test::Gap(_, bound) => scan_gaps!(bound, square, f32::add),
        }
    }
}

// Declared after the macro that it uses.
#[cfg(target_arch = "x86_64")]
mod avx512;
