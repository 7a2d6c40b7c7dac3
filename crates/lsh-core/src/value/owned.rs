//! A copy of a value.

use super::{Bits, Point};

#[derive(Debug, Clone)]
pub enum Owned {
    Vector(Box<[f32]>),
    Bits(Box<[u8]>, usize),
}

impl Owned {
    pub fn new(point: Point) -> Self {
        match point {
            Point::Vector(vector) => Self::Vector(vector.into()),
            Point::Bits(bits) => Self::Bits(bits.bytes.into(), bits.len),
        }
    }

    pub fn point(&self) -> Point<'_> {
        match self {
            Self::Vector(vector) => Point::Vector(vector),
            Self::Bits(bytes, len) => Point::Bits(Bits { bytes, len: *len }),
        }
    }
}
