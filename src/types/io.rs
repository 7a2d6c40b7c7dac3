//! Text and binary input and output of `lshvec` and `bitstring`, and their type modifiers.
#![allow(unsafe_code)]

use super::raw::datum_of;
use super::{Bitstring, Lshvec, Raw, Varlena};
use crate::error::{OrRaise, fail};
use lsh_core::Point;
use lsh_core::value::point::{MAX_BITS, MAX_DIMS};
use lsh_core::value::set;
use lsh_core::value::text::{format_bits, parse_bits, parse_vector, wire};
use pgrx::callconv::{Arg, ArgAbi};
use pgrx::pg_sys::{self, Oid};
use pgrx::{PgSqlErrorCode as Code, impl_sql_translatable, pg_extern};
use std::ffi::{CStr, c_char, c_int};

/// The `internal` argument of a receive function: the whole of what the client sent.
pub struct Message<'a>(pub &'a [u8]);

// SAFETY: only the server can pass `internal`, and to a receive function it passes a StringInfo.
unsafe impl<'fcx> ArgAbi<'fcx> for Message<'fcx> {
    unsafe fn unbox_arg_unchecked(arg: Arg<'_, 'fcx>) -> Self {
        // SAFETY: as above; the bytes from the cursor to the length are initialised.
        unsafe {
            let buffer = &mut *datum_of(arg).cast_mut_ptr::<pg_sys::StringInfoData>();
            let all = std::slice::from_raw_parts(buffer.data.cast(), buffer.len as usize);
            Self(&all[std::mem::replace(&mut buffer.cursor, buffer.len) as usize..])
        }
    }
}

impl_sql_translatable!(Message<'_>, arg_only = "internal");

/// The point as a value for a column with this modifier.
pub(super) fn fitted(point: Point, typmod: i32) -> Varlena {
    if let Ok(dims) = usize::try_from(typmod) {
        point.expect_dims(dims).or_raise();
    }
    Varlena::of_point(point)
}

/// Appends the point's text. Coordinates are written as `real` is, and read back exactly.
pub(super) fn format_point(point: Point, text: &mut Vec<u8>) {
    unsafe extern "C" {
        /// Writes at most 15 bytes, and raises no error.
        fn float_to_shortest_decimal_bufn(number: f32, into: *mut c_char) -> c_int;
    }
    let coords = match point {
        Point::Bits(bits) => return format_bits(bits, text),
        Point::Set(members) => return set::format(members, text),
        Point::Sparse(_) => unreachable!("pg_lsh has no type of this kind"),
        Point::Vector(coords) => coords,
    };
    let mut digits = [0; 16];
    text.reserve(coords.len() * digits.len() + 1);
    for (index, coord) in coords.iter().enumerate() {
        text.push(if index == 0 { b'[' } else { b',' });
        // SAFETY: the buffer is long enough.
        let len = unsafe { float_to_shortest_decimal_bufn(*coord, digits.as_mut_ptr().cast()) };
        text.extend(&digits[..len as usize]);
    }
    text.push(b']');
}

/// A copy of `text` as a `cstring` in the current memory context.
pub(super) fn cstring(text: &[u8]) -> Raw {
    // SAFETY: no more than the length given is read.
    Raw(unsafe { pg_sys::pnstrdup(text.as_ptr().cast(), text.len()) }.into())
}

fn output(point: Point) -> Raw {
    let mut text = Vec::new();
    format_point(point, &mut text);
    cstring(&text)
}

/// Appends the point's binary form.
pub(super) fn write_point(point: Point, message: &mut Vec<u8>) {
    match point {
        Point::Vector(coords) => wire::write_vector(coords, message),
        Point::Bits(bits) => wire::write_bits(bits, message),
        Point::Set(members) => set::write(members, message),
        Point::Sparse(_) => unreachable!("pg_lsh has no type of this kind"),
    }
}

fn send(point: Point) -> Varlena {
    let mut message = Vec::new();
    write_point(point, &mut message);
    Varlena::new(&message)
}

fn typmod(modifiers: Raw, name: &str, unit: &str, most: usize) -> i32 {
    let mut count = 0;
    // SAFETY: the argument is declared `cstring[]`, and `count` integers come back.
    let only = unsafe {
        let array = pg_sys::pg_detoast_datum(modifiers.0.cast_mut_ptr());
        let numbers = pg_sys::ArrayGetIntegerTypmods(array.cast(), &mut count);
        (count == 1).then(|| *numbers)
    };
    only.filter(|n| (1..=most as i32).contains(n)).unwrap_or_else(|| {
        let message = format!("type {name} takes one number of {unit}, from 1 to {most}");
        fail(Code::ERRCODE_INVALID_PARAMETER_VALUE, message, "")
    })
}

#[pg_extern]
fn lshvec_in(text: &CStr, _type: Oid, typmod: i32) -> Varlena {
    fitted(Point::Vector(&parse_vector(text.to_bytes()).or_raise()), typmod)
}

#[pg_extern]
fn lshvec_out(vector: Lshvec) -> Raw {
    output(vector.point())
}

#[pg_extern]
fn lshvec_recv(message: Message<'_>, _type: Oid, typmod: i32) -> Varlena {
    fitted(Point::Vector(&wire::read_vector(message.0).or_raise()), typmod)
}

#[pg_extern]
fn lshvec_send(vector: Lshvec) -> Varlena {
    send(vector.point())
}

#[pg_extern]
fn lshvec_typmod_in(modifiers: Raw) -> i32 {
    typmod(modifiers, "lshvec", "dimensions", MAX_DIMS)
}

#[pg_extern]
fn lshvec_fit(vector: Lshvec, typmod: i32) -> Varlena {
    fitted(vector.point(), typmod)
}

#[pg_extern]
fn bitstring_in(text: &CStr, _type: Oid, typmod: i32) -> Varlena {
    fitted(Point::Bits(parse_bits(text.to_bytes()).or_raise().as_bits()), typmod)
}

#[pg_extern]
fn bitstring_out(bits: Bitstring) -> Raw {
    output(bits.point())
}

#[pg_extern]
fn bitstring_recv(message: Message<'_>, _type: Oid, typmod: i32) -> Varlena {
    fitted(Point::Bits(wire::read_bits(message.0).or_raise().as_bits()), typmod)
}

#[pg_extern]
fn bitstring_send(bits: Bitstring) -> Varlena {
    send(bits.point())
}

#[pg_extern]
fn bitstring_typmod_in(modifiers: Raw) -> i32 {
    typmod(modifiers, "bitstring", "bits", MAX_BITS)
}

#[pg_extern]
fn bitstring_fit(bits: Bitstring, typmod: i32) -> Varlena {
    fitted(bits.point(), typmod)
}
