//! The text and binary forms of vectors and bit strings, and the limits on both.
//!
//! Text is taken as bytes, since it comes in the server's encoding.

mod bits;
mod number;
mod pasted;
mod vector;
pub mod wire;

pub use bits::{format_bits, parse_bits, parse_hex};
pub use pasted::trim;
pub use vector::parse_vector;

use crate::value::point::{MAX_BITS, MAX_DIMS};
use crate::{Error, Result};

/// Checks the dimensions of a vector.
#[inline]
pub fn check_dims(dims: usize) -> Result<()> {
    match dims {
        1..=MAX_DIMS => Ok(()),
        0 => Err(Error::Data("a vector must have at least 1 dimension".into())),
        _ => Err(Error::Limit(format!("a vector cannot have more than {MAX_DIMS} dimensions"))),
    }
}

/// Checks how many bits a bit string has.
#[inline]
pub fn check_bits(len: usize) -> Result<()> {
    match len {
        1..=MAX_BITS => Ok(()),
        0 => Err(Error::Data("a bit string must have at least 1 bit".into())),
        _ => Err(Error::Limit(format!("a bit string cannot have more than {MAX_BITS} bits"))),
    }
}

/// Checks that no coordinate is NaN or infinite.
pub fn check_finite(coords: &[f32]) -> Result<()> {
    // With no early exit, the loop vectorises.
    if coords.iter().fold(true, |finite, x| finite & x.is_finite()) {
        return Ok(());
    }
    Err(not_finite(coords.iter().any(|x| x.is_nan())))
}

fn not_finite(nan: bool) -> Error {
    Error::Data(format!("{} is not allowed in a vector", if nan { "NaN" } else { "infinity" }))
}

#[cfg(test)]
mod tests;
