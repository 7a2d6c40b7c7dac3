//! Sketches whose bits are read off single coordinates or bits of a value: `grid`, `bit_sampling`
//! and `minhash`.

use super::space::{Axis, Space};
use super::{Sketcher, odd, on_bits, on_vector, pack};
use crate::math::random::Random;
use crate::{join::mix, vectorised};

pub fn grid(bits: usize, width: f64, space: &Space, mut random: Random) -> Sketcher {
    let axes = space.draw_axes(bits, &mut random, |axis| axis.variance);
    let origin = |axis: &usize| space.axes[*axis].mean + 2.0 * width * random.uniform();
    let origins: Vec<f64> = axes.iter().map(origin).collect();
    on_vector(move |coords, sketch| {
        pack(sketch, |bit| odd((f64::from(coords[axes[bit]]) - origins[bit]) / width));
    })
}

/// Each bit is the XOR of `xor` random bits of a bit string.
pub fn string_bits(bits: usize, xor: usize, space: &Space, mut random: Random) -> Sketcher {
    let places: Vec<_> = (0..bits * xor).map(|_| random.below(space.shape.dims)).collect();
    on_bits(move |value, sketch| {
        let parity = |sum, place: &usize| sum ^ value.get(*place);
        pack(sketch, |bit| places[bit * xor..][..xor].iter().fold(false, parity));
    })
}

/// The same for a vector's unary code, where a bit tells whether a coordinate is above a cut.
pub fn unary_code_bits(bits: usize, xor: usize, space: &Space, mut random: Random) -> Sketcher {
    let axes = space.draw_axes(bits * xor, &mut random, |axis| axis.high - axis.low);
    let cut = |axis: &usize| {
        let Axis { low, high, .. } = space.axes[*axis];
        // The `f32` at or below the cut parts the same values as the cut does.
        let cut = low + (high - low) * random.uniform();
        if f64::from(cut as f32) > cut { (cut as f32).next_down() } else { cut as f32 }
    };
    let cuts: Vec<f32> = axes.iter().map(cut).collect();
    let axes: Vec<u32> = axes.iter().map(|axis| *axis as u32).collect();
    on_vector(move |coords, sketch| unary_bits(coords, &axes, &cuts, sketch))
}

pub fn minhash(bits: usize, mut random: Random) -> Sketcher {
    let salts: Vec<u32> = (0..bits).map(|_| random.bits() as u32).collect();
    let mut least = vec![0; bits];
    on_bits(move |value, sketch| min_hashes(value.bytes, &salts, &mut least, sketch))
}

vectorised! {
    /// There are `xor` cuts for each bit, and their results go round the sketch that many times.
    fn unary_bits(coords: &[f32], axes: &[u32], cuts: &[f32], sketch: &mut [u64]) {
        sketch.fill(0);
        let inputs = axes.as_chunks::<64>().0.iter().zip(cuts.as_chunks::<64>().0);
        for ((axes, cuts), place) in inputs.zip((0..sketch.len()).cycle()) {
            let picked = axes.map(|axis| coords[axis as usize]);
            let mut word = [0];
            pack(&mut word, |bit| picked[bit] > cuts[bit]);
            sketch[place] ^= word[0];
        }
    }
}

vectorised! {
    fn min_hashes(bytes: &[u8], salts: &[u32], least: &mut [u32], sketch: &mut [u64]) {
        least.fill(u32::MAX);
        for (index, byte) in bytes.iter().enumerate() {
            let mut left = *byte;
            while left != 0 {
                let member = mix(8 * index as u64 + u64::from(left.trailing_zeros()) + 1) as u32;
                left &= left - 1;
                for (least, salt) in least.iter_mut().zip(salts) {
                    let hash = (member ^ salt).wrapping_mul(0x85eb_ca6b);
                    *least = (*least).min((hash ^ hash >> 15).wrapping_mul(0xc2b2_ae35));
                }
            }
        }
        for (word, least) in sketch.chunks_exact_mut(1).zip(least.as_chunks::<64>().0) {
            pack(word, |bit| least[bit] & 1 == 1);
        }
    }
}
