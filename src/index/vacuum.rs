//! VACUUM: removes dead rows, then takes back their room and shortens the file.

use super::store::Buffers;
use super::tids::pointer_from;
use super::truncate::{may_truncate, truncate};
use lsh_core::index::{META_PAGE, PageNo, Store, Tidied};
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, IndexBulkDeleteResult, IndexVacuumInfo, Relation};
use pgrx::{PgBox, PgXactCallbackEvent, pg_guard, register_xact_callback};
use std::ffi::c_void;

fn or_new(stats: *mut IndexBulkDeleteResult) -> *mut IndexBulkDeleteResult {
    if stats.is_null() {
        // SAFETY: zeros are valid statistics.
        unsafe { PgBox::<IndexBulkDeleteResult>::alloc0() }.into_pg()
    } else {
        stats
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn bulk_delete(
    info: *mut IndexVacuumInfo,
    stats: *mut IndexBulkDeleteResult,
    callback: pg_sys::IndexBulkDeleteCallback,
    state: *mut c_void,
) -> *mut IndexBulkDeleteResult {
    let (stats, callback) = (or_new(stats), callback.expect("VACUUM says which rows are dead"));
    // SAFETY: the index is open, and the callback is called behind a guard.
    unsafe {
        let store = Buffers::new((*info).index).for_vacuum((*info).strategy);
        #[allow(ffi_unwind_calls)]
        let is_dead = |tid| pg_guard_ffi_boundary(|| callback(&mut pointer_from(tid), state));
        (*stats).tuples_removed += store.or_raise(store.index().remove(is_dead)) as f64;
    }
    stats
}

#[pg_guard]
pub unsafe extern "C-unwind" fn clean_up(
    info: *mut IndexVacuumInfo,
    stats: *mut IndexBulkDeleteResult,
) -> *mut IndexBulkDeleteResult {
    // SAFETY: the request is PostgreSQL's.
    let info = unsafe { &*info };
    if info.analyze_only {
        return stats;
    }
    // SAFETY: the index is being vacuumed.
    let (store, may_shorten) =
        unsafe { (Buffers::new(info.index).for_vacuum(info.strategy), may_truncate(info.index)) };
    let shortest = if may_shorten { META_PAGE + 1 } else { PageNo::MAX };
    if store.or_raise(store.index().is_tidy(shortest)) {
        // SAFETY: the statistics, if there are any, are this call's to fill in.
        if let Some(stats) = unsafe { stats.as_mut() } {
            // The rows were not counted, so the catalog keeps what it has.
            (stats.num_pages, stats.estimated_count) = (store.page_count(), true);
        }
        return stats;
    }

    let tidied = store.or_raise(store.index().tidy(shortest));
    // SAFETY: the index is being vacuumed, no page is held, and the statistics are this call's.
    let stats = unsafe {
        if tidied.cut_from.is_some() && pg_sys::IsInParallelMode() {
            finish_at_commit(info.index, tidied, store.lost_offers.get());
        } else {
            finish(&store, info.index, &tidied);
        }
        &mut *or_new(stats)
    };
    stats.num_pages = store.page_count();
    stats.pages_free = stats.num_pages.saturating_sub(tidied.pages_in_use as u32);
    stats.pages_deleted = stats.pages_free;
    // Splits that run meanwhile can have a row counted twice.
    let most = if info.estimated_count { f64::INFINITY } else { info.num_heap_tuples };
    stats.num_index_tuples = (tidied.rows as f64).min(most);
    stats
}

/// Shortens the file, and notes that the next VACUUM has nothing to do.
///
/// # Safety
/// `store` is that of `index`, and holds no page.
unsafe fn finish(store: &Buffers, index: Relation, tidied: &Tidied) {
    if let Some(first) = tidied.cut_from {
        // SAFETY: the caller's promise.
        unsafe { truncate(store, index, first) };
    }
    if !store.lost_offers.get() {
        store.or_raise(store.index().mark_tidy(tidied));
    }
}

/// Truncation's lock is logged, which takes a transaction ID, and parallel mode cannot have one.
/// This index is vacuumed by the leader, which leaves that mode before it commits.
///
/// # Safety
/// `index` is being vacuumed.
unsafe fn finish_at_commit(index: Relation, tidied: Tidied, lost_offers: bool) {
    // SAFETY: the caller's promise.
    let (oid, mode) = (unsafe { (*index).rd_id }, pg_sys::RowExclusiveLock as i32);
    // SAFETY: VACUUM keeps its lock on the table until after the commit, so the index is the same.
    register_xact_callback(PgXactCallbackEvent::PreCommit, move || unsafe {
        let index = pg_sys::index_open(oid, mode);
        let store = Buffers::new(index);
        store.lost_offers.set(lost_offers);
        finish(&store, index, &tidied);
        pg_sys::index_close(index, mode);
    });
}
