//! What an index's operator class says about its one column.

use crate::error::fail;
use crate::types::{Kind, Value};
use lsh_core::Metric;
use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::{self, Datum, Oid, Relation};

/// # Safety
/// `index` is an open `lsh` index.
pub unsafe fn kind(index: Relation) -> Kind {
    // SAFETY: an index has an input type for each key column.
    Kind::require(unsafe { *(*index).rd_opcintype })
}

/// The index's metric, and the function of its distance operator.
///
/// # Safety
/// `index` is an open `lsh` index.
pub unsafe fn distance(index: Relation) -> (Metric, Oid) {
    // SAFETY: an index has a family and an input type for each key column.
    let found = Metric::ALL.into_iter().find_map(|metric| unsafe {
        let (family, input) = (*(*index).rd_opfamily, *(*index).rd_opcintype);
        let operator = pg_sys::get_opfamily_member(family, input, input, metric as i16);
        let fits = operator != Oid::INVALID && metric.kind() == kind(index).value_kind();
        fits.then(|| (metric, pg_sys::get_opcode(operator)))
    });
    found.unwrap_or_else(|| {
        let message = "the operator class has no distance operator for its type";
        fail(Code::ERRCODE_INVALID_OBJECT_DEFINITION, message, "amvalidate() tells what it lacks.")
    })
}

/// The first of an index tuple's values, unless it is NULL.
///
/// # Safety
/// The arrays hold a value of this kind, which outlives the result.
pub unsafe fn value(kind: Kind, values: *const Datum, nulls: *const bool) -> Option<Value> {
    // SAFETY: the caller's promise.
    unsafe { (!*nulls).then(|| Value::from_datum(kind, *values)) }
}
