//! VACUUM: strikes out dead rows, then takes back their room and shortens the file.

use super::places::pointer_from;
use super::store::Buffers;
use super::truncate::{may_truncate, truncate};
use lsh_core::index::{PageNo, Store};
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, IndexBulkDeleteResult, IndexVacuumInfo};
use pgrx::{PgBox, pg_guard};
use std::ffi::c_void;

/// A file is shortened to this many times the pages that it needs, and some more.
const ROOM_TO_MOVE: f64 = 1.03;
const SPARE_PAGES: f64 = 8.0;
/// It is left alone unless it is this many times longer than that.
const TOO_LONG: f64 = 1.12;
const TIDY_PASSES: usize = 3;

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
    // SAFETY: the index is being vacuumed, and the statistics are this call's to fill in.
    let (store, stats) =
        unsafe { (Buffers::new(info.index).for_vacuum(info.strategy), &mut *or_new(stats)) };
    // SAFETY: as above.
    let shorten = take_back_room(&store, || unsafe { may_truncate(info.index) });
    let census = store.or_raise(store.index().census());
    if shorten && store.or_raise(store.read(store.page_count() - 1)).is_free() {
        // SAFETY: as above, and the last page is no longer held.
        unsafe { truncate(&store, info.index) };
    }
    stats.num_pages = store.page_count();
    stats.pages_free = stats.num_pages.saturating_sub(census.pages_in_use as u32);
    stats.pages_deleted = stats.pages_free;
    // Splits that run meanwhile can make the census count a row twice.
    let most = if info.estimated_count { f64::INFINITY } else { info.num_heap_tuples };
    stats.num_index_tuples = (census.rows as f64).min(most);
    stats
}

/// Compacts and merges buckets. Returns whether it also moved them away from the end of the file.
fn take_back_room(store: &Buffers, may_shorten: impl Fn() -> bool) -> bool {
    let index = store.index();
    store.or_raise(index.reclaim());
    // Merges lower what is needed, and the first buckets to move may find no room yet.
    for _ in 0..TIDY_PASSES {
        let end = store.or_raise(index.pages_needed()) as f64 * ROOM_TO_MOVE + SPARE_PAGES;
        if f64::from(store.page_count()) > end * TOO_LONG && may_shorten() {
            store.end.set(end as PageNo);
        }
        if store.or_raise(index.tidy(store.end.get())) == 0 {
            break;
        }
    }
    let moved = store.end.replace(PageNo::MAX) < PageNo::MAX;
    if moved {
        // The pages freed beyond the end were kept out of the free space map.
        store.or_raise(index.reclaim());
    }
    moved
}
