//! Products of points that are rounded to a byte a coordinate.
//!
//! A rounded point's norm is at most 181, so a product fits 16 bits, and its partial sums may wrap.
//! AVX2 then does twice the work in an instruction that it does for 16-bit coordinates. AVX-512 and
//! NEON are as quick with those, so only AVX2 has this.
#![allow(unsafe_code)]

use crate::math::kernel::floats::{fold, larger, round_to_i8};
use crate::math::kernel::{Pair, Sums, Tile, Together};
use crate::math::simd::{self, InstructionSet};
use crate::vectorised;

const NORM: f32 = 180.0;
/// The instruction takes one side unsigned, so this is added to its coordinates, which are smaller.
/// No sum of two products then saturates.
const OFFSET: u8 = 64;

/// In fewer dimensions the products are little of the work, and in more, rounding takes the norm.
pub fn pay_for(dims: usize) -> bool {
    simd::in_force() == InstructionSet::Avx2 && (128..=8192).contains(&dims)
}

vectorised! {
    fn largest(coords: &[f32]) -> f32 {
        fold(coords, coords, |x, _| x.abs(), larger)
    }
}

/// Returns what one unit stands for, and the excess that [`dots`] needs for this query.
pub fn round(coords: &[f32], norm: f32, out: &mut [u8]) -> (f32, i32) {
    // Rounding moves a point by at most √d / 2 units.
    let units = NORM - (coords.len() as f32).sqrt() / 2.0;
    let step = (norm / units).max(largest(coords) / f32::from(OFFSET - 1));
    round_to_i8(coords, 1.0 / step, out);
    (step, i32::from(OFFSET) * out.iter().map(|unit| i32::from(*unit as i8)).sum::<i32>())
}

pub fn make_unsigned(tiles: &mut [Tile]) {
    let bytes: &mut [u8] = bytemuck::cast_slice_mut(tiles);
    bytes.iter_mut().for_each(|byte| *byte = byte.wrapping_add(OFFSET));
}

/// The products of some queries with each block of 16 points, whose tiles are unsigned.
pub fn dots(
    queries: Together<&[Pair]>,
    excesses: Together<i32>,
    tiles: &[Tile],
    out: &mut [Together<Sums>],
) {
    assert!(InstructionSet::Avx2.is_available() && tiles.len() == queries[0].len() * out.len());
    #[cfg(target_arch = "x86_64")]
    // SAFETY: the CPU has AVX2.
    unsafe {
        avx2_dots(queries, excesses, tiles, out);
    }
    let _ = excesses;
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
fn avx2_dots(
    queries: Together<&[Pair]>,
    excesses: Together<i32>,
    tiles: &[Tile],
    out: &mut [Together<Sums>],
) {
    use bytemuck::cast;
    use std::arch::x86_64::*;
    let [a, b, c, d] = queries;
    for (tiles, out) in tiles.chunks_exact(a.len()).zip(out) {
        // Each point has two 16-bit sums, of which the lower starts without the excess.
        let mut sums = [[_mm256_setzero_si256(); 2]; 4];
        for (sums, excess) in sums.iter_mut().zip(excesses) {
            *sums = [_mm256_set1_epi32(-excess & 0xffff); 2];
        }
        for ((((tile, a), b), c), d) in tiles.iter().zip(a).zip(b).zip(c).zip(d) {
            for (sums, four) in sums.iter_mut().zip([a, b, c, d]) {
                for (sum, half) in sums.iter_mut().zip(cast::<_, [__m256i; 2]>(*tile)) {
                    let products = _mm256_maddubs_epi16(half, _mm256_set1_epi32(cast(*four)));
                    *sum = _mm256_add_epi16(*sum, products);
                }
            }
        }
        for sum in sums.as_flattened_mut() {
            *sum = _mm256_srai_epi32::<16>(_mm256_add_epi16(*sum, _mm256_slli_epi32::<16>(*sum)));
        }
        *out = cast(sums);
    }
}
