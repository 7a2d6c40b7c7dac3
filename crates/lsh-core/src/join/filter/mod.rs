//! The filter: a test on the first words of two sketches, run on 16 rows at a time.
//!
//! It does not use the index's Hamming kernel, which stores a distance for each row from one query.
//! A join compares many queries with the same rows and keeps almost none of the pairs. So these
//! loops test each distance against the limit while it is in a register, and on AVX-512 they load a
//! block once for several queries.

#[cfg(target_arch = "x86_64")]
mod avx512;
mod portable;

use crate::Metric;
use crate::math::bits::count_differing;
use crate::math::kernel::floats::larger;
use bytemuck::{Pod, Zeroable, cast_slice};
use std::ops::Add;

pub const LANES: usize = 16;

/// The same word of the sketches of 16 rows. A block of rows is one of these for each word.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct SketchLanes(pub [u64; LANES]);

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct PairFilter {
    pub words: usize,
    pub test: FilterTest,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum FilterTest {
    /// At most this many bits differ.
    Hamming(usize),
    /// The words are pairs of `f32`, and their `gap` under the metric is at most the bound.
    Gap(Metric, f32),
}

/// A row to compare with the first `rows` rows of a tile.
#[derive(Clone, Copy)]
pub struct TileQuery<'a> {
    pub sketch: &'a [u64],
    pub rows: usize,
}

/// The positions of a query, and of a row of the tile, that passed.
pub type TileHit = (u32, u32);

impl PairFilter {
    /// The plain form of `scan`, for one pair.
    #[inline(always)]
    pub fn passes(self, a: &[u64], b: &[u64]) -> bool {
        let (a, b) = (&a[..self.words], &b[..self.words]);
        match self.test {
            FilterTest::Hamming(limit) => count_differing(a, b) <= limit,
            FilterTest::Gap(metric, bound) => gap(metric, 0.0, a, b) <= bound,
        }
    }

    /// Appends the pairs that pass.
    #[allow(unsafe_code)]
    pub fn scan(self, tile: &[SketchLanes], queries: &[TileQuery], hits: &mut Vec<TileHit>) {
        #[cfg(target_arch = "x86_64")]
        if let (FilterTest::Hamming(limit), crate::math::simd::InstructionSet::Avx512) =
            (self.test, crate::math::simd::in_force())
        {
            // SAFETY: the instruction set in force is one that this CPU runs.
            return unsafe { avx512::scan(self.words, limit, tile, queries, hits) };
        }
        portable::scan(self, tile, queries, hits);
    }
}

/// Carries a distance on from `so_far` over more coordinates. L2 is left squared.
#[inline(always)]
pub fn gap(metric: Metric, so_far: f32, a: &[u64], b: &[u64]) -> f32 {
    // Half as many lanes as `floats::fold`, since most filters are only a few coordinates long.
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

/// Calls `$scan` with `$words` as a constant where it is a common one, so that its loop unrolls
/// and the query stays in registers. The constant 0 stands for any other number.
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
use unrolled;

/// Appends a hit for each set bit of `passed`, which has 16 bits for each of `queries`. The bits of
/// lanes and queries that are not in use are ignored.
#[inline(always)]
fn push_hits(
    queries: &[TileQuery],
    first_query: usize,
    first_row: usize,
    mut passed: u64,
    hits: &mut Vec<TileHit>,
) {
    while passed != 0 {
        let bit = passed.trailing_zeros() as usize;
        let (query, row) = (bit / LANES, first_row + bit % LANES);
        if queries.get(query).is_some_and(|query| row < query.rows) {
            hits.push(((first_query + query) as u32, row as u32));
        }
        passed &= passed - 1;
    }
}

/// A bit for each lane that passes. Usually none does, and that is quicker to find out.
#[inline(always)]
pub fn lanes_where(passes: impl Fn(usize) -> bool) -> u32 {
    if !(0..LANES).fold(false, |any, lane| any | passes(lane)) {
        return 0;
    }
    (0..LANES).fold(0, |passed, lane| passed | u32::from(passes(lane)) << lane)
}
