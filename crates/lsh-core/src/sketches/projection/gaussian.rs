//! A full matrix of normal draws.

use crate::math::cancel;
use crate::math::random::Random;
use crate::{Error, Result, vectorised};

/// The most entries in the matrix: 64 MB of them.
const MAX_ENTRIES: usize = 1 << 24;

pub(super) struct Gaussian {
    to: usize,
    /// One column for each input coordinate.
    columns: Vec<f32>,
}

impl Gaussian {
    pub fn new(from: usize, to: usize, seed: i64) -> Result<Self> {
        if from * to > MAX_ENTRIES {
            return Err(Error::Limit(format!(
                "a gaussian projection from {from} to {to} dimensions passes the limit of \
                 {MAX_ENTRIES} matrix entries: use the fast method"
            )));
        }
        let mut random = Random::new(seed, "gaussian projection");
        let scale = 1.0 / (to as f64).sqrt();
        let mut columns = Vec::new();
        columns.try_reserve_exact(from * to)?;
        for _ in 0..from {
            cancel::check();
            columns.extend((0..to).map(|_| (random.gaussian() * scale) as f32));
        }
        Ok(Self { to, columns })
    }

    pub fn bytes(&self) -> usize {
        size_of_val(self.columns.as_slice())
    }

    pub fn apply(&self, input: &[f32]) -> Vec<f64> {
        let mut output = vec![0.0; self.to];
        multiply(&self.columns, input, &mut output);
        output
    }
}

vectorised! {
    fn multiply(columns: &[f32], input: &[f32], output: &mut [f64]) {
        for (column, x) in columns.chunks_exact(output.len()).zip(input) {
            for (sum, entry) in output.iter_mut().zip(column) {
                *sum += f64::from(*x) * f64::from(*entry);
            }
        }
    }
}
