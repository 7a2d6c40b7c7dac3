//! A sketch's parameters, and the size that they call for.

use crate::math::random::DEFAULT_SEED;
use crate::math::tails::{self, binomial_at_least, mean_square_above, mean_square_below};
use crate::{Error, Result};
use std::{fmt, str::FromStr};

/// The most counters in a sketch: about 300 MB in memory.
const MAX_COUNTERS: u32 = 1 << 25;
/// Enough for the least delta.
const MAX_ROWS: u32 = 127;

/// The numbers are stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum FrequencyMethod {
    /// Each value changes one counter in each row (Alon, Matias and Szegedy).
    Count = 1,
    /// Each value changes every counter, by a normal draw.
    Gaussian = 2,
}

impl FrequencyMethod {
    pub(super) const ALL: [Self; 2] = [Self::Count, Self::Gaussian];

    #[inline]
    pub fn name(self) -> &'static str {
        match self {
            Self::Count => "count",
            Self::Gaussian => "gaussian",
        }
    }
}

impl FromStr for FrequencyMethod {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::ALL.into_iter().find(|method| method.name().eq_ignore_ascii_case(name)).ok_or_else(
            || Error::Parameter(format!("unknown method \"{name:.64}\": use count or gaussian")),
        )
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct FrequencyParams {
    pub method: FrequencyMethod,
    pub epsilon: f64,
    pub delta: f64,
    pub seed: i64,
}

impl FrequencyParams {
    pub const DEFAULT: Self =
        Self { method: FrequencyMethod::Count, epsilon: 0.01, delta: 0.01, seed: DEFAULT_SEED };

    pub(super) fn check(&self) -> Result<()> {
        tails::check_relative_error(self.epsilon)?;
        tails::check_delta(self.delta)
    }

    pub fn expect(&self, other: &Self) -> Result<()> {
        if self == other {
            return Ok(());
        }
        Err(Error::Parameter(format!("sketches have different parameters: ({self}) and ({other})")))
    }
}

impl fmt::Display for FrequencyParams {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { method, epsilon, delta, seed } = self;
        write!(f, "{}, epsilon {epsilon:?}, delta {delta:?}, seed {seed}", method.name())
    }
}

/// Each row of counters gives an estimate, and the median is taken.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct FrequencyShape {
    pub params: FrequencyParams,
    /// Odd.
    pub rows: u32,
    pub width: u32,
}

impl FrequencyShape {
    pub fn new(params: FrequencyParams) -> Result<Self> {
        params.check()?;
        let FrequencyParams { epsilon, delta, .. } = params;
        let (rows, width) = match params.method {
            FrequencyMethod::Count => {
                // By Chebyshev, a row errs with chance at most 2 / (width ε²). That is tight for
                // a column of 2/ε equally common values, so no narrower row would do.
                let (rows, row_error) = rows_for(delta);
                (rows, (2.0 / (row_error * epsilon * epsilon)).ceil() as u32)
            }
            FrequencyMethod::Gaussian => {
                // An inner product is the difference of two squared norms, and either may err.
                let error = |width| {
                    mean_square_above(width, 1.0 + epsilon)
                        + mean_square_below(width, 1.0 - epsilon)
                };
                let width = tails::least_size(MAX_COUNTERS, |width| error(width) <= delta / 2.0);
                (1, width.unwrap_or(u32::MAX))
            }
        };
        let shape = Self { params, rows, width };
        if shape.is_valid() {
            return Ok(shape);
        }
        Err(Error::Limit(format!(
            "the sketch would pass {MAX_COUNTERS} counters: raise epsilon or delta"
        )))
    }

    pub(super) fn is_valid(&self) -> bool {
        let most_rows = if self.params.method == FrequencyMethod::Count { MAX_ROWS } else { 1 };
        self.rows % 2 == 1
            && self.rows <= most_rows
            && (1..=MAX_COUNTERS / self.rows).contains(&self.width)
    }

    pub fn counters(&self) -> usize {
        self.rows as usize * self.width as usize
    }

    pub(super) fn expect(&self, other: &Self) -> Result<()> {
        self.params.expect(&other.params)?;
        if self == other {
            return Ok(());
        }
        Err(super::ENVELOPE.damaged("its size does not match its parameters"))
    }
}

/// A number of rows, and how often each may err for their median to err with chance `delta`.
///
/// Each row is work for every value, so rows are added only while two more save a tenth of the
/// counters.
fn rows_for(delta: f64) -> (u32, f64) {
    let row_error = |rows: u32| match rows {
        1 => delta,
        _ => tails::crossing(0.0, 1.0, |p| binomial_at_least(rows, p, rows / 2 + 1) > delta).0,
    };
    let (mut rows, mut error) = (1, delta);
    while rows < MAX_ROWS {
        let next = row_error(rows + 2);
        // An error too small for the search to resolve comes back as zero.
        if next > 0.0 && f64::from(rows + 2) / next > 0.9 * f64::from(rows) / error {
            break;
        }
        (rows, error) = (rows + 2, next);
    }
    (rows, error)
}
