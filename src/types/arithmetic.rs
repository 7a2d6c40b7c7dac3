//! pgvector's functions and operators on `lshvec`, and their few counterparts on `bitstring`.

use super::{Bitstring, Lshvec, Varlena};
use crate::error::{OrRaise, fail};
use lsh_core::Bits;
use lsh_core::math::bits::pack_signs;
use lsh_core::value::distance;
use pgrx::{PgSqlErrorCode as Code, pg_extern};

/// A vector computed from finite numbers, so that an infinity in it is an overflow.
pub(super) fn computed(coords: impl Iterator<Item = f32>) -> Varlena {
    let coords: Vec<f32> = coords.collect();
    if coords.iter().any(|x| x.is_infinite()) {
        fail(Code::ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE, "value out of range: overflow", "");
    }
    Varlena::lshvec(&coords)
}

fn combine(a: &Lshvec, b: &Lshvec, operation: impl Fn(f32, f32) -> f32) -> Varlena {
    b.point().expect_dims(a.len()).or_raise();
    computed(a.iter().zip(b.iter()).map(|(x, y)| operation(*x, *y)))
}

#[pg_extern]
fn lshvec_add(a: Lshvec, b: Lshvec) -> Varlena {
    combine(&a, &b, |x, y| x + y)
}

#[pg_extern]
fn lshvec_sub(a: Lshvec, b: Lshvec) -> Varlena {
    combine(&a, &b, |x, y| x - y)
}

#[pg_extern]
fn lshvec_mul(a: Lshvec, b: Lshvec) -> Varlena {
    combine(&a, &b, |x, y| {
        if x * y == 0.0 && x != 0.0 && y != 0.0 {
            fail(Code::ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE, "value out of range: underflow", "");
        }
        x * y
    })
}

#[pg_extern]
fn lshvec_concat(a: Lshvec, b: Lshvec) -> Varlena {
    Varlena::lshvec(&[&*a, &*b].concat())
}

#[pg_extern]
fn lshvec_dims(vector: Lshvec) -> i32 {
    vector.len() as i32
}

#[pg_extern]
fn lshvec_norm(vector: Lshvec) -> f64 {
    distance::norm(&vector)
}

#[pg_extern]
fn lshvec_inner_product(a: Lshvec, b: Lshvec) -> f64 {
    b.point().expect_dims(a.len()).or_raise();
    distance::dot(&a, &b)
}

/// A zero vector stays zero.
#[pg_extern]
fn lshvec_normalize(vector: Lshvec) -> Varlena {
    let norm = distance::norm(&vector).max(f64::MIN_POSITIVE);
    computed(vector.iter().map(|x| (f64::from(*x) / norm) as f32))
}

#[pg_extern]
fn lshvec_binary_quantize(vector: Lshvec) -> Varlena {
    Varlena::bitstring(Bits { bytes: &pack_signs(&vector), len: vector.len() })
}

/// Counts from 1, and clips the range to the vector as `substring` does.
#[pg_extern]
fn lshvec_subvector(vector: Lshvec, start: i32, count: i32) -> Varlena {
    let clip = |position: i64| (position - 1).clamp(0, vector.len() as i64) as usize;
    let range = clip(start.into())..clip(i64::from(start) + i64::from(count));
    Varlena::lshvec(vector.get(range).unwrap_or_default())
}

#[pg_extern]
fn bitstring_length(bits: Bitstring) -> i32 {
    bits.bits().len as i32
}

#[pg_extern]
fn bitstring_bit_count(bits: Bitstring) -> i64 {
    bits.bits().count_ones() as i64
}
