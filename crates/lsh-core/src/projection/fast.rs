//! Sign flips, the Hadamard transform, and a sample of the result. After Ailon and Chazelle.

use crate::rotation::hadamard;
use crate::{random::Random, vectorised};

/// With one round, the signs of a vector of few coordinates line up too often, and its mass then
/// lies on few outputs.
const ROUNDS: usize = 2;

pub(super) struct Fast {
    /// For each round, ±1 for each padded coordinate.
    signs: [Vec<i8>; ROUNDS],
    /// Drawn without replacement.
    sample: Vec<u16>,
}

impl Fast {
    pub fn new(from: usize, to: usize, seed: i64) -> Self {
        let padded = from.max(to).next_power_of_two();
        let mut random = Random::new(seed, "fast projection");
        let signs = [(); ROUNDS].map(|()| (0..padded).map(|_| [1, -1][random.below(2)]).collect());
        let mut sample: Vec<u16> = (0..padded as u16).collect();
        random.shuffle(&mut sample);
        sample.truncate(to);
        Self { signs, sample }
    }

    pub fn bytes(&self) -> usize {
        self.signs[0].len() * (ROUNDS + size_of::<u16>())
    }

    pub fn apply(&self, input: &[f32]) -> Vec<f64> {
        let mut values = vec![0.0; self.signs[0].len()];
        widen(input, &mut values);
        for signs in &self.signs {
            flip(&mut values, signs);
            hadamard(&mut values);
        }
        let scale = (values.len() as f64 / self.sample.len() as f64).sqrt();
        self.sample.iter().map(|at| values[usize::from(*at)] * scale).collect()
    }
}

vectorised! {
    fn widen(input: &[f32], values: &mut [f64]) {
        for (value, x) in values.iter_mut().zip(input) {
            *value = f64::from(*x);
        }
    }
}

vectorised! {
    fn flip(values: &mut [f64], signs: &[i8]) {
        for (value, sign) in values.iter_mut().zip(signs) {
            *value *= f64::from(*sign);
        }
    }
}
