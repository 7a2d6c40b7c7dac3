//! The Hadamard transform, and the random rotation made of it.

use crate::math::random::Random;
use crate::vectorised;

/// Rounds of sign flips and transforms. Three spread any vector as a uniform rotation would.
const ROUNDS: usize = 3;

/// A seeded orthonormal map of `dims` dimensions onto themselves, in O(d log d) time.
///
/// Nothing is padded. Each round flips signs and transforms the longest power-of-two run at one
/// end. The ends take turns, and once both are done the two halves are mixed.
#[derive(Debug, Clone)]
pub struct Rotation {
    dims: usize,
    signs: Vec<f64>,
}

impl Rotation {
    pub fn new(dims: usize, random: &mut Random) -> Self {
        let rounds = if dims.is_power_of_two() { ROUNDS } else { ROUNDS + 1 };
        let mut signs = Vec::with_capacity(rounds * dims + 64);
        while signs.len() < rounds * dims {
            let word = random.bits();
            signs.extend((0..64).map(|bit| if word >> bit & 1 == 1 { -1.0 } else { 1.0 }));
        }
        signs.truncate(rounds * dims);
        Self { dims, signs }
    }

    pub fn apply(&self, values: &mut [f64]) {
        assert_eq!(values.len(), self.dims);
        rotate(values, &self.signs);
    }
}

vectorised! {
    fn rotate(values: &mut [f64], signs: &[f64]) {
        let dims = values.len();
        let run = 1 << dims.ilog2();
        for (round, signs) in signs.chunks_exact(dims).enumerate() {
            for (value, sign) in values.iter_mut().zip(signs) {
                *value *= sign;
            }
            let start = if round % 2 == 0 { 0 } else { dims - run };
            transform(&mut values[start..start + run]);
            if run < dims && round % 2 == 1 {
                let (low, high) = values.split_at_mut(dims.div_ceil(2));
                for (a, b) in low.iter_mut().zip(high) {
                    let half = std::f64::consts::FRAC_1_SQRT_2;
                    (*a, *b) = ((*a + *b) * half, (*a - *b) * half);
                }
            }
        }
    }
}

vectorised! {
    /// The orthonormal Walsh–Hadamard transform, in place. The length is a power of two.
    pub fn hadamard(values: &mut [f64]) {
        assert!(values.len().is_power_of_two());
        transform(values);
    }
}

#[inline(always)]
fn transform(values: &mut [f64]) {
    let scale = 1.0 / (values.len() as f64).sqrt();
    let (eights, rest) = values.as_chunks_mut::<8>();
    // Strides under a register's width are written as shuffles, which the compiler keeps.
    for eight in eights.iter_mut() {
        let x = eight.map(|value| value * scale);
        *eight = butterflies::<4>(butterflies::<2>(butterflies::<1>(x)));
    }
    let mut stride = 1;
    while stride < eights.len() {
        for pair in eights.chunks_exact_mut(2 * stride) {
            let (low, high) = pair.split_at_mut(stride);
            for (a, b) in low.as_flattened_mut().iter_mut().zip(high.as_flattened_mut()) {
                (*a, *b) = (*a + *b, *a - *b);
            }
        }
        stride *= 2;
    }
    if !rest.is_empty() {
        let mut x = [0.0; 8];
        x[..rest.len()].copy_from_slice(rest);
        let x = butterflies::<2>(butterflies::<1>(x.map(|value| value * scale)));
        rest.copy_from_slice(&x[..rest.len()]);
    }
}

#[inline(always)]
fn butterflies<const STRIDE: usize>(x: [f64; 8]) -> [f64; 8] {
    std::array::from_fn(|i| x[i ^ STRIDE] + x[i] * if i & STRIDE == 0 { 1.0 } else { -1.0 })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_transform_matches_its_definition() {
        let mut random = Random::new(1, "test");
        for len in [1usize, 2, 4, 8, 16, 128] {
            let input: Vec<f64> = (0..len).map(|_| random.gaussian()).collect();
            let mut output = input.clone();
            hadamard(&mut output);
            for (i, got) in output.iter().enumerate() {
                let sign =
                    |j: usize| if (i & j).count_ones().is_multiple_of(2) { 1.0 } else { -1.0 };
                let sum: f64 = input.iter().enumerate().map(|(j, x)| sign(j) * x).sum();
                assert!((got - sum / (len as f64).sqrt()).abs() < 1e-12);
            }
        }
    }

    #[test]
    fn a_rotation_keeps_length_and_spreads_every_axis() {
        for dims in [1, 2, 3, 7, 100, 129, 255, 784] {
            let rotation = Rotation::new(dims, &mut Random::new(2, "test"));
            for axis in 0..dims {
                let mut values = vec![0.0; dims];
                values[axis] = 1.0;
                rotation.apply(&mut values);
                assert!((values.iter().map(|x| x * x).sum::<f64>() - 1.0).abs() < 1e-12);
                let largest = values.iter().fold(0.0, |most, x| x.abs().max(most));
                assert!(largest * (dims as f64).sqrt() < 6.5, "{dims} dimensions, axis {axis}");
            }
        }
    }
}
