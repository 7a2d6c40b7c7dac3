//! A borrowed value of any type that has a distance.

use super::ValueKind;
use crate::{Error, Result};

/// The most dimensions that a vector may have.
pub const MAX_DIMS: usize = 16_000;
/// The most bits that a bit string may have.
pub const MAX_BITS: usize = 1 << 20;

/// A bit string in PostgreSQL's order: bit 0 is the top bit of byte 0, and spare bits are zero.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Bits<'a> {
    pub bytes: &'a [u8],
    pub len: usize,
}

impl<'a> Bits<'a> {
    pub fn from_bytes(bytes: &'a [u8]) -> Self {
        Self { bytes, len: bytes.len() * 8 }
    }

    #[inline]
    pub fn get(&self, index: usize) -> bool {
        self.bytes[index / 8] & (0x80 >> (index % 8)) != 0
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Point<'a> {
    /// Finite coordinates.
    Vector(&'a [f32]),
    Bits(Bits<'a>),
}

impl Point<'_> {
    pub fn kind(&self) -> ValueKind {
        match self {
            Self::Vector(_) => ValueKind::Vector,
            Self::Bits(_) => ValueKind::Bits,
        }
    }

    /// Coordinates of a vector, or bits of a bit string.
    pub fn dims(&self) -> usize {
        match self {
            Self::Vector(coords) => coords.len(),
            Self::Bits(bits) => bits.len,
        }
    }

    pub fn expect_dims(&self, expected: usize) -> Result<()> {
        if self.dims() == expected {
            return Ok(());
        }
        let unit = if matches!(self, Self::Vector(_)) { "dimensions" } else { "bits" };
        Err(Error::Data(format!("expected {expected} {unit}, not {}", self.dims())))
    }
}
