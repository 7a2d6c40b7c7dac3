//! The operators and functions of `bit`, for `bitstring`.

use super::{Bitstring, Varlena};
use crate::error::{OrRaise, fail};
use lsh_core::value::BitBuf;
use pgrx::{PgSqlErrorCode as Code, pg_extern};

fn stored(bits: BitBuf) -> Varlena {
    Varlena::bitstring(bits.as_bits())
}

fn combined(a: &Bitstring, b: &Bitstring, join: impl Fn(u8, u8) -> u8) -> Varlena {
    b.point().expect_dims(a.bits().len).or_raise();
    stored(a.bits().combine(b.bits(), join))
}

#[pg_extern]
fn bitstring_and(a: Bitstring, b: Bitstring) -> Varlena {
    combined(&a, &b, |a, b| a & b)
}

#[pg_extern]
fn bitstring_or(a: Bitstring, b: Bitstring) -> Varlena {
    combined(&a, &b, |a, b| a | b)
}

#[pg_extern]
fn bitstring_xor(a: Bitstring, b: Bitstring) -> Varlena {
    combined(&a, &b, |a, b| a ^ b)
}

#[pg_extern]
fn bitstring_not(a: Bitstring) -> Varlena {
    combined(&a, &a, |a, _| !a)
}

#[pg_extern]
fn bitstring_shift_left(a: Bitstring, count: i32) -> Varlena {
    stored(a.bits().shifted_left(count.into()))
}

#[pg_extern]
fn bitstring_shift_right(a: Bitstring, count: i32) -> Varlena {
    stored(a.bits().shifted_left(-i64::from(count)))
}

#[pg_extern]
fn bitstring_concat(a: Bitstring, b: Bitstring) -> Varlena {
    stored(a.bits().followed_by(b.bits()).or_raise())
}

/// Ends the statement unless the string has a bit at `index`.
fn position(a: &Bitstring, index: i64) -> usize {
    let len = a.bits().len;
    usize::try_from(index).ok().filter(|index| *index < len).unwrap_or_else(|| {
        let message = format!("bit index {index} is outside the range 0 to {}", len - 1);
        fail(Code::ERRCODE_ARRAY_ELEMENT_ERROR, message, "The first bit has index 0.")
    })
}

#[pg_extern]
fn bitstring_get_bit(a: Bitstring, index: i64) -> i32 {
    a.bits().get(position(&a, index)).into()
}

#[pg_extern]
fn bitstring_set_bit(a: Bitstring, index: i64, value: i32) -> Varlena {
    stored(a.bits().with_bit(position(&a, index), value).or_raise())
}

/// `start` counts from 1.
#[pg_extern]
fn bitstring_substring(a: Bitstring, start: i32, count: i32) -> Varlena {
    if count < 0 {
        let message = format!("the count of bits must not be negative, not {count}");
        fail(Code::ERRCODE_SUBSTRING_ERROR, message, "Leave it out to take all the rest.");
    }
    let first = i64::from(start) - 1;
    stored(a.bits().part(first, first + i64::from(count)).or_raise())
}

#[pg_extern]
fn bitstring_suffix(a: Bitstring, start: i32) -> Varlena {
    stored(a.bits().part(i64::from(start) - 1, i64::MAX).or_raise())
}
