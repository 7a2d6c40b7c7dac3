//! The binomial, normal and chi-square laws, which size sketches and plans.
//!
//! Sizes reach disk, so these use `libm` alone: the system's `exp` and `ln`, which statistics
//! crates call, round differently from one platform to the next.

use crate::{Error, Result};
use libm::{erfc, exp, lgamma, log, log1p};
use std::f64::consts::{FRAC_1_SQRT_2, TAU};

/// The least failure chance that may be asked for.
pub const MIN_DELTA: f64 = 1e-30;

pub fn check_delta(delta: f64) -> Result<()> {
    if (MIN_DELTA..1.0).contains(&delta) {
        return Ok(());
    }
    Err(Error::Parameter(format!("delta must be at least 1e-30 and less than 1, not {delta:?}")))
}

/// Checks an `epsilon` that is a relative error.
pub fn check_relative_error(epsilon: f64) -> Result<()> {
    if epsilon > 0.0 && epsilon < 1.0 {
        return Ok(());
    }
    Err(Error::Parameter(format!("epsilon must be above 0 and less than 1, not {epsilon:?}")))
}

/// The chance of at least `count` successes in `trials`, each with chance `p`.
pub fn binomial_at_least(trials: u32, p: f64, count: u32) -> f64 {
    if count == 0 || (p >= 1.0 && count <= trials) {
        return 1.0;
    }
    if count > trials || p <= 0.0 {
        return 0.0;
    }
    let (n, k) = (f64::from(trials), f64::from(count));
    if k < n * p - 1.0 {
        // The series is summed away from the mode, where its first term cannot underflow alone.
        return 1.0 - binomial_at_most(trials, p, count - 1);
    }
    let ways = lgamma(n + 1.0) - lgamma(k + 1.0) - lgamma(n - k + 1.0);
    let first = exp(ways + k * log(p) + (n - k) * log1p(-p));
    series(first, |i| binomial_step(n, p, k + i)).min(1.0)
}

/// The chance of each count of successes, from 0 to `trials`. The first must not underflow.
pub fn binomial_masses(trials: usize, p: f64) -> impl Iterator<Item = f64> {
    let n = trials as f64;
    (0..=trials).scan(libm::pow(1.0 - p, n), move |mass, count| {
        Some(std::mem::replace(mass, *mass * binomial_step(n, p, count as f64)))
    })
}

/// How many times as likely `k` + 1 successes in `n` trials are as `k`.
#[inline]
fn binomial_step(n: f64, p: f64, k: f64) -> f64 {
    (n - k) / (k + 1.0) * p / (1.0 - p)
}

/// The chance of at most `count` successes.
pub fn binomial_at_most(trials: u32, p: f64, count: u32) -> f64 {
    binomial_at_least(trials, 1.0 - p, trials.saturating_sub(count))
}

/// The chance that a standard normal value exceeds `x`.
#[inline]
pub fn normal_tail(x: f64) -> f64 {
    0.5 * erfc(x * FRAC_1_SQRT_2)
}

#[inline]
pub fn normal_density(x: f64) -> f64 {
    exp(-0.5 * x * x) / TAU.sqrt()
}

/// The chance that the mean square of `draws` standard normals is above `bound`, at least 1.
pub fn mean_square_above(draws: u32, bound: f64) -> f64 {
    let a = f64::from(draws) / 2.0;
    let x = a * bound;
    let odd_part = if draws % 2 == 1 { erfc(x.sqrt()) } else { 0.0 };
    if draws == 1 {
        return odd_part;
    }
    let first = exp((a - 1.0) * log(x) - x - lgamma(a));
    odd_part + series(first, |i| if a - i >= 2.0 { (a - i - 1.0) / x } else { 0.0 })
}

/// The chance that the mean square of `draws` standard normals is below `bound`, in (0, 1].
pub fn mean_square_below(draws: u32, bound: f64) -> f64 {
    let a = f64::from(draws) / 2.0;
    let x = a * bound;
    series(exp(a * log(x) - x - lgamma(a + 1.0)), |i| x / (a + i + 1.0))
}

/// Sums terms until they no longer count. `ratio(i)` leads from term `i` to the next.
fn series(first: f64, ratio: impl Fn(f64) -> f64) -> f64 {
    let (mut sum, mut term, mut index) = (0.0, first, 0.0);
    while term > sum * 1e-17 && term > 1e-300 {
        sum += term;
        term *= ratio(index);
        index += 1.0;
    }
    sum
}

/// A size in `1..=limit` that is `enough` while the one before it is not.
pub fn least_size(limit: u32, enough: impl Fn(u32) -> bool) -> Option<u32> {
    let (mut low, mut high) = (0, 1);
    while !enough(high) {
        if high >= limit {
            return None;
        }
        (low, high) = (high, high.saturating_mul(2).min(limit));
    }
    while high - low > 1 {
        let middle = low + (high - low) / 2;
        *(if enough(middle) { &mut high } else { &mut low }) = middle;
    }
    Some(high)
}

/// Narrows `low..high` onto the point where `past` turns true, and returns both ends.
pub fn crossing(mut low: f64, mut high: f64, past: impl Fn(f64) -> bool) -> (f64, f64) {
    // Few enough steps that no comparison hangs on a tail's last digits.
    for _ in 0..30 {
        let middle = (low + high) / 2.0;
        *(if past(middle) { &mut high } else { &mut low }) = middle;
    }
    (low, high)
}

#[cfg(test)]
mod tests {
    use super::*;
    use statrs::distribution::{Binomial, ChiSquared, ContinuousCDF, Discrete, DiscreteCDF};

    fn assert_close(got: f64, expected: f64) {
        assert!((got - expected).abs() <= 1e-7 * expected + 1e-15, "{got} is not {expected}");
    }

    #[test]
    fn binomial_tails_match_statrs() {
        for trials in [1, 2, 7, 24, 1000, 50_000] {
            for p in [0.0, 0.001, 0.3, 0.5, 0.99, 1.0] {
                let law = Binomial::new(p, trials.into()).unwrap();
                for count in (0..=20).map(|step| trials * step / 20) {
                    assert_close(binomial_at_most(trials, p, count), law.cdf(count.into()));
                    assert_close(binomial_at_least(trials, p, count + 1), law.sf(count.into()));
                }
            }
        }
    }

    #[test]
    fn binomial_masses_match_statrs() {
        for (trials, p) in [(1, 0.3), (64, 0.0), (256, 0.01), (512, 0.44)] {
            let law = Binomial::new(p, trials).unwrap();
            let masses: Vec<f64> = binomial_masses(trials as usize, p).collect();
            assert_eq!(masses.len() as u64, trials + 1);
            (0..).zip(masses).for_each(|(count, mass)| assert_close(mass, law.pmf(count)));
        }
    }

    #[test]
    fn chi_square_tails_match_statrs() {
        for draws in [1, 2, 3, 4, 5, 100, 1001] {
            let law = ChiSquared::new(draws.into()).unwrap();
            for step in [0.0, 0.01, 0.2, 0.9] {
                let m = f64::from(draws);
                assert_close(mean_square_above(draws, 1.0 + step), law.sf(m * (1.0 + step)));
                assert_close(mean_square_below(draws, 1.0 - step), law.cdf(m * (1.0 - step)));
            }
        }
    }
}
