//! Random projections that keep L2 distances, after Johnson and Lindenstrauss.
//!
//! Sums run in a fixed order, so every CPU gives the same bits, and no finite input
//! overflows on the way.

mod fast;
mod gaussian;
mod size;
mod sparse;
#[cfg(test)]
mod tests;

pub use size::{dims_for, radius_after};
pub use sparse::median_norm;

use crate::value::point::MAX_DIMS;
use crate::{Error, Point, Result};
use std::str::FromStr;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ProjectionMethod {
    Gaussian,
    Fast,
    Sparse,
}

impl FromStr for ProjectionMethod {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        [("gaussian", Self::Gaussian), ("fast", Self::Fast), ("sparse", Self::Sparse)]
            .into_iter()
            .find_map(|(known, method)| known.eq_ignore_ascii_case(name).then_some(method))
            .ok_or_else(|| {
                Error::Parameter(format!(
                    "unknown method \"{name:.64}\": use gaussian, fast or sparse"
                ))
            })
    }
}

enum Map {
    Gaussian(gaussian::Gaussian),
    Fast(fast::Fast),
    Sparse(sparse::Sparse),
}

/// A seeded linear map from one number of dimensions to another.
pub struct Projection {
    from: usize,
    map: Map,
}

impl Projection {
    pub fn new(method: ProjectionMethod, from: usize, to: i32, seed: i64) -> Result<Self> {
        assert!((1..=MAX_DIMS).contains(&from));
        let to = check_dims(to)? as usize;
        let map = match method {
            ProjectionMethod::Gaussian => Map::Gaussian(gaussian::Gaussian::new(from, to, seed)?),
            ProjectionMethod::Fast => Map::Fast(fast::Fast::new(from, to, seed)),
            ProjectionMethod::Sparse => Map::Sparse(sparse::Sparse::new(from, to, seed)),
        };
        Ok(Self { from, map })
    }

    /// About how much memory this holds.
    pub fn bytes(&self) -> usize {
        match &self.map {
            Map::Gaussian(map) => map.bytes(),
            Map::Fast(map) => map.bytes(),
            Map::Sparse(map) => map.bytes(),
        }
    }

    pub fn apply(&self, input: &[f32]) -> Result<Vec<f32>> {
        Point::Vector(input).expect_dims(self.from)?;
        let exact = match &self.map {
            Map::Gaussian(map) => map.apply(input),
            Map::Fast(map) => map.apply(input),
            Map::Sparse(map) => map.apply(input),
        };
        // Adding zero turns −0 into 0.
        let output: Vec<f32> = exact.into_iter().map(|x| x as f32 + 0.0).collect();
        if output.iter().all(|x| x.is_finite()) {
            return Ok(output);
        }
        Err(Error::Overflow("a projected coordinate is out of range for real".into()))
    }
}

fn check_dims(dims: i32) -> Result<u32> {
    if (1..=MAX_DIMS as i32).contains(&dims) {
        return Ok(dims as u32);
    }
    Err(Error::Parameter(format!("dims must be from 1 to {MAX_DIMS}, not {dims}")))
}
