//! Codes that keep the order of numbers, dates and times.
//!
//! Each value has a *position*, a whole number that never falls as the value grows. Its code is
//! that position, moved so that 0 is left for NULL.

use super::operator::Operator;
use super::zone::offsets_around;
use pgrx::pg_sys::{self, Datum, Oid};
use std::ops::RangeInclusive;

const DAY: i128 = 86_400_000_000;
/// A date from here on is later than every finite timestamp, in any time zone.
const END_OF_TIMESTAMPS: i128 = 9_223_371_331_200_000_000;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Ordered {
    Bool,
    Int2,
    Int4,
    Int8,
    Float4,
    Float8,
    Numeric,
    Date,
    Time,
    Timestamp,
    Timestamptz,
    /// By its OID, which serves equality alone.
    Enum,
}

/// Where an argument lies among a column's positions. Those before `low` are less than it, and
/// those after `high` are greater.
struct Argument {
    low: i128,
    high: i128,
    /// Whether those from `low` to `high` are all equal to it.
    exact: bool,
}

impl Ordered {
    pub fn of(type_oid: Oid) -> Option<Self> {
        Some(match type_oid {
            pg_sys::BOOLOID => Self::Bool,
            pg_sys::INT2OID => Self::Int2,
            pg_sys::INT4OID => Self::Int4,
            pg_sys::INT8OID => Self::Int8,
            pg_sys::FLOAT4OID => Self::Float4,
            pg_sys::FLOAT8OID => Self::Float8,
            pg_sys::NUMERICOID => Self::Numeric,
            pg_sys::DATEOID => Self::Date,
            pg_sys::TIMEOID => Self::Time,
            pg_sys::TIMESTAMPOID => Self::Timestamp,
            pg_sys::TIMESTAMPTZOID => Self::Timestamptz,
            pg_sys::ANYENUMOID => Self::Enum,
            _ => return None,
        })
    }

    /// Whether positions of the two types can be compared.
    pub fn compares_with(self, other: Self) -> bool {
        use Ordered::*;
        let groups: [&[Self]; 3] =
            [&[Int2, Int4, Int8], &[Float4, Float8], &[Date, Timestamp, Timestamptz]];
        self == other || groups.iter().any(|group| group.contains(&self) && group.contains(&other))
    }

    pub fn words(self) -> usize {
        match self {
            Self::Bool | Self::Int2 | Self::Int4 | Self::Date | Self::Enum => 1,
            _ => 2,
        }
    }

    /// # Safety
    /// `datum` is a value of this type.
    pub unsafe fn code(self, datum: Datum) -> u64 {
        // SAFETY: the caller's promise.
        self.code_at(unsafe { self.position(datum) })
    }

    /// The codes of the values that may pass `value operator argument`.
    ///
    /// # Safety
    /// `argument` is a value of the type `of`.
    pub unsafe fn accepted(
        self,
        operator: Operator,
        of: Self,
        argument: Datum,
    ) -> Option<RangeInclusive<u64>> {
        // SAFETY: the caller's promise.
        let Argument { low, high, exact } = self.locate(of, unsafe { of.position(argument) });
        let (least, most) = (self.least(), -1 - self.least());
        let (from, to) = match operator {
            Operator::Less if exact => (least, low - 1),
            Operator::Less | Operator::AtMost => (least, high),
            Operator::Equal => (low, high),
            Operator::Greater if exact => (high + 1, most),
            Operator::Greater | Operator::AtLeast => (low, most),
            Operator::Contains | Operator::Overlaps => (least, most),
        };
        let (from, to) = (from.max(least), to.min(most));
        (from <= to).then(|| self.code_at(from)..=self.code_at(to))
    }

    fn least(self) -> i128 {
        -1 << (32 * self.words() - 1)
    }

    /// The two least positions share a code.
    fn code_at(self, position: i128) -> u64 {
        (position - self.least()).max(1) as u64
    }

    unsafe fn position(self, datum: Datum) -> i128 {
        let word = datum.value();
        match self {
            Self::Bool => (word as u8 != 0).into(),
            Self::Int2 => (word as i16).into(),
            Self::Int4 | Self::Date | Self::Enum => (word as i32).into(),
            Self::Int8 | Self::Time | Self::Timestamp | Self::Timestamptz => (word as i64).into(),
            Self::Float4 => float_position(f32::from_bits(word as u32).into()),
            Self::Float8 => float_position(f64::from_bits(word as u64)),
            Self::Numeric => {
                let round = pg_sys::numeric_float8_no_overflow;
                // SAFETY: the caller passes a `numeric`.
                let rounded = unsafe { pgrx::direct_function_call::<f64>(round, &[Some(datum)]) };
                float_position(rounded.expect("a number rounds to a number"))
            }
        }
    }

    /// Converts the position of an argument of the type `of`, as the comparison itself would.
    fn locate(self, of: Self, position: i128) -> Argument {
        if self == of || !self.compares_with(Self::Timestamp) {
            // Many a `numeric` rounds to one float.
            return Argument { low: position, high: position, exact: self != Self::Numeric };
        }
        let (least, most) = (self.least(), -1 - self.least());
        if position == of.least() || position == -1 - of.least() {
            let infinity = if position < 0 { least } else { most };
            return Argument { low: infinity, high: infinity, exact: true };
        }
        let micros = if of == Self::Date { position * DAY } else { position };
        if self == Self::Timestamptz && micros >= END_OF_TIMESTAMPS {
            return Argument { low: most - 1, high: most - 1, exact: false };
        }
        let (low, high) = match (self, of) {
            (Self::Timestamptz, _) => {
                let (west, east) = offsets_around(micros);
                (micros - east, micros - west)
            }
            (_, Self::Timestamptz) => {
                let (west, east) = offsets_around(micros);
                (micros + west, micros + east)
            }
            _ => (micros, micros),
        };
        let unit = if self == Self::Date { DAY } else { 1 };
        // A date can be later than every timestamp, but is still before infinity.
        let finite = |micros: i128| micros.div_euclid(unit).clamp(least + 1, most - 1);
        Argument { low: finite(low), high: finite(high), exact: low == high && low % unit == 0 }
    }
}

/// As PostgreSQL compares floats: the zeros are equal, and NaN is greatest.
fn float_position(value: f64) -> i128 {
    let magnitude = i128::from(value.abs().to_bits());
    match value {
        _ if value.is_nan() => i64::MAX.into(),
        ..0.0 => -magnitude,
        _ => magnitude,
    }
}
