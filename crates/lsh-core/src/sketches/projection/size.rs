//! How far a Gaussian projection strays, from the exact law of its squared norm.

use crate::math::tails::{self, mean_square_above, mean_square_below};
use crate::{Error, Result};

/// The dimensions that keep each of `n`² distances within a factor of 1 ± `epsilon`, all at once
/// with chance 1 − `delta`. That covers the pairs within `n` points, or between two sets of `n`.
pub fn dims_for(n: i64, epsilon: f64, delta: f64) -> Result<i32> {
    if n < 1 {
        return Err(Error::Parameter(format!("n must be at least 1, not {n}")));
    }
    tails::check_relative_error(epsilon)?;
    tails::check_delta(delta)?;
    let (longest, shortest) = (1.0 + epsilon, 1.0 - epsilon);
    let enough = |dims| {
        let strays = mean_square_above(dims, longest * longest)
            + mean_square_below(dims, shortest * shortest);
        strays * n as f64 * n as f64 <= delta
    };
    let dims = tails::least_size(i32::MAX as u32, enough).map(|dims| dims as i32);
    dims.ok_or_else(|| {
        Error::Limit("the dimensions would not fit an integer: raise epsilon".into())
    })
}

/// The distance that a pair within `r` stays within, with chance 1 − `delta`, after a projection
/// to `dims` dimensions.
pub fn radius_after(r: f64, dims: i32, delta: f64) -> Result<f64> {
    let dims = super::check_dims(dims)?;
    tails::check_delta(delta)?;
    // The upper end is past the least delta's quantile in one dimension.
    let (_, stretch) = tails::crossing(1.0, 16.0, |s| mean_square_above(dims, s * s) <= delta);
    if r >= 0.0 && (r * stretch).is_finite() {
        return Ok(r * stretch);
    }
    Err(Error::Parameter(format!("r must be finite and at least 0, not {r:?}")))
}
