//! p(u): the chance that one hash is equal for two points at distance u.

use super::key::AXES;
use crate::math::tails::{normal_density, normal_tail};
use std::f64::consts::{FRAC_1_SQRT_2, PI, TAU};

/// Normal values past this many deviations are too rare to count.
const TAIL: f64 = 6.5;

/// A family, with what its collision chance depends on.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Collision {
    /// `extent` is the bits of a string, or the dimensions times the range of a vector.
    BitSampling {
        extent: f64,
    },
    /// `pstable` under L2.
    Gaussian {
        width: f64,
    },
    /// `pstable` under L1.
    Cauchy {
        width: f64,
    },
    Hyperplane,
    CrossPolytope,
    /// For points that are the whole distance apart in `axes` coordinates, and equal in the rest.
    Grid {
        width: f64,
        axes: usize,
    },
    MinHash,
}

impl Collision {
    /// The distance is in the family's metric, and is not negative.
    pub fn chance(self, distance: f64) -> f64 {
        if distance == 0.0 {
            return 1.0;
        }
        let cosine = (1.0 - distance).max(-1.0);
        let chance = match self {
            Self::BitSampling { extent } => 1.0 - distance / extent,
            Self::Gaussian { width } => {
                let t = (width / distance).clamp(1e-100, 1e100);
                libm::erf(t * FRAC_1_SQRT_2) + 2.0 * libm::expm1(-0.5 * t * t) / (t * TAU.sqrt())
            }
            Self::Cauchy { width } => {
                let t = (width / distance).clamp(1e-100, 1e100);
                (2.0 * libm::atan(t) - libm::log1p(t * t) / t) / PI
            }
            Self::Hyperplane => 1.0 - libm::acos(cosine) / PI,
            Self::CrossPolytope => same_vertex(cosine),
            Self::Grid { width, axes } => libm::pow((1.0 - distance / width).max(0.0), axes as f64),
            Self::MinHash => 1.0 - distance,
        };
        chance.clamp(0.0, 1.0)
    }
}

/// The chance that two Gaussian vectors, correlated by `cosine` in each coordinate, are nearest
/// to the same vertex: one coordinate is (a, b) with both of one sign, and no other exceeds it.
fn same_vertex(cosine: f64) -> f64 {
    let sine = (1.0 - cosine * cosine).sqrt();
    if sine == 0.0 {
        return cosine.max(0.0);
    }
    let within = |a: f64, b: f64| {
        let from = ((b - TAIL * sine) / cosine.abs().max(f64::MIN_POSITIVE)).clamp(-a, a);
        let over = |x: f64| normal_density(x) * normal_tail((b - cosine.abs() * x) / sine);
        1.0 - 2.0 * normal_tail(a) - 2.0 * integral(from, a, 32, over)
    };
    let given_a = |a: f64| {
        let from = (-cosine * a / sine).clamp(-TAIL, TAIL);
        integral(from, TAIL, 40, |noise| {
            let others = within(a, cosine * a + sine * noise).max(0.0);
            normal_density(noise) * libm::pow(others, (AXES - 1) as f64)
        })
    };
    (2 * AXES) as f64 * integral(1.0, TAIL, 40, |a| normal_density(a) * given_a(a))
}

/// Simpson's rule, over an even number of steps.
fn integral(from: f64, to: f64, steps: u32, f: impl Fn(f64) -> f64) -> f64 {
    let step = (to - from) / f64::from(steps);
    let inner = (1..steps).map(|i| f64::from(2 + 2 * (i % 2)) * f(from + step * f64::from(i)));
    (f(from) + inner.sum::<f64>() + f(to)) * step / 3.0
}
