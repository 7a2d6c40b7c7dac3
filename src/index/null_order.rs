//! Where an ordered scan puts the rows that have no distance.
//!
//! `ORDER BY 1 - distance DESC` asks for the nearest rows first, as `ORDER BY distance` does, but a
//! sort puts NULL and NaN before them. The planner tells the scan so through the collation of its
//! ORDER BY key. That is the one field which reaches the scan as it is, and no distance uses it.

use lsh_core::index::Class;
use pgrx::pg_sys::Oid;

#[derive(Clone, Copy, Default, PartialEq)]
pub struct NullOrder {
    pub nulls_first: bool,
    pub nan_first: bool,
}

/// Numbers that no collation has, since a key on `text[]` comes with a real one.
const COLLATIONS: [u32; 4] = [0, 1, 2, 3];

impl NullOrder {
    pub fn collation(self) -> Oid {
        COLLATIONS[usize::from(self.nulls_first) * 2 + usize::from(self.nan_first)].into()
    }

    pub fn of_collation(collation: Oid) -> Self {
        let number = COLLATIONS.iter().position(|known| *known == collation.to_u32()).unwrap_or(0);
        Self { nulls_first: number & 2 != 0, nan_first: number & 1 != 0 }
    }

    pub fn classes(self) -> [Class; 3] {
        use Class::{NaN, Null, Ordinary};
        match (self.nulls_first, self.nan_first) {
            (false, false) => [Ordinary, NaN, Null],
            (false, true) => [NaN, Ordinary, Null],
            (true, false) => [Null, Ordinary, NaN],
            (true, true) => [Null, NaN, Ordinary],
        }
    }

    /// A number that sorts as the row does.
    pub fn rank(self, distance: Option<f64>) -> i64 {
        match distance {
            None if self.nulls_first => i64::MIN,
            None => i64::MAX,
            Some(distance) if distance.is_nan() && self.nan_first => i64::MIN + 1,
            Some(distance) if distance.is_nan() => i64::MAX - 1,
            Some(distance) => super::clauses::arithmetic::ordinal(distance),
        }
    }
}
