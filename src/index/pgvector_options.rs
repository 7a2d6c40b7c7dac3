//! Leads from the `WITH` options of pgvector's indexes to the one that replaces them.

use crate::error::fail;
use pgrx::pg_sys::{self, Datum, DefElem};
use pgrx::{PgList, PgSqlErrorCode as Code};
use std::ffi::CStr;

const NAMES: [&CStr; 3] = [c"m", c"ef_construction", c"lists"];

/// Raises the error that PostgreSQL would raise for such an option, but with a hint.
///
/// # Safety
/// `options` is an array of `name=value` texts, or null.
pub unsafe fn refuse(options: Datum) {
    // SAFETY: the caller's promise. The result is a list of `DefElem`.
    let options = unsafe { PgList::<DefElem>::from_pg(pg_sys::untransformRelOptions(options)) };
    for option in options.iter_ptr() {
        // SAFETY: each has a name.
        let name = unsafe { CStr::from_ptr((*option).defname) };
        if NAMES.contains(&name) {
            fail(
                Code::ERRCODE_INVALID_PARAMETER_VALUE,
                format!("unrecognized parameter \"{}\"", name.to_string_lossy()),
                "An lsh index sizes itself, so leave out m, ef_construction and lists. To trade \
                 speed for accuracy, use WITH (recall = 0.99) or SET lsh.recall.",
            );
        }
    }
}
