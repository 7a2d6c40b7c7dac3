//! Sketches whose bits are read off single coordinates or bits of a value: `grid`, `bit_sampling`
//! and `minhash`.

use super::fit::{AxisSpread, SketchFit};
use super::{JoinSketcher, odd, of_bits, of_vector, pack};
use crate::lsh::MinHashes;
use crate::math::bits::for_each_one;
use crate::math::random::Random;
use crate::vectorised;

pub fn grid(bits: usize, width: f64, fit: &SketchFit, mut random: Random) -> JoinSketcher {
    let axes = fit.draw_axes(bits, &mut random, |axis| axis.variance);
    let origin = |axis: &usize| fit.axes[*axis].mean + 2.0 * width * random.uniform();
    let origins: Vec<f64> = axes.iter().map(origin).collect();
    of_vector(move |coords, sketch| {
        pack(sketch, |bit| odd((f64::from(coords[axes[bit]]) - origins[bit]) / width));
    })
}

/// Each bit is the XOR of `xor` random bits of a bit string.
pub fn string_bits(bits: usize, xor: usize, fit: &SketchFit, mut random: Random) -> JoinSketcher {
    let positions: Vec<_> = (0..bits * xor).map(|_| random.below(fit.format.dims)).collect();
    of_bits(move |value, sketch| {
        let parity = |sum, position: &usize| sum ^ value.get(*position);
        pack(sketch, |bit| positions[bit * xor..][..xor].iter().fold(false, parity));
    })
}

/// The same for a vector's unary code, where a bit tells whether a coordinate is above a cut.
pub fn unary_code_bits(
    bits: usize,
    xor: usize,
    fit: &SketchFit,
    mut random: Random,
) -> JoinSketcher {
    let axes = fit.draw_axes(bits * xor, &mut random, |axis| axis.high - axis.low);
    let cut = |axis: &usize| {
        let AxisSpread { low, high, .. } = fit.axes[*axis];
        // The `f32` at or below the cut parts the same values as the cut does.
        let cut = low + (high - low) * random.uniform();
        if f64::from(cut as f32) > cut { (cut as f32).next_down() } else { cut as f32 }
    };
    let cuts: Vec<f32> = axes.iter().map(cut).collect();
    let axes: Vec<u32> = axes.iter().map(|axis| *axis as u32).collect();
    of_vector(move |coords, sketch| unary_bits(coords, &axes, &cuts, sketch))
}

pub fn minhash(bits: usize, mut random: Random) -> JoinSketcher {
    let hashes = MinHashes::new(bits, &mut random);
    let mut least = vec![0; bits];
    of_bits(move |value, sketch| min_hashes(value.bytes, &hashes, &mut least, sketch))
}

vectorised! {
    /// There are `xor` cuts for each bit, and their results go round the sketch that many times.
    fn unary_bits(coords: &[f32], axes: &[u32], cuts: &[f32], sketch: &mut [u64]) {
        sketch.fill(0);
        let inputs = axes.as_chunks::<64>().0.iter().zip(cuts.as_chunks::<64>().0);
        for ((axes, cuts), position) in inputs.zip((0..sketch.len()).cycle()) {
            let picked = axes.map(|axis| coords[axis as usize]);
            let mut word = [0];
            pack(&mut word, |bit| picked[bit] > cuts[bit]);
            sketch[position] ^= word[0];
        }
    }
}

vectorised! {
    fn min_hashes(bytes: &[u8], hashes: &MinHashes, least: &mut [u32], sketch: &mut [u64]) {
        least.fill(MinHashes::EMPTY);
        // Any numbering of the bits would do. Another would change which pairs a seed misses.
        for_each_one(bytes, #[inline(always)] |bit| hashes.add(u64::from(bit ^ 7) + 1, least));
        for (word, least) in sketch.chunks_exact_mut(1).zip(least.as_chunks::<64>().0) {
            pack(word, |bit| least[bit] & 1 == 1);
        }
    }
}
