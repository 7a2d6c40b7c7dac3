//! A random rotation, made of sign flips and Hadamard transforms.

use super::hadamard;
use super::random::Random;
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
            hadamard::orthonormal(&mut values[start..start + run]);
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rotation_keeps_the_norm_and_spreads_every_axis() {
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
