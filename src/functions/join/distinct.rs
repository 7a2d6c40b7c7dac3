//! Refuses an id that comes twice. PostgreSQL's sort finds it, and spills when it must.
#![allow(unsafe_code)]

use super::host;
use super::ids::order_of;
use crate::error::fail;
use crate::functions::input::Columns;
use lsh_core::math::cancel;
use pgrx::pg_sys::{self, Datum, MemoryContext};
use pgrx::{PgMemoryContexts, PgSqlErrorCode as Code};
use std::ptr::null_mut;

const HINT: &str = "Give each row an id of its own. A ctid is unique only within one partition.";

/// After an error, the abort frees the sort's memory and files.
pub struct Distinct {
    /// The call's, which outlasts that of the query.
    context: MemoryContext,
    sort: Option<(*mut pg_sys::Tuplesortstate, Columns)>,
}

impl Distinct {
    pub fn new() -> Self {
        Self { context: PgMemoryContexts::CurrentMemoryContext.value(), sort: None }
    }

    /// The sort takes memory that the join does not need until its rows are read.
    pub fn start(&mut self, columns: Columns) {
        let kilobytes = (host::memory() >> 10) as i32 / 8;
        // SAFETY: the operator orders the type, and the context is alive.
        unsafe {
            let (less, options) =
                ((*order_of(columns.id_type)).lt_opr, pg_sys::TUPLESORT_NONE as i32);
            let inner = pg_sys::MemoryContextSwitchTo(self.context);
            let (id_type, collation) = (columns.id_type, columns.id_collation);
            let sort = pg_sys::tuplesort_begin_datum(
                id_type,
                less,
                collation,
                false,
                kilobytes,
                null_mut(),
                options,
            );
            pg_sys::MemoryContextSwitchTo(inner);
            self.sort = Some((sort, columns));
        }
    }

    #[inline]
    pub fn add(&mut self, id: Datum) {
        let (sort, _) = self.sort.expect("the columns come before the rows");
        // SAFETY: the id is of the sort's type, and is copied.
        unsafe { pg_sys::tuplesort_putdatum(sort, id, false) };
    }

    /// Ends the statement if two of the ids are equal.
    pub fn finish(self) {
        let Some((sort, columns)) = self.sort else { return };
        // An id is copied to one context while the id before it is still in the other.
        let mut contexts = [(); 2].map(|()| PgMemoryContexts::new("pg_lsh ids"));
        let mut last = None;
        // SAFETY: the ids are of the type that `compare` takes, and none is used after its context
        // is reset.
        unsafe {
            let compare = &raw mut (*order_of(columns.id_type)).cmp_proc_finfo;
            pg_sys::tuplesort_performsort(sort);
            for turn in [0, 1].into_iter().cycle() {
                pg_sys::CurrentMemoryContext = self.context;
                cancel::check();
                contexts[turn].reset();
                pg_sys::CurrentMemoryContext = contexts[turn].value();
                let Some(id) = next(sort) else { break };
                if last.replace(id).is_some_and(|last| {
                    pg_sys::FunctionCall2Coll(compare, columns.id_collation, last, id).value()
                        as i32
                        == 0
                }) {
                    let text = text_of(columns.id_type, id);
                    pg_sys::CurrentMemoryContext = self.context;
                    let message = format!("the query returned id {text} more than once");
                    fail(Code::ERRCODE_DATA_EXCEPTION, message, HINT);
                }
            }
            pg_sys::CurrentMemoryContext = self.context;
            pg_sys::tuplesort_end(sort);
        }
    }
}

/// The next id, copied to the current memory context.
///
/// # Safety
/// The sort has been performed.
unsafe fn next(sort: *mut pg_sys::Tuplesortstate) -> Option<Datum> {
    let (mut id, mut is_null) = (Datum::null(), false);
    // SAFETY: the caller's promise.
    #[cfg(feature = "pg15")]
    let found =
        unsafe { pg_sys::tuplesort_getdatum(sort, true, &mut id, &mut is_null, null_mut()) };
    // SAFETY: the caller's promise.
    #[cfg(not(feature = "pg15"))]
    let found =
        unsafe { pg_sys::tuplesort_getdatum(sort, true, true, &mut id, &mut is_null, null_mut()) };
    found.then_some(id)
}

/// # Safety
/// `id` is of type `id_type`.
unsafe fn text_of(id_type: pg_sys::Oid, id: Datum) -> String {
    let (mut output, mut is_varlena) = (pg_sys::InvalidOid, false);
    // SAFETY: the caller's promise. An output function returns a C string.
    unsafe {
        pg_sys::getTypeOutputInfo(id_type, &mut output, &mut is_varlena);
        let text = std::ffi::CStr::from_ptr(pg_sys::OidOutputFunctionCall(output, id));
        text.to_bytes().escape_ascii().take(200).map(char::from).collect()
    }
}
