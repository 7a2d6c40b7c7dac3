//! A borrowed value of any type that has a distance.

use super::{Bits, Sparse, ValueKind, sparse};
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
            Self::Set => 1,
            Self::Sparse => sparse::MAX_DIMS,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Point<'a> {
    /// Finite coordinates.
    Vector(&'a [f32]),
    Bits(Bits<'a>),
    /// Members in rising order, without repeats.
    Set(&'a [i64]),
    Sparse(Sparse<'a>),
}

impl<'a> Point<'a> {
    /// The coordinates, for code that is given only vectors.
    #[inline]
    pub fn expect_vector(self) -> &'a [f32] {
        match self {
            Self::Vector(coords) => coords,
            Self::Bits(_) | Self::Set(_) | Self::Sparse(_) => {
                wrong_kind(ValueKind::Vector, self.kind())
            }
        }
    }

    /// The bits, for code that is given only bit strings.
    #[inline]
    pub fn expect_bits(self) -> Bits<'a> {
        match self {
            Self::Bits(bits) => bits,
            Self::Vector(_) | Self::Set(_) | Self::Sparse(_) => {
                wrong_kind(ValueKind::Bits, self.kind())
            }
        }
    }

    /// The members, for code that is given only sets.
    #[inline]
    pub fn expect_set(self) -> &'a [i64] {
        match self {
            Self::Set(members) => members,
            Self::Vector(_) | Self::Bits(_) | Self::Sparse(_) => {
                wrong_kind(ValueKind::Set, self.kind())
            }
        }
    }

    /// The vector, for code that is given only sparse ones.
    #[inline]
    pub fn expect_sparse(self) -> Sparse<'a> {
        match self {
            Self::Sparse(vector) => vector,
            Self::Vector(_) | Self::Bits(_) | Self::Set(_) => {
                wrong_kind(ValueKind::Sparse, self.kind())
            }
        }
    }

    /// The bytes that the value takes.
    pub fn bytes(&self) -> usize {
        match *self {
            Self::Vector(coords) => size_of_val(coords),
            Self::Bits(bits) => bits.bytes.len(),
            Self::Set(members) => size_of_val(members),
            Self::Sparse(vector) => size_of_val(vector.words),
        }
    }

    #[inline]
    pub fn kind(&self) -> ValueKind {
        match self {
            Self::Vector(_) => ValueKind::Vector,
            Self::Bits(_) => ValueKind::Bits,
            Self::Set(_) => ValueKind::Set,
            Self::Sparse(_) => ValueKind::Sparse,
        }
    }

    /// Coordinates of a vector, or bits of a bit string. Any two sets can be compared, so each has 1.
    #[inline]
    pub fn dims(&self) -> usize {
        match self {
            Self::Vector(coords) => coords.len(),
            Self::Bits(bits) => bits.len,
            Self::Set(_) => 1,
            Self::Sparse(vector) => vector.dims as usize,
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
