//! The counters of this connection's latest scan, for `lsh_last_scan()`.

use lsh_core::index::Counters;
use pgrx::pg_sys::Oid;
use std::cell::Cell;

thread_local! {
    static LAST: Cell<Option<(Oid, Counters)>> = const { Cell::new(None) };
}

#[inline]
pub fn record(index: Oid, counters: Counters) {
    LAST.set(Some((index, counters)));
}

pub fn get() -> Option<(Oid, Counters)> {
    LAST.get()
}
