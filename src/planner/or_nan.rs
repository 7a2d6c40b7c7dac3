//! The threshold operator that a floor on cosine similarity implies.
//!
//! The cosine distance of a zero vector is NaN, which SQL ranks above every number. So such a row
//! passes `1 - (v <=> q) > 0.9`, though it lies in no ball.

use crate::error::fail;
use crate::types::{Ball, Kind, Raw, Value};
use lsh_core::Point;
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, Datum, FunctionCallInfo};
use pgrx::{PgSqlErrorCode as Code, pg_extern};

// The functions of `<<=>>`, which take the same arguments.
unsafe extern "C-unwind" {
    fn lshvec_cosine_within_wrapper(call: FunctionCallInfo) -> Datum;
    fn vector_cosine_within_wrapper(call: FunctionCallInfo) -> Datum;
    fn halfvec_cosine_within_wrapper(call: FunctionCallInfo) -> Datum;
}

#[pg_extern]
fn lsh_cosine_within_or_nan(value: Raw, ball: Ball, call: FunctionCallInfo) -> bool {
    // SAFETY: the call is PostgreSQL's.
    let kind = Kind::require(unsafe { pg_sys::get_fn_expr_argtype((*call).flinfo, 0) });
    let within = match kind {
        Kind::Lshvec => lshvec_cosine_within_wrapper,
        Kind::Vector => vector_cosine_within_wrapper,
        Kind::Halfvec => halfvec_cosine_within_wrapper,
        _ => {
            let hint = "Cast the value to lshvec.";
            fail(Code::ERRCODE_DATATYPE_MISMATCH, "this operator takes a dense vector", hint)
        }
    };
    let is_zero =
        |point: Point| matches!(point, Point::Vector(coords) if coords.iter().all(|x| *x == 0.0));
    let ball = ball.for_kind(kind);
    // SAFETY: the function is declared STRICT, and the value is of the kind that `within` takes.
    #[allow(ffi_unwind_calls)]
    unsafe {
        pg_guard_ffi_boundary(|| within(call)).value() as u8 != 0
            || is_zero(ball.centre())
            || is_zero(Value::from_datum(kind, value.0).point())
    }
}
