//! Builds variable-length values, and reads their bytes.
//!
//! After the varlena header, an `lshvec` is pgvector's `vector`: `u16` dimensions, `u16` zero and
//! the `f32` coordinates. A `bitstring` is a `bit varying`: a `u32` count of bits, and their bytes.
#![allow(unsafe_code)]

use crate::error::{OrRaise, fail};
use half::f16;
use half::vec::HalfFloatVecExt;
use lsh_core::value::text::{check_bits, check_dims, check_finite};
use lsh_core::{Bits, Point};
use pgrx::callconv::{BoxRet, FcInfo};
use pgrx::pg_sys::{self, Datum};
use pgrx::{IntoDatum, PgSqlErrorCode as Code, impl_sql_translatable, varlena};

/// A new value of any variable-length type, in the current memory context.
pub struct Varlena(*mut pg_sys::varlena);

impl Varlena {
    /// A value that holds `body` after its header.
    pub fn new(body: &[u8]) -> Self {
        Self::from_parts(&[body])
    }

    /// A value that holds the parts, one after another.
    pub fn from_parts(parts: &[&[u8]]) -> Self {
        let size = pg_sys::VARHDRSZ + parts.iter().map(|part| part.len()).sum::<usize>();
        // SAFETY: palloc refuses a size that the header cannot hold, and the parts fill the rest.
        unsafe {
            let start = pg_sys::palloc(size).cast::<u8>();
            varlena::set_varsize_4b(start.cast(), size as i32);
            let mut next = start.add(pg_sys::VARHDRSZ);
            for part in parts {
                next.copy_from_nonoverlapping(part.as_ptr(), part.len());
                next = next.add(part.len());
            }
            Self(start.cast())
        }
    }

    /// An `lshvec`. A bad size, NaN or infinity ends the statement.
    pub fn lshvec(coords: &[f32]) -> Self {
        check_finite(coords).or_raise();
        Self::counted(coords.len(), bytemuck::cast_slice(coords))
    }

    /// One of pgvector's `halfvec`. A coordinate past its range ends the statement.
    pub(super) fn halfvec(coords: &[f32]) -> Self {
        Self::counted(coords.len(), bytemuck::cast_slice(&halves(coords)))
    }

    /// An `lshvec` or a `halfvec`, from the bytes of its coordinates.
    fn counted(dims: usize, coords: &[u8]) -> Self {
        check_dims(dims).or_raise();
        Self::from_parts(&[&(dims as u16).to_ne_bytes(), &[0, 0], coords])
    }

    /// A `bitstring`, `bit` or `bit varying`. A bad count of bits ends the statement.
    pub fn bitstring(bits: Bits) -> Self {
        check_bits(bits.len).or_raise();
        Self::from_parts(&[&(bits.len as u32).to_ne_bytes(), &bits.bytes[..bits.len.div_ceil(8)]])
    }

    /// An `lshvec` or a `bitstring`, as the point is. It must be one of them.
    pub fn of_point(point: Point) -> Self {
        match point {
            Point::Vector(coords) => Self::lshvec(coords),
            Point::Bits(bits) => Self::bitstring(bits),
            Point::Set(_) | Point::Sparse(_) => unreachable!("pg_lsh has no type of this kind"),
        }
    }

    pub fn datum(self) -> Datum {
        self.0.into()
    }
}

impl IntoDatum for Varlena {
    fn into_datum(self) -> Option<Datum> {
        Some(self.datum())
    }

    fn type_oid() -> pg_sys::Oid {
        pg_sys::BYTEAOID
    }

    fn is_compatible_with(_: pg_sys::Oid) -> bool {
        true
    }
}

// SAFETY: the datum points to a whole varlena in a memory context.
unsafe impl BoxRet for Varlena {
    unsafe fn box_into<'fcx>(self, fcinfo: &mut FcInfo<'fcx>) -> pgrx::datum::Datum<'fcx> {
        // SAFETY: as above.
        unsafe { fcinfo.return_raw_datum(self.datum()) }
    }
}

impl_sql_translatable!(Varlena, "bytea");

/// The nearest `f16` to each coordinate. One past their range ends the statement.
pub(super) fn halves(coords: &[f32]) -> Vec<f16> {
    let halves = Vec::from_f32_slice(coords);
    if halves.iter().fold(false, |any, half: &f16| any | half.is_infinite()) {
        let message = "a coordinate is out of range for type halfvec";
        fail(Code::ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE, message, "Its range is -65504 to 65504.");
    }
    halves
}

/// The bytes after the header, unless the value is compressed or out of line.
///
/// # Safety
/// `datum` is a varlena, and outlives the result.
#[inline(always)]
pub unsafe fn plain_body<'a>(datum: Datum) -> Option<&'a [u8]> {
    let value = datum.cast_mut_ptr::<pg_sys::varlena>();
    // SAFETY: the caller vouches for the datum.
    unsafe {
        let toasted = varlena::varatt_is_1b_e(value) || varlena::varatt_is_4b_c(value);
        if toasted { None } else { Some(varlena::varlena_to_byte_slice(value)) }
    }
}

/// Calls `read` on the bytes after the header, and says whether they last as long as the datum.
///
/// # Safety
/// `datum` is a varlena, which may be toasted.
#[inline]
pub(super) unsafe fn with_body<T>(datum: Datum, read: impl FnOnce(&[u8], bool) -> T) -> T {
    // SAFETY: the caller vouches for the datum; a detoasted copy is freed after its last use.
    unsafe {
        if let Some(body) = plain_body(datum) {
            return read(body, true);
        }
        let plain = pg_sys::pg_detoast_datum(datum.cast_mut_ptr());
        let result = read(varlena::varlena_to_byte_slice(plain), false);
        pg_sys::pfree(plain.cast());
        result
    }
}

#[cold]
pub(super) fn damaged() -> ! {
    fail(Code::ERRCODE_DATA_CORRUPTED, "a stored value's size does not match its header", "")
}
