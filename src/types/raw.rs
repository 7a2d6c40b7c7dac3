//! A bare datum as an argument or a result, for types that have no wrapper.
#![allow(unsafe_code)]

use pgrx::callconv::{Arg, ArgAbi, BoxRet, FcInfo};
use pgrx::impl_sql_translatable;
use pgrx::pg_sys::Datum;

/// A non-null datum of whatever type the function's SQL declaration says.
#[derive(Clone, Copy)]
pub struct Raw(pub Datum);

/// The datum of an argument that must not be null.
#[inline]
pub(super) fn datum_of(arg: Arg) -> Datum {
    // SAFETY: any argument can be read as a bare datum.
    let datum = unsafe { arg.unbox_arg_using_from_datum() };
    datum.expect("the function is declared STRICT")
}

// SAFETY: nothing is read through the datum.
unsafe impl<'fcx> ArgAbi<'fcx> for Raw {
    #[inline]
    unsafe fn unbox_arg_unchecked(arg: Arg<'_, 'fcx>) -> Self {
        Self(datum_of(arg))
    }
}

// SAFETY: the function that makes the datum answers for its type.
unsafe impl BoxRet for Raw {
    unsafe fn box_into<'fcx>(self, fcinfo: &mut FcInfo<'fcx>) -> pgrx::datum::Datum<'fcx> {
        // SAFETY: as above.
        unsafe { fcinfo.return_raw_datum(self.0) }
    }
}

impl_sql_translatable!(Raw, "internal");
