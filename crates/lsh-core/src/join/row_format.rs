//! How the values of each kind lie in a join's rows.

use super::sets::SIGNATURE_AT;
use crate::value::distance::distance;
use crate::{Bits, Metric, Point, ValueKind};
use bytemuck::cast_slice;

/// How a row is laid out: its id in one word, then its value.
#[derive(Debug, Clone, Copy)]
pub struct JoinRowFormat {
    pub metric: Metric,
    pub kind: ValueKind,
    /// For sets, the bits of a signature.
    pub dims: usize,
}

impl JoinRowFormat {
    #[inline]
    pub fn value_words(self) -> usize {
        match self.kind {
            ValueKind::Vector => self.dims.div_ceil(2),
            ValueKind::Bits => self.dims.div_ceil(64),
            ValueKind::Set => SIGNATURE_AT - 1 + self.dims / 64,
            ValueKind::Sparse => unreachable!("a join refuses sparse vectors"),
        }
    }

    #[inline]
    pub fn row_words(self) -> usize {
        1 + self.value_words()
    }

    /// How many quarters of the join's memory the rows and their cache may take. Long values get
    /// more, since their sketches are small beside them.
    pub fn memory_quarters(self) -> usize {
        if self.value_words() >= 48 { 3 } else { 2 }
    }

    /// The words of [`Self::point`], which are equal for equal values.
    pub fn sketched_words(self, row: &[u64]) -> &[u64] {
        &row[if self.kind == ValueKind::Set { SIGNATURE_AT } else { 1 }..]
    }

    /// What is sketched: the value, or the signature of a set.
    #[inline]
    pub fn point(self, row: &[u64]) -> Point<'_> {
        match self.kind {
            ValueKind::Vector => Point::Vector(&cast_slice(&row[1..])[..self.dims]),
            ValueKind::Bits => {
                let bytes = &cast_slice(&row[1..])[..self.dims.div_ceil(8)];
                Point::Bits(Bits { bytes, len: self.dims })
            }
            ValueKind::Set => Point::Bits(Bits::from_bytes(cast_slice(&row[SIGNATURE_AT..]))),
            ValueKind::Sparse => unreachable!("a join refuses sparse vectors"),
        }
    }

    /// Not for sets, whose rows do not hold their members.
    #[inline]
    pub fn distance(self, a: &[u64], b: &[u64]) -> f64 {
        assert!(self.kind != ValueKind::Set);
        distance(self.metric, self.point(a), self.point(b))
    }
}
