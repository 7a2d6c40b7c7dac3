//! The 64 bits that stand for a value in a sketch.
//!
//! Values that are equal in SQL have the same key, whatever the CPU. PostgreSQL's own hashes will
//! not do: they follow the CPU's byte order, fold a `bigint` into 32 bits, and drop the sign of a
//! `numeric`. All of this file is part of the stored format.

use crate::{Error, Result};
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// Types whose values can equal each other. The numbers are stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum KeyClass {
    /// That of an empty sketch, which goes with any other.
    Any = 0,
    Number = 1,
    Text = 2,
    /// Text under a collation that makes different bytes equal.
    CollatedText = 3,
    Bytes = 4,
    Boolean = 5,
    Timestamp = 6,
    TimestampTz = 7,
    Interval = 8,
    Uuid = 9,
    Json = 10,
    Row = 11,
    Array = 12,
    Range = 13,
    Other = 14,
}

impl KeyClass {
    const NAMES: [(Self, &str); 15] = [
        (Self::Any, "any"),
        (Self::Number, "number"),
        (Self::Text, "text"),
        (Self::CollatedText, "nondeterministic text"),
        (Self::Bytes, "bytea"),
        (Self::Boolean, "boolean"),
        (Self::Timestamp, "date or timestamp"),
        (Self::TimestampTz, "timestamptz"),
        (Self::Interval, "time or interval"),
        (Self::Uuid, "uuid"),
        (Self::Json, "jsonb"),
        (Self::Row, "row"),
        (Self::Array, "array"),
        (Self::Range, "range"),
        (Self::Other, "other"),
    ];

    pub(super) fn from_number(number: u8) -> Option<Self> {
        Self::NAMES.get(usize::from(number)).map(|entry| entry.0)
    }

    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].1
    }

    /// The class of a sketch that holds values of both.
    pub(super) fn unite(self, other: Self) -> Result<Self> {
        match (self, other) {
            (Self::Any, class) | (class, Self::Any) => Ok(class),
            _ if self == other => Ok(self),
            _ => Err(Error::Parameter(format!(
                "a sketch of {} values cannot be used with {} values: cast one side",
                self.name(),
                other.name()
            ))),
        }
    }
}

/// Seeds that keep the keys of different kinds of value apart.
#[derive(Clone, Copy)]
enum Domain {
    Bytes = 1,
    Float = 2,
    Decimal = 3,
    Wide = 4,
    Sequence = 5,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key(pub u64);

impl Key {
    #[inline(always)]
    fn hash(domain: Domain, bytes: &[u8]) -> Self {
        Self(xxh3_64_with_seed(bytes, domain as u64))
    }

    #[inline]
    pub fn integer(value: i64) -> Self {
        Self(value as u64)
    }

    pub fn wide_integer(value: i128) -> Self {
        i64::try_from(value)
            .map_or_else(|_| Self::hash(Domain::Wide, &value.to_le_bytes()), Self::integer)
    }

    #[inline]
    pub fn bytes(bytes: &[u8]) -> Self {
        Self::hash(Domain::Bytes, bytes)
    }

    /// As in SQL, the two zeros are equal, and so are all NaNs.
    #[inline]
    pub fn float(value: f64) -> Self {
        let whole = value as i64;
        // The cast saturates, and `i64::MAX` rounds back up to 2⁶³.
        if whole as f64 == value && whole != i64::MAX {
            return Self::integer(whole);
        }
        let bits = if value.is_nan() { 0x7ff8 << 48 } else { value.to_bits() };
        Self::hash(Domain::Float, &bits.to_le_bytes())
    }

    /// A decimal, from its digits in base 10,000, of which the first counts 10,000^`weight`.
    ///
    /// It has the key of the `bigint` that it equals. Failing that, with up to 15 significant
    /// digits it has the key of the nearest float, which no other such decimal shares.
    pub fn decimal(negative: bool, weight: i32, digits: &[u16]) -> Self {
        let Some(first) = digits.iter().position(|digit| *digit != 0) else {
            return Self::integer(0);
        };
        let last = digits.iter().rposition(|digit| *digit != 0).unwrap_or(first);
        let (digits, exponent) = (&digits[first..=last], 4 * (weight - last as i32));
        if let Some(key) = Self::short_decimal(negative, digits, exponent) {
            return key;
        }
        let mut bytes = vec![u8::from(negative)];
        bytes.extend(exponent.to_le_bytes());
        bytes.extend(digits.iter().flat_map(|digit| digit.to_le_bytes()));
        Self::hash(Domain::Decimal, &bytes)
    }

    fn short_decimal(negative: bool, digits: &[u16], mut exponent: i32) -> Option<Self> {
        if digits.len() > 5 {
            return None;
        }
        let size = digits.iter().fold(0, |sum, digit| sum * 10_000 + i128::from(*digit));
        let mut mantissa = if negative { -size } else { size };
        if (0..=16).contains(&exponent)
            && let Ok(whole) = i64::try_from(mantissa * i128::from(10i64.pow(exponent as u32)))
        {
            return Some(Self::integer(whole));
        }
        const SIXTEEN_DIGITS: i128 = 1_000_000_000_000_000;
        while mantissa.abs() >= SIXTEEN_DIGITS {
            if mantissa % 10 != 0 {
                return None;
            }
            (mantissa, exponent) = (mantissa / 10, exponent + 1);
        }
        let nearest: f64 = match exponent {
            // Both numbers are exact as floats, so their quotient is rounded only once.
            -18..0 => mantissa as i64 as f64 / 10i64.pow(exponent.unsigned_abs()) as f64,
            _ => format!("{mantissa}e{exponent}").parse().ok()?,
        };
        nearest.is_normal().then(|| Self::float(nearest))
    }
}

/// Makes the key of a row, an array or any other value with parts.
#[derive(Debug, Default)]
pub struct KeySequence(u64);

impl KeySequence {
    /// `None` stands for a NULL part.
    #[inline(always)]
    pub fn push(&mut self, part: Option<Key>) {
        let mut bytes = [0; 16];
        bytes[..8].copy_from_slice(&self.0.to_le_bytes());
        bytes[8..].copy_from_slice(&part.map_or(0, |key| key.0).to_le_bytes());
        self.0 = Key::hash(Domain::Sequence, &bytes[..if part.is_some() { 16 } else { 8 }]).0;
    }

    pub fn push_integer(&mut self, part: impl Into<i64>) {
        self.push(Some(Key::integer(part.into())));
    }

    #[inline]
    pub fn finish(self) -> Key {
        Key(self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_have_one_key_if_and_only_if_they_are_equal() {
        let decimal = Key::decimal;
        let groups = [
            vec![Key::integer(0), Key::float(-0.0), decimal(true, 3, &[]), decimal(false, 0, &[0])],
            vec![Key::integer(1), Key::float(1.0), decimal(false, 1, &[0, 1, 0])],
            vec![Key::integer(-1), Key::float(-1.0), decimal(true, 0, &[1])],
            vec![Key::float(0.1), decimal(false, -1, &[1000])],
            vec![Key::float(-0.1), decimal(true, -1, &[1000])],
            vec![Key::float(0.1f32.into())],
            vec![Key::float(1e20), decimal(false, 5, &[1])],
            vec![Key::float(1e-40), decimal(false, -10, &[1])],
            vec![Key::float(1.23456789012345), decimal(false, 0, &[1, 2345, 6789, 123, 4500])],
            vec![decimal(false, -1, &[1000, 0, 0, 0, 1])],
            vec![decimal(true, -1, &[1000, 0, 0, 0, 1])],
            vec![Key::integer(i64::MAX), decimal(false, 4, &[922, 3372, 368, 5477, 5807])],
            vec![Key::integer(i64::MIN), decimal(true, 4, &[922, 3372, 368, 5477, 5808])],
            vec![Key::float(i64::MAX as f64)],
            vec![Key::float(f64::NAN), Key::float(-f64::NAN)],
            vec![Key::float(f64::INFINITY)],
            vec![decimal(false, 100, &[1])],
            vec![decimal(false, -100, &[1])],
        ];
        for (index, group) in groups.iter().enumerate() {
            assert!(group.iter().all(|key| *key == group[0]), "group {index}");
            assert!(groups[..index].iter().all(|other| other[0] != group[0]), "group {index}");
        }
    }

    #[test]
    fn classes_are_listed_by_number() {
        assert!(
            KeyClass::NAMES.iter().enumerate().all(|(number, entry)| entry.0 as usize == number)
        );
    }
}
