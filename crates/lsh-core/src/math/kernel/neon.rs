//! The kernels for NEON, which every aarch64 CPU has.

use super::{Lanes, PLANES, Pair, Sums, TOGETHER, Tile, Together, plain};
use std::arch::aarch64::*;

/// A byte counts 8 bits of each word, so this many words cannot overflow it.
const WORDS_PER_BYTE_SUM: usize = 31;

#[target_feature(enable = "neon")]
pub unsafe fn hamming<const P: usize>(
    blocks: &[u32],
    stride: usize,
    planes: &[[u32; P]],
    out: &mut [Lanes],
) {
    for (index, out) in out.iter_mut().enumerate() {
        let block = plain::block(blocks, stride, index, planes.len());
        // SAFETY: every load and store covers four of the 16 words of a `Lanes`.
        unsafe {
            let mut totals = [vdupq_n_u32(0); 4];
            for (block, planes) in
                block.chunks(WORDS_PER_BYTE_SUM).zip(planes.chunks(WORDS_PER_BYTE_SUM))
            {
                let mut sums = [[vdupq_n_u8(0); 4]; P];
                for (words, planes) in block.iter().zip(planes) {
                    for (sums, plane) in sums.iter_mut().zip(planes) {
                        for (quarter, sum) in sums.iter_mut().enumerate() {
                            let words = vld1q_u32(words.as_ptr().add(4 * quarter));
                            let differing = veorq_u32(words, vdupq_n_u32(*plane));
                            *sum = vaddq_u8(*sum, vcntq_u8(vreinterpretq_u8_u32(differing)));
                        }
                    }
                }
                for (weight, sums) in sums.into_iter().enumerate() {
                    for (total, sum) in totals.iter_mut().zip(sums) {
                        *total = vmlaq_n_u32(*total, vpaddlq_u16(vpaddlq_u8(sum)), 1 << weight);
                    }
                }
            }
            for (quarter, total) in totals.into_iter().enumerate() {
                vst1q_u32(out.as_mut_ptr().add(4 * quarter), total);
            }
        }
    }
}

#[target_feature(enable = "neon")]
pub unsafe fn planes(values: &[f32], per_step: f32, out: &mut [[u32; PLANES]]) {
    let whole = values.len() / 32;
    for (values, planes) in values.chunks_exact(32).zip(out.iter_mut()) {
        // SAFETY: every load covers a slice or array of four.
        unsafe {
            let mut bits = vld1q_u32([1u32, 2, 4, 8].as_ptr());
            let mut set = [vdupq_n_u32(0); PLANES];
            for values in values.chunks_exact(4) {
                let scaled = vmulq_n_f32(vld1q_f32(values.as_ptr()), per_step);
                // The conversion takes negative values to zero.
                let steps = vcvtq_u32_f32(vaddq_f32(scaled, vdupq_n_f32(8.0)));
                let steps = vminq_u32(steps, vdupq_n_u32(15));
                for (weight, set) in set.iter_mut().enumerate() {
                    let chosen = vtstq_u32(steps, vdupq_n_u32(1 << weight));
                    *set = vorrq_u32(*set, vandq_u32(chosen, bits));
                }
                bits = vshlq_n_u32::<4>(bits);
            }
            for (plane, set) in planes.iter_mut().zip(set) {
                *plane = vaddvq_u32(set);
            }
        }
    }
    plain::planes(&values[32 * whole..], per_step, &mut out[whole..]);
}

#[target_feature(enable = "neon")]
pub unsafe fn dots(query: &[i16], codes: &[u8], starts: &[u32], out: &mut [i32]) {
    let whole = query.len() / 8 * 8;
    for (start, out) in starts.iter().zip(out) {
        let code = &codes[*start as usize..][..query.len()];
        // SAFETY: every load covers a slice of eight.
        let sum = unsafe {
            let (mut low, mut high) = (vdupq_n_s32(0), vdupq_n_s32(0));
            for (query, code) in query.chunks_exact(8).zip(code.chunks_exact(8)) {
                let query = vld1q_s16(query.as_ptr());
                let code = vmovl_s8(vld1_s8(code.as_ptr().cast()));
                low = vmlal_s16(low, vget_low_s16(query), vget_low_s16(code));
                high = vmlal_high_s16(high, query, code);
            }
            vaddvq_s32(vaddq_s32(low, high))
        };
        *out = sum.wrapping_add(plain::dot(&query[whole..], &code[whole..]));
    }
}

#[target_feature(enable = "neon")]
pub unsafe fn tile_dots(queries: Together<&[Pair]>, tiles: &[Tile], out: &mut [Together<Sums>]) {
    let [a, b, c, d] = queries;
    for (tiles, out) in tiles.chunks_exact(a.len()).zip(out) {
        // SAFETY: every load covers four pairs of a tile, and every store four sums.
        unsafe {
            let mut sums = [[vdupq_n_s32(0); 4]; TOGETHER];
            for ((((tile, a), b), c), d) in tiles.iter().zip(a).zip(b).zip(c).zip(d) {
                for (quarter, points) in tile.0.as_chunks::<4>().0.iter().enumerate() {
                    let int16x4x2_t(x, y) = vld2_s16(points.as_ptr().cast());
                    for (sums, pair) in sums.iter_mut().zip([a, b, c, d]) {
                        let sum = vmlal_n_s16(sums[quarter], x, pair[0]);
                        sums[quarter] = vmlal_n_s16(sum, y, pair[1]);
                    }
                }
            }
            for (out, sums) in out.iter_mut().zip(sums) {
                for (out, sum) in out.as_chunks_mut::<4>().0.iter_mut().zip(sums) {
                    vst1q_s32(out.as_mut_ptr(), sum);
                }
            }
        }
    }
}

#[target_feature(enable = "neon")]
pub unsafe fn select(keys: &[f32], limit: f32, out: &mut Vec<u32>) {
    for (index, four) in keys.chunks_exact(4).enumerate() {
        // SAFETY: the load covers a slice of four.
        let all_above =
            unsafe { vminvq_u32(vcgtq_f32(vld1q_f32(four.as_ptr()), vdupq_n_f32(limit))) != 0 };
        if !all_above {
            plain::select_from(4 * index, &keys[..4 * index + 4], limit, out);
        }
    }
    plain::select_from(keys.len() / 4 * 4, keys, limit, out);
}
