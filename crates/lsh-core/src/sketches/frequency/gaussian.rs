//! The columns of the Gaussian sketch's matrix, drawn again from the seed whenever a key arrives.
//!
//! The draws are whole numbers from a table of normal quantiles. Sums of floats would depend on
//! the order of the rows, and a row taken out again would leave a trace.

use super::{Key, overflow};
use crate::Result;
use crate::math::random::Random;
use std::sync::LazyLock;

const QUANTILES: usize = 4096;
/// A standard deviation, in the counters' units.
const SCALE: f64 = 1024.0;

struct QuantileTable {
    quantiles: [i16; QUANTILES],
    mean_square: f64,
}

static TABLE: LazyLock<QuantileTable> = LazyLock::new(|| {
    let mut quantiles = [0; QUANTILES];
    let mut value = 0;
    for rank in 0..QUANTILES / 2 {
        let chance_within = (2 * rank + 1) as f64 / QUANTILES as f64;
        while libm::erf((f64::from(value) + 0.5) / SCALE / std::f64::consts::SQRT_2) < chance_within
        {
            value += 1;
        }
        (quantiles[2 * rank], quantiles[2 * rank + 1]) = (value, -value);
    }
    let squares: f64 = quantiles.iter().map(|value| f64::from(*value) * f64::from(*value)).sum();
    QuantileTable { quantiles, mean_square: squares / QUANTILES as f64 }
});

/// The expected square of one draw.
pub(super) fn mean_square() -> f64 {
    TABLE.mean_square
}

/// The endless column of `key`.
pub(super) fn column(seed: i64, key: Key) -> impl Iterator<Item = i64> {
    let quantiles = &TABLE.quantiles;
    let mut random = Random::new(seed, "gaussian sketch").stream(key.0);
    let mut word = 0;
    (0u32..).map(move |index| {
        word = if index % 4 == 0 { random.bits() } else { word >> 16 };
        i64::from(quantiles[word as usize % QUANTILES])
    })
}

pub(super) fn add(seed: i64, key: Key, weight: i64, counters: &mut [i64]) -> Result<()> {
    for (counter, draw) in counters.iter_mut().zip(column(seed, key)) {
        let amount = draw.checked_mul(weight);
        *counter = amount.and_then(|amount| counter.checked_add(amount)).ok_or_else(overflow)?;
    }
    Ok(())
}
