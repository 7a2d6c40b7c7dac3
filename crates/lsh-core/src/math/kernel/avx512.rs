//! The kernels for AVX-512, with VPOPCNTDQ and VNNI.

use super::{Lanes, PLANES, Pair, Sums, TOGETHER, Tile, Together, plain};
use bytemuck::cast;
use std::arch::x86_64::*;

/// A mask of the lowest `count` bits, up to 32.
#[inline(always)]
fn lowest(count: usize) -> u32 {
    ((1u64 << count.min(32)) - 1) as u32
}

/// Up to 16 values, with zeros after them.
#[inline]
#[target_feature(enable = "avx512f")]
fn load(values: &[f32]) -> (__m512, u16) {
    let present = lowest(values.len()) as u16;
    // SAFETY: the mask keeps the load within the slice.
    (unsafe { _mm512_maskz_loadu_ps(present, values.as_ptr()) }, present)
}

#[target_feature(enable = "avx512f,avx512vpopcntdq")]
pub fn hamming<const P: usize>(
    blocks: &[u32],
    stride: usize,
    planes: &[[u32; P]],
    out: &mut [Lanes],
) {
    for (index, out) in out.iter_mut().enumerate() {
        let mut sums = [_mm512_setzero_si512(); P];
        for (words, planes) in plain::block(blocks, stride, index, planes.len()).iter().zip(planes)
        {
            for (sum, plane) in sums.iter_mut().zip(planes) {
                let differing = _mm512_xor_si512(cast(*words), _mm512_set1_epi32(*plane as i32));
                *sum = _mm512_add_epi32(*sum, _mm512_popcnt_epi32(differing));
            }
        }
        let mut total = _mm512_setzero_si512();
        for sum in sums.into_iter().rev() {
            total = _mm512_add_epi32(_mm512_add_epi32(total, total), sum);
        }
        *out = cast(total);
    }
}

#[target_feature(enable = "avx512f")]
pub fn planes(values: &[f32], per_step: f32, out: &mut [[u32; PLANES]]) {
    for (values, planes) in values.chunks(32).zip(out) {
        *planes = [0; PLANES];
        for (half, values) in values.chunks(16).enumerate() {
            let (values, present) = load(values);
            let scaled = _mm512_mul_ps(values, _mm512_set1_ps(per_step));
            let shifted = _mm512_add_ps(scaled, _mm512_set1_ps(8.0));
            let floored = _mm512_max_ps(shifted, _mm512_setzero_ps());
            let steps = _mm512_cvttps_epi32(_mm512_min_ps(floored, _mm512_set1_ps(15.0)));
            for (weight, plane) in planes.iter_mut().enumerate() {
                let set =
                    _mm512_mask_test_epi32_mask(present, steps, _mm512_set1_epi32(1 << weight));
                *plane |= u32::from(set) << (16 * half);
            }
        }
    }
}

/// Four rows at a time share the query's loads and the sums across registers.
#[target_feature(enable = "avx512f,avx512bw,avx512vl,avx512vnni")]
pub fn dots(query: &[i16], codes: &[u8], starts: &[u32], out: &mut [i32]) {
    let (whole, rest) = query.as_chunks::<32>();
    let present = lowest(rest.len());
    // SAFETY: the mask keeps the load within the slice.
    let rest_of_query = unsafe { _mm512_maskz_loadu_epi16(present, rest.as_ptr()) };
    for (starts, out) in starts.chunks(4).zip(out.chunks_mut(4)) {
        let row =
            |i: usize| codes[starts[i.min(starts.len() - 1)] as usize..][..query.len()].as_ptr();
        let rows = [row(0), row(1), row(2), row(3)];
        let mut sums = [_mm512_setzero_si512(); 4];
        for (index, part) in whole.iter().enumerate() {
            for (sum, row) in sums.iter_mut().zip(rows) {
                // SAFETY: each row is as long as the query.
                let code = unsafe { _mm256_loadu_si256(row.add(32 * index).cast()) };
                *sum = _mm512_dpwssd_epi32(*sum, cast(*part), _mm512_cvtepi8_epi16(code));
            }
        }
        if present != 0 {
            for (sum, row) in sums.iter_mut().zip(rows) {
                // SAFETY: the mask keeps the load within the row.
                let code =
                    unsafe { _mm256_maskz_loadu_epi8(present, row.add(32 * whole.len()).cast()) };
                *sum = _mm512_dpwssd_epi32(*sum, rest_of_query, _mm512_cvtepi8_epi16(code));
            }
        }
        let [a, b, c, d] = sums;
        let ab = _mm512_add_epi32(_mm512_unpacklo_epi32(a, b), _mm512_unpackhi_epi32(a, b));
        let cd = _mm512_add_epi32(_mm512_unpacklo_epi32(c, d), _mm512_unpackhi_epi32(c, d));
        let all = _mm512_add_epi32(_mm512_unpacklo_epi64(ab, cd), _mm512_unpackhi_epi64(ab, cd));
        let half =
            _mm256_add_epi32(_mm512_castsi512_si256(all), _mm512_extracti64x4_epi64::<1>(all));
        let totals =
            _mm_add_epi32(_mm256_castsi256_si128(half), _mm256_extracti128_si256::<1>(half));
        // SAFETY: the mask keeps the store within the slice.
        unsafe { _mm_mask_storeu_epi32(out.as_mut_ptr(), lowest(out.len()) as u8, totals) };
    }
}

#[target_feature(enable = "avx512f,avx512vnni")]
pub fn tile_dots(queries: Together<&[Pair]>, tiles: &[Tile], out: &mut [Together<Sums>]) {
    let (pairs, (fours, rest)) = (queries[0].len(), out.as_chunks_mut::<4>());
    let (first, last) = tiles.split_at(4 * fours.len() * pairs);
    for (tiles, out) in first.chunks_exact(4 * pairs).zip(fours) {
        block_dots(queries, tiles, out);
    }
    for (tiles, out) in last.chunks_exact(pairs).zip(rest) {
        block_dots(queries, tiles, std::array::from_mut(out));
    }
}

/// `N` blocks at a time share the queries' loads.
#[inline]
#[target_feature(enable = "avx512f,avx512vnni")]
fn block_dots<const N: usize>(
    queries: Together<&[Pair]>,
    tiles: &[Tile],
    out: &mut [Together<Sums>; N],
) {
    let pairs = queries[0].len();
    assert!(queries.iter().all(|query| query.len() == pairs) && tiles.len() == N * pairs);
    let mut sums = [[_mm512_setzero_si512(); TOGETHER]; N];
    for index in 0..pairs {
        for (block, sums) in sums.iter_mut().enumerate() {
            for (sum, query) in sums.iter_mut().zip(queries) {
                // SAFETY: the lengths were checked above.
                let (pair, tile) = unsafe {
                    (*query.get_unchecked(index), *tiles.get_unchecked(block * pairs + index))
                };
                *sum = _mm512_dpwssd_epi32(*sum, _mm512_set1_epi32(cast(pair)), cast(tile));
            }
        }
    }
    *out = cast(sums);
}

#[target_feature(enable = "avx512f,popcnt")]
pub fn select(keys: &[f32], limit: f32, out: &mut Vec<u32>) {
    out.reserve(keys.len() + 16);
    let mut positions: __m512i = cast(std::array::from_fn::<u32, 16, _>(|i| i as u32));
    let mut len = out.len();
    for keys in keys.chunks(16) {
        let (keys, present) = load(keys);
        let chosen = _mm512_mask_cmp_ps_mask::<_CMP_NGT_UQ>(present, keys, _mm512_set1_ps(limit));
        let packed = _mm512_maskz_compress_epi32(chosen, positions);
        // SAFETY: room was reserved for every key and one register more.
        unsafe { _mm512_storeu_si512(out.as_mut_ptr().add(len).cast(), packed) };
        len += chosen.count_ones() as usize;
        positions = _mm512_add_epi32(positions, _mm512_set1_epi32(16));
    }
    // SAFETY: the first `len` positions were written above.
    unsafe { out.set_len(len) };
}
