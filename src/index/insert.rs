//! Adds a row to an index.

use super::column;
use super::places::tid_from;
use super::store::Buffers;
use crate::types::Value;
use pgrx::pg_guard;
use pgrx::pg_sys::{self, Datum, Relation};

#[pg_guard]
#[allow(clippy::too_many_arguments)] // The signature is PostgreSQL's.
pub unsafe extern "C-unwind" fn insert(
    index: Relation,
    values: *mut Datum,
    nulls: *mut bool,
    tid: pg_sys::ItemPointer,
    _table: Relation,
    _unique: pg_sys::IndexUniqueCheck::Type,
    _unchanged: bool,
    _info: *mut pg_sys::IndexInfo,
) -> bool {
    // SAFETY: the arguments are PostgreSQL's, and the value is not kept past the call.
    let (store, tid, value) = unsafe {
        (Buffers::new(index), tid_from(*tid), column::value(column::kind(index), values, nulls))
    };
    store.or_raise(store.index().insert(tid, value.as_ref().map(Value::point)));
    false
}
