//! A copy of a value.

use super::{Bits, Point, Sparse};

#[derive(Debug, Clone)]
pub enum Owned {
    Vector(Box<[f32]>),
    Bits(Box<[u8]>, usize),
    Set(Box<[i64]>),
    Sparse(Box<[u32]>, u32),
}

impl Owned {
    pub fn new(point: Point) -> Self {
        match point {
            Point::Vector(vector) => Self::Vector(vector.into()),
            Point::Bits(bits) => Self::Bits(bits.bytes.into(), bits.len),
            Point::Set(members) => Self::Set(members.into()),
            Point::Sparse(vector) => Self::Sparse(vector.words.into(), vector.dims),
        }
    }

    pub fn point(&self) -> Point<'_> {
        match self {
            Self::Vector(vector) => Point::Vector(vector),
            Self::Bits(bytes, len) => Point::Bits(Bits { bytes, len: *len }),
            Self::Set(members) => Point::Set(members),
            Self::Sparse(words, dims) => Point::Sparse(Sparse { words, dims: *dims }),
        }
    }
}
