//! Casts to and from `lshvec` and `bitstring`.
#![allow(unsafe_code)]

use super::{Bitstring, Kind, Lshvec, Raw, Value, Varlena};
use crate::error::{OrRaise, fail};
use lsh_core::Bits;
use lsh_core::value::text::{check_dims, parse_hex};
use pgrx::pg_sys::{self, ArrayType, Datum, Oid};
use pgrx::{AnyNumeric, PgSqlErrorCode as Code, Uuid, direct_function_call, pg_extern};
use std::ptr::null_mut;

/// # Safety
/// `datum` is a non-null value of the number type `element`.
unsafe fn coordinate(element: Oid, datum: Datum) -> f32 {
    let wide = match element {
        pg_sys::INT2OID => return f32::from(datum.value() as i16),
        pg_sys::INT4OID => return datum.value() as i32 as f32,
        pg_sys::INT8OID => return datum.value() as i64 as f32,
        pg_sys::FLOAT4OID => return f32::from_bits(datum.value() as u32),
        pg_sys::FLOAT8OID => f64::from_bits(datum.value() as u64),
        // SAFETY: the function takes a numeric and returns a float8.
        pg_sys::NUMERICOID => unsafe {
            direct_function_call(pg_sys::numeric_float8, &[Some(datum)]).unwrap_or(f64::NAN)
        },
        _ => fail(Code::ERRCODE_DATATYPE_MISMATCH, "expected an array of numbers", ""),
    };
    if wide.is_finite() && (wide as f32).is_infinite() {
        let message = format!("{wide:e} is out of range for a vector of float32");
        fail(Code::ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE, message, "");
    }
    wide as f32
}

#[pg_extern]
fn lshvec_from_array(array: Raw) -> Varlena {
    // SAFETY: the argument is declared as an array, whose dimensions follow its header. Without a
    // place for null flags, `deconstruct_array` raises an error at a null element.
    let coords: Vec<f32> = unsafe {
        let array = pg_sys::pg_detoast_datum(array.0.cast_mut_ptr()).cast::<ArrayType>();
        if (*array).ndim > 1 {
            let hint = "Flatten it with ARRAY(SELECT unnest(...)).";
            fail(Code::ERRCODE_DATA_EXCEPTION, "a nested array cannot be a vector", hint);
        }
        check_dims(pg_sys::ArrayGetNItems((*array).ndim, array.add(1).cast()) as usize).or_raise();
        let element = (*array).elemtype;
        let (mut size, mut by_value, mut align) = (0, false, 0);
        pg_sys::get_typlenbyvalalign(element, &mut size, &mut by_value, &mut align);
        let (mut datums, mut count, size) = (null_mut(), 0, size.into());
        let nulls = null_mut();
        pg_sys::deconstruct_array(
            array,
            element,
            size,
            by_value,
            align,
            &mut datums,
            nulls,
            &mut count,
        );
        let datums = std::slice::from_raw_parts(datums, count as usize);
        datums.iter().map(|datum| coordinate(element, *datum)).collect()
    };
    Varlena::lshvec(&coords)
}

#[pg_extern]
fn lshvec_to_array(vector: Lshvec) -> Raw {
    let mut datums: Vec<Datum> = vector.iter().map(|x| x.to_bits().into()).collect();
    let (count, align) = (datums.len() as i32, pg_sys::TYPALIGN_INT as _);
    // SAFETY: the datums are float4, whose size, passing and alignment these are.
    Raw(unsafe {
        pg_sys::construct_array(datums.as_mut_ptr(), count, pg_sys::FLOAT4OID, 4, true, align)
    }
    .into())
}

#[pg_extern]
fn lshvec_from_halfvec(vector: Raw) -> Varlena {
    // SAFETY: the argument is declared `halfvec`.
    Varlena::of_point(unsafe { Value::from_datum(Kind::Halfvec, vector.0) }.point())
}

#[pg_extern]
fn lshvec_to_halfvec(vector: Lshvec) -> Varlena {
    Varlena::halfvec(&vector)
}

/// The layouts are the same, but `bit` allows sizes that `bitstring` does not.
#[pg_extern]
fn bitstring_from_bit(bits: Bitstring) -> Varlena {
    Varlena::bitstring(bits.bits())
}

#[pg_extern]
fn bitstring_from_bytea(bytes: &[u8]) -> Varlena {
    Varlena::bitstring(Bits::from_bytes(bytes))
}

#[pg_extern]
fn bitstring_from_int8(word: i64) -> Varlena {
    bitstring_from_bytea(&word.to_be_bytes())
}

#[pg_extern]
fn bitstring_from_uuid(uuid: Uuid) -> Varlena {
    bitstring_from_bytea(uuid.as_bytes())
}

#[pg_extern]
fn bitstring_from_hex(text: &[u8]) -> Varlena {
    Varlena::bitstring(parse_hex(text).or_raise().as_bits())
}

/// The 64 bits of a whole number, signed or unsigned.
#[pg_extern]
fn bitstring_from_numeric(number: AnyNumeric) -> Varlena {
    let text = number.to_string();
    let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
    let word = whole.parse::<i64>().ok().or_else(|| Some(whole.parse::<u64>().ok()? as i64));
    match word.filter(|_| fraction.bytes().all(|digit| digit == b'0')) {
        Some(word) => bitstring_from_int8(word),
        None => fail(
            Code::ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE,
            format!("{text:.64} is not a whole number of 64 bits"),
            "The range is -9223372036854775808 to 18446744073709551615.",
        ),
    }
}

/// The unsigned number that the bits spell.
#[pg_extern]
fn bitstring_to_numeric(bits: Bitstring) -> AnyNumeric {
    let bits = bits.bits();
    if bits.len > 64 {
        misfit(bits, "an unsigned number", "at most 64");
    }
    bits.to_number().into()
}

fn misfit(bits: Bits, target: &str, holds: &str) -> ! {
    let message = format!("cannot cast {} bits to {target}, which holds {holds}", bits.len);
    fail(Code::ERRCODE_STRING_DATA_LENGTH_MISMATCH, message, "")
}

#[pg_extern]
fn bitstring_to_bytea(bits: Bitstring) -> Varlena {
    if !bits.bits().len.is_multiple_of(8) {
        misfit(bits.bits(), "bytea", "whole bytes");
    }
    Varlena::new(bits.bits().bytes)
}

/// Fewer than 64 bits are the low ones, as in the cast from `bit`.
#[pg_extern]
fn bitstring_to_int8(bits: Bitstring) -> i64 {
    let bits = bits.bits();
    if bits.len > 64 {
        misfit(bits, "bigint", "at most 64");
    }
    bits.to_number() as i64
}

#[pg_extern]
fn bitstring_to_uuid(bits: Bitstring) -> Uuid {
    match bits.bits().bytes.try_into() {
        Ok(bytes) if bits.bits().len == 128 => Uuid::from_bytes(bytes),
        _ => misfit(bits.bits(), "uuid", "128"),
    }
}
