//! Refreshes after `VACUUM ANALYZE`, and after autovacuum when it does both.
//!
//! These call an index only from their VACUUM half, which is no place to read a table: other
//! connections ignore its snapshot, and may remove a toasted value that it is about to fetch. So
//! that call notes the index, and the refresh runs just before the ANALYZE half commits. A plain
//! VACUUM has no such half, and refreshes nothing.

use super::{NO_LOCK, refresh};
use pgrx::pg_guard;
use pgrx::pg_sys::{self, Oid, Relation, XactEvent};
use std::cell::{Cell, RefCell};
use std::ffi::c_void;

thread_local! {
    /// The table and the index.
    static VACUUMED: RefCell<Vec<(Oid, Oid)>> = const { RefCell::new(Vec::new()) };
    static WATCHING: Cell<bool> = const { Cell::new(false) };
}

pub unsafe fn defer(index: Relation) {
    // SAFETY: the index is open. The library is never unloaded, so the callback stays valid.
    unsafe {
        if !WATCHING.get() {
            pg_sys::RegisterXactCallback(Some(end_of_transaction), std::ptr::null_mut());
            WATCHING.set(true);
        }
        let vacuumed = ((*(*index).rd_index).indrelid, (*index).rd_id);
        VACUUMED.with_borrow_mut(|all| all.push(vacuumed));
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn end_of_transaction(event: XactEvent::Type, _own: *mut c_void) {
    if event == XactEvent::XACT_EVENT_ABORT {
        VACUUMED.take();
    }
    // SAFETY: before a commit the transaction is still open, and an error aborts it.
    unsafe {
        if event != XactEvent::XACT_EVENT_PRE_COMMIT
            || u32::from((*pg_sys::MyProc).statusFlags) & pg_sys::PROC_IN_VACUUM != 0
        {
            return;
        }
        for (_, index) in VACUUMED.take().into_iter().filter(|(table, _)| is_analysed(*table)) {
            let index = pg_sys::try_relation_open(index, pg_sys::AccessShareLock as i32);
            if !index.is_null() {
                refresh::if_stale(index);
                pg_sys::relation_close(index, NO_LOCK);
            }
        }
    }
}

/// Whether this transaction holds ANALYZE's lock on the table.
fn is_analysed(table: Oid) -> bool {
    let mode = pg_sys::ShareUpdateExclusiveLock as pg_sys::LOCKMODE;
    // SAFETY: it only reads this backend's own state.
    unsafe {
        let tag = pg_sys::LOCKTAG {
            locktag_field1: pg_sys::MyDatabaseId.to_u32(),
            locktag_field2: table.to_u32(),
            locktag_type: pg_sys::LockTagType::LOCKTAG_RELATION as u8,
            locktag_lockmethodid: pg_sys::DEFAULT_LOCKMETHOD as u8,
            ..Default::default()
        };
        #[cfg(any(feature = "pg15", feature = "pg16"))]
        return pg_sys::LockHeldByMe(&tag, mode);
        #[cfg(not(any(feature = "pg15", feature = "pg16")))]
        return pg_sys::LockHeldByMe(&tag, mode, false);
    }
}
