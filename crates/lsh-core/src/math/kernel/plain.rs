//! The kernels as they are defined, for any CPU.

use super::{LANES, Lanes, PLANES, Pair, Sums, Tile, Together, prefetch};

/// Words of sketches that are asked for ahead of those in use.
const LOOKAHEAD: usize = 512;

/// The first `words` words of each row of block `index`. Starts to load a later block.
#[inline(always)]
pub fn block(blocks: &[u32], stride: usize, index: usize, words: usize) -> &[Lanes] {
    let later = index * stride + LOOKAHEAD..blocks.len().min((index + 1) * stride + LOOKAHEAD);
    for word in later.step_by(LANES) {
        prefetch(blocks.as_ptr().wrapping_add(word).cast());
    }
    blocks[index * stride..][..words * LANES].as_chunks().0
}

pub fn hamming<const P: usize>(
    blocks: &[u32],
    stride: usize,
    planes: &[[u32; P]],
    out: &mut [Lanes],
) {
    for (index, sums) in out.iter_mut().enumerate() {
        *sums = [0; LANES];
        for (words, planes) in block(blocks, stride, index, planes.len()).iter().zip(planes) {
            for (weight, plane) in planes.iter().enumerate() {
                for (sum, word) in sums.iter_mut().zip(words) {
                    *sum += (word ^ plane).count_ones() << weight;
                }
            }
        }
    }
}

#[inline(always)]
pub fn planes(values: &[f32], per_step: f32, out: &mut [[u32; PLANES]]) {
    for (values, planes) in values.chunks(32).zip(out) {
        *planes = [0; PLANES];
        for (bit, value) in values.iter().enumerate() {
            let step = (value * per_step + 8.0).clamp(0.0, 15.0) as u32;
            for (weight, plane) in planes.iter_mut().enumerate() {
                *plane |= (step >> weight & 1) << bit;
            }
        }
    }
}

#[inline(always)]
pub fn dot(query: &[i16], code: &[u8]) -> i32 {
    let products = query.iter().zip(code).map(|(q, c)| i32::from(*q) * i32::from(*c as i8));
    products.fold(0, i32::wrapping_add)
}

pub fn dots(query: &[i16], codes: &[u8], starts: &[u32], out: &mut [i32]) {
    for (start, out) in starts.iter().zip(out) {
        *out = dot(query, &codes[*start as usize..][..query.len()]);
    }
}

pub fn tile_dots(queries: Together<&[Pair]>, tiles: &[Tile], out: &mut [Together<Sums>]) {
    for (tiles, out) in tiles.chunks_exact(queries[0].len()).zip(out) {
        for (query, sums) in queries.into_iter().zip(out) {
            *sums = [0; LANES];
            for ([a, b], tile) in query.iter().zip(tiles) {
                for (sum, [x, y]) in sums.iter_mut().zip(tile.0) {
                    *sum = sum.wrapping_add(i32::from(*a) * i32::from(x));
                    *sum = sum.wrapping_add(i32::from(*b) * i32::from(y));
                }
            }
        }
    }
}

pub fn select(keys: &[f32], limit: f32, out: &mut Vec<u32>) {
    select_from(0, keys, limit, out);
}

#[inline(always)]
pub fn select_from(first: usize, keys: &[f32], limit: f32, out: &mut Vec<u32>) {
    for (position, key) in keys.iter().enumerate().skip(first) {
        if key.partial_cmp(&limit) != Some(std::cmp::Ordering::Greater) {
            out.push(position as u32);
        }
    }
}
