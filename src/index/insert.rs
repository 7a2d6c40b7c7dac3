//! Adds a row to an index.

use super::columns::Columns;
use super::store::Buffers;
use super::tids::tid_from;
use crate::types::Value;
use pgrx::pg_sys::{self, Datum, Relation};
use pgrx::{PgMemoryContexts, pg_guard};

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
    info: *mut pg_sys::IndexInfo,
) -> bool {
    // SAFETY: the arguments are PostgreSQL's, and the value is not kept past the call. The cache is
    // this method's own, and lasts as long as the statement's memory for the index.
    unsafe {
        if (*info).ii_AmCache.is_null() {
            (*info).ii_AmCache = PgMemoryContexts::For((*info).ii_Context)
                .switch_to(|memory| memory.leak_and_drop_on_delete(Columns::of(index)).cast());
        }
        let (store, columns) = (Buffers::new(index), &mut *(*info).ii_AmCache.cast::<Columns>());
        let (value, codes) = (columns.distance.value(values, nulls), columns.codes(values, nulls));
        let point = value.as_ref().map(Value::point);
        store.or_raise(store.index().insert(tid_from(*tid), point, codes));
    }
    false
}
