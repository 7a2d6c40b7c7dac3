//! Sign flips, the Hadamard transform, and a sample of the result. After Ailon and Chazelle.
//!
//! Users store the results, so the order of the arithmetic must not change.

use crate::math::hadamard::Workspace;
use crate::math::random::Random;
use crate::vectorised;

/// With one round, the signs of a vector of few coordinates line up too often, and its mass then
/// lies on few outputs.
const ROUNDS: usize = 2;

pub(super) struct Fast {
    /// For each round, ±1 for each padded coordinate.
    signs: Vec<i8>,
    /// Drawn without replacement.
    sample: Vec<u16>,
}

impl Fast {
    pub fn new(from: usize, to: usize, seed: i64) -> Self {
        let padded = from.max(to).next_power_of_two();
        let mut random = Random::new(seed, "fast projection");
        let signs = (0..ROUNDS * padded).map(|_| [1, -1][random.below(2)]).collect();
        let mut sample: Vec<u16> = (0..padded as u16).collect();
        random.shuffle(&mut sample);
        sample.truncate(to);
        Self { signs, sample }
    }

    pub fn bytes(&self) -> usize {
        self.signs.len() + self.sample.capacity() * size_of::<u16>()
    }

    pub fn apply(&self, input: &[f32]) -> Vec<f64> {
        let padded = self.signs.len() / ROUNDS;
        let mut room = Workspace::room(padded);
        let mut work = Workspace::within(&mut room);
        let factor = load(input, work.values);
        for signs in self.signs.chunks_exact(padded) {
            flip(work.values, signs);
            work.transform_low_bits_first();
        }
        let values = &*work.values;
        // Each of the two rounds has stretched the vector by the root of the padded dimensions.
        let scale = 1.0 / (((padded * self.sample.len()) as f64).sqrt() * f64::from(factor));
        self.sample.iter().map(|at| f64::from(values[usize::from(*at)]) * scale).collect()
    }
}

vectorised! {
    /// Copies `input` times the power of two that brings its largest coordinate near 1, so that no
    /// sum overflows. Returns that factor.
    fn load(input: &[f32], values: &mut [f32]) -> f32 {
        let mut largest = 0;
        for x in input {
            largest = largest.max(x.to_bits() << 1);
        }
        let factor = f32::from_bits((254 - (largest >> 24).min(253)) << 23);
        for (value, x) in values.iter_mut().zip(input) {
            *value = x * factor;
        }
        factor
    }
}

vectorised! {
    fn flip(values: &mut [f32], signs: &[i8]) {
        for (value, sign) in values.iter_mut().zip(signs) {
            *value *= f32::from(*sign);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::hadamard::orthonormal;

    #[test]
    fn it_matches_the_plain_transform_at_every_scale() {
        let mut random = Random::new(1, "test");
        for (from, to, size) in [(3, 2, 1.0), (100, 128, 1e37), (4096, 256, 1e-42), (17, 5, 0.0)] {
            let input: Vec<f32> = (0..from).map(|_| (random.gaussian() * size) as f32).collect();
            let fast = Fast::new(from, to, 2);
            let mut plain: Vec<f64> = input.iter().map(|x| f64::from(*x)).collect();
            plain.resize(fast.signs.len() / ROUNDS, 0.0);
            for signs in fast.signs.chunks(plain.len()) {
                plain.iter_mut().zip(signs).for_each(|(x, sign)| *x *= f64::from(*sign));
                orthonormal(&mut plain);
            }
            let scale = (plain.len() as f64 / to as f64).sqrt();
            for (got, at) in fast.apply(&input).into_iter().zip(&fast.sample) {
                assert!((got - plain[usize::from(*at)] * scale).abs() <= 2e-6 * size * scale);
            }
        }
    }
}
