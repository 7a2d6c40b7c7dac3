//! The Hamming filter on AVX-512.

use super::{LANES, SketchLanes, TileHit, TileQuery, push_hits, unrolled};
use std::arch::x86_64::*;

/// Queries compared with each block while it is in registers.
const AT_ONCE: usize = 4;
/// Up to this limit, few blocks pass by chance on 32 bits.
const FOLDED_LIMIT: usize = 6;

#[target_feature(enable = "avx512f,avx512dq,avx512bw,avx512vpopcntdq")]
pub fn scan(
    words: usize,
    limit: usize,
    tile: &[SketchLanes],
    queries: &[TileQuery],
    hits: &mut Vec<TileHit>,
) {
    if words == 1 && limit <= FOLDED_LIMIT {
        return scan_folded(limit, tile, queries, hits);
    }
    unrolled!(words, scan_words(limit, tile, queries, hits));
}

/// XORing a word's halves together never adds to a distance, and fits twice the rows in a
/// register. Only the blocks that pass in that form are compared in full.
#[target_feature(enable = "avx512f,avx512dq,avx512bw,avx512vpopcntdq")]
fn scan_folded(limit: usize, tile: &[SketchLanes], queries: &[TileQuery], hits: &mut Vec<TileHit>) {
    let fold = |query: &TileQuery| (query.sketch[0] ^ query.sketch[0] >> 32) as i32;
    let (narrow, wide) = (_mm512_set1_epi32(limit as i32), _mm512_set1_epi64(limit as i64));
    for (batch, queries) in queries.chunks(LANES).enumerate() {
        let (mut folded, mut rows) = ([fold(&queries[0]); LANES], 0);
        for (folded, query) in folded.iter_mut().zip(queries) {
            (*folded, rows) = (fold(query), rows.max(query.rows));
        }
        for (index, block) in tile[..rows.div_ceil(LANES)].iter().enumerate() {
            let [low, high]: [__m512i; 2] = bytemuck::cast(*block);
            let evens = _mm512_xor_si512(low, _mm512_srli_epi64::<32>(low));
            let both = _mm512_mask_xor_epi32(evens, 0xaaaa, high, _mm512_slli_epi64::<32>(high));
            let mut least = _mm512_set1_epi32(-1);
            for query in folded {
                let differing = _mm512_xor_si512(both, _mm512_set1_epi32(query));
                least = _mm512_min_epu32(least, _mm512_popcnt_epi32(differing));
            }
            if _mm512_cmple_epu32_mask(least, narrow) == 0 {
                continue;
            }
            for (i, query) in queries.iter().enumerate() {
                let word = _mm512_set1_epi64(query.sketch[0] as i64);
                let near = |half| {
                    let count = _mm512_popcnt_epi64(_mm512_xor_si512(half, word));
                    u64::from(_mm512_cmple_epi64_mask(count, wide))
                };
                let passed = near(low) | near(high) << 8;
                push_hits(&queries[i..], batch * LANES + i, index * LANES, passed, hits);
            }
        }
    }
}

#[target_feature(enable = "avx512f,avx512dq,avx512bw,avx512vpopcntdq")]
fn scan_words<const WORDS: usize>(
    words: usize,
    limit: usize,
    tile: &[SketchLanes],
    queries: &[TileQuery],
    hits: &mut Vec<TileHit>,
) {
    let words = if WORDS == 0 { words } else { WORDS };
    let limit = _mm512_set1_epi64(limit as i64);
    for (batch, queries) in queries.chunks(AT_ONCE).enumerate() {
        let (mut sketches, mut rows) = ([&queries[0].sketch[..words]; AT_ONCE], 0);
        for (sketch, query) in sketches.iter_mut().zip(queries) {
            (*sketch, rows) = (&query.sketch[..words], rows.max(query.rows));
        }
        for index in 0..rows.div_ceil(LANES) {
            let block = &tile[index * words..][..words];
            let mut counts = [_mm512_setzero_si512(); 2 * AT_ONCE];
            for word in 0..words {
                let halves: [__m512i; 2] = bytemuck::cast(block[word]);
                for i in 0..2 * AT_ONCE {
                    let query = _mm512_set1_epi64(sketches[i / 2][word] as i64);
                    let differing = _mm512_popcnt_epi64(_mm512_xor_si512(halves[i % 2], query));
                    counts[i] = _mm512_add_epi64(counts[i], differing);
                }
            }
            let mut least = counts[0];
            for count in counts {
                // Counts are small, and the 32-bit minimum is the quicker.
                least = _mm512_min_epu32(least, count);
            }
            if _mm512_cmple_epi64_mask(least, limit) == 0 {
                continue;
            }
            let mut passed = 0;
            for (i, count) in counts.into_iter().enumerate() {
                passed |= u64::from(_mm512_cmple_epi64_mask(count, limit)) << (8 * i);
            }
            push_hits(queries, batch * AT_ONCE, index * LANES, passed, hits);
        }
    }
}
