//! A borrowed value of any type that has a distance.

use super::{Bits, ValueKind};
use crate::{Error, Result};

/// The most dimensions that a vector may have.
pub const MAX_DIMS: usize = 16_000;
/// The most bits that a bit string may have.
pub const MAX_BITS: usize = 1 << 20;

impl ValueKind {
    /// The most that [`Point::dims`] may be.
    pub fn max_dims(self) -> usize {
        match self {
            Self::Vector => MAX_DIMS,
            Self::Bits => MAX_BITS,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Point<'a> {
    /// Finite coordinates.
    Vector(&'a [f32]),
    Bits(Bits<'a>),
}

impl<'a> Point<'a> {
    /// The coordinates, for code that is given only vectors.
    #[inline]
    pub fn expect_vector(self) -> &'a [f32] {
        match self {
            Self::Vector(coords) => coords,
            Self::Bits(_) => wrong_kind(ValueKind::Vector, self.kind()),
        }
    }

    /// The bits, for code that is given only bit strings.
    #[inline]
    pub fn expect_bits(self) -> Bits<'a> {
        match self {
            Self::Bits(bits) => bits,
            Self::Vector(_) => wrong_kind(ValueKind::Bits, self.kind()),
        }
    }

    #[inline]
    pub fn kind(&self) -> ValueKind {
        match self {
            Self::Vector(_) => ValueKind::Vector,
            Self::Bits(_) => ValueKind::Bits,
        }
    }

    /// Coordinates of a vector, or bits of a bit string.
    #[inline]
    pub fn dims(&self) -> usize {
        match self {
            Self::Vector(coords) => coords.len(),
            Self::Bits(bits) => bits.len,
        }
    }

    #[inline]
    pub fn expect_dims(&self, expected: usize) -> Result<()> {
        if self.dims() == expected { Ok(()) } else { Err(self.wrong_dims(expected)) }
    }

    #[cold]
    fn wrong_dims(self, expected: usize) -> Error {
        let unit = self.kind().unit();
        Error::Data(format!("expected {expected} {unit}, not {}", self.dims()))
    }
}

#[cold]
fn wrong_kind(expected: ValueKind, found: ValueKind) -> ! {
    panic!("expected {}, not {}", expected.singular(), found.singular())
}
