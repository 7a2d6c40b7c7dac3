//! How the values of each kind lie in a join's rows.

use crate::value::distance::distance;
use crate::{Bits, Metric, Point, ValueKind};
use bytemuck::cast_slice;

/// How a row is laid out: its id in one word, then its value.
#[derive(Debug, Clone, Copy)]
pub struct JoinRowFormat {
    pub metric: Metric,
    pub kind: ValueKind,
    pub dims: usize,
}

impl JoinRowFormat {
    #[inline]
    pub fn value_words(self) -> usize {
        match self.kind {
            ValueKind::Vector => self.dims.div_ceil(2),
            ValueKind::Bits => self.dims.div_ceil(64),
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

    #[inline]
    pub fn point(self, row: &[u64]) -> Point<'_> {
        match self.kind {
            ValueKind::Vector => Point::Vector(&cast_slice(&row[1..])[..self.dims]),
            ValueKind::Bits => {
                let bytes = &cast_slice(&row[1..])[..self.dims.div_ceil(8)];
                Point::Bits(Bits { bytes, len: self.dims })
            }
        }
    }

    #[inline]
    pub fn distance(self, a: &[u64], b: &[u64]) -> f64 {
        distance(self.metric, self.point(a), self.point(b))
    }
}
