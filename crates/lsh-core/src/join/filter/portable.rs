//! The filter for any CPU, in loops that the compiler vectorises.

use super::{
    FilterTest, LANES, PairFilter, SketchLanes, TileHit, TileQuery, lanes_where, push_hits, square,
    unrolled,
};
use crate::math::kernel::floats::larger;
use crate::{Metric, vectorised};
use bytemuck::cast_ref;
use std::ops::Add;

vectorised! {
    pub fn scan(
        filter: PairFilter,
        tile: &[SketchLanes],
        queries: &[TileQuery],
        hits: &mut Vec<TileHit>,
    ) {
        macro_rules! scan_gaps {
            ($bound:expr, $term:expr, $merge:expr) => {
                each_block(filter.words, tile, queries, hits, #[inline(always)] |block, sketch| {
                    gaps_within(block, sketch, $bound, $term, $merge)
                })
            };
        }
        match filter.test {
            FilterTest::Hamming(limit) => {
                unrolled!(filter.words, scan_bits(limit, tile, queries, hits))
            }
            FilterTest::Gap(Metric::L1, bound) => scan_gaps!(bound, f32::abs, f32::add),
            FilterTest::Gap(Metric::LInf, bound) => scan_gaps!(bound, f32::abs, larger),
            FilterTest::Gap(_, bound) => scan_gaps!(bound, square, f32::add),
        }
    }
}

/// Runs `test`, which gives a bit for each lane that passes, on each query and block.
#[inline(always)]
fn each_block(
    words: usize,
    tile: &[SketchLanes],
    queries: &[TileQuery],
    hits: &mut Vec<TileHit>,
    test: impl Fn(&[SketchLanes], &[u64]) -> u32,
) {
    for (position, query) in queries.iter().enumerate() {
        let sketch = &query.sketch[..words];
        let mut rest = tile;
        for index in 0..query.rows.div_ceil(LANES) {
            let block;
            (block, rest) = rest.split_at(words);
            let passed = u64::from(test(block, sketch));
            if passed != 0 {
                // Or the compiler may spill the loop's registers to suit this call.
                std::hint::cold_path();
                push_hits(std::slice::from_ref(query), position, index * LANES, passed, hits);
            }
        }
    }
}

#[inline(always)]
fn scan_bits<const WORDS: usize>(
    words: usize,
    limit: usize,
    tile: &[SketchLanes],
    queries: &[TileQuery],
    hits: &mut Vec<TileHit>,
) {
    let words = if WORDS == 0 { words } else { WORDS };
    each_block(
        words,
        tile,
        queries,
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
    block: &[SketchLanes],
    sketch: &[u64],
    bound: f32,
    term: impl Fn(f32) -> f32,
    merge: impl Fn(f32, f32) -> f32 + Copy,
) -> u32 {
    let mut gaps = [0.0; 2 * LANES];
    for (lanes, word) in block.iter().zip(sketch) {
        let query = [*word; LANES];
        let (rows, query): (&[f32; 2 * LANES], &[f32; 2 * LANES]) =
            (cast_ref(lanes), cast_ref(&query));
        for i in 0..2 * LANES {
            gaps[i] = merge(gaps[i], term(rows[i] - query[i]));
        }
    }
    // Without this the compiler pairs the lanes inside the loop, and shuffles on every word.
    let gaps = std::hint::black_box(gaps);
    lanes_where(|lane| merge(gaps[2 * lane], gaps[2 * lane + 1]) <= bound)
}
