//! VACUUM: strikes out dead rows, then takes back their room and shortens the file.

use super::places::pointer_from;
use super::store::Buffers;
use lsh_core::index::{PageNo, Store};
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, IndexBulkDeleteResult, IndexVacuumInfo, Relation};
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
    // SAFETY: the index is open.
    unsafe {
        if (*info).analyze_only {
            return stats;
        }
        let (relation, stats) = ((*info).index, &mut *or_new(stats));
        let store = Buffers::new(relation).for_vacuum((*info).strategy);
        let index = store.index();

        store.or_raise(index.reclaim());
        // Merges lower what is needed, and the first buckets to move may find no room yet.
        for _ in 0..TIDY_PASSES {
            let end = store.or_raise(index.pages_needed()) as f64 * ROOM_TO_MOVE + SPARE_PAGES;
            if f64::from(store.page_count()) > end * TOO_LONG && may_truncate(relation) {
                store.end.set(end as PageNo);
            }
            if store.or_raise(index.tidy(store.end.get())) == 0 {
                break;
            }
        }
        let shorten = store.end.replace(PageNo::MAX) < PageNo::MAX;
        if shorten {
            store.or_raise(index.reclaim());
        }

        let census = store.or_raise(index.census());
        if shorten && store.or_raise(store.read(store.page_count() - 1)).is_free() {
            truncate(&store, relation);
        }
        stats.num_pages = store.page_count();
        stats.pages_free = stats.num_pages.saturating_sub(census.pages_in_use as u32);
        stats.pages_deleted = stats.pages_free;
        // Splits that run meanwhile can make the census count a row twice.
        let most = if (*info).estimated_count { f64::INFINITY } else { (*info).num_heap_tuples };
        stats.num_index_tuples = (census.rows as f64).min(most);
        stats
    }
}

/// Truncation follows the table's `vacuum_truncate`.
/// Logging its lock needs a transaction ID, which a parallel VACUUM cannot take.
unsafe fn may_truncate(index: Relation) -> bool {
    // SAFETY: VACUUM has the table locked. Its options, if any, are the standard ones.
    unsafe {
        let table = pg_sys::table_open((*(*index).rd_index).indrelid, pg_sys::NoLock as i32);
        let options = (*table).rd_options.cast::<pg_sys::StdRdOptions>().as_ref();
        #[cfg(feature = "pg18")]
        let allowed = options
            .filter(|o| o.vacuum_truncate_set)
            .map_or(pg_sys::vacuum_truncate, |o| o.vacuum_truncate);
        #[cfg(not(feature = "pg18"))]
        let allowed = options.is_none_or(|options| options.vacuum_truncate);
        pg_sys::table_close(table, pg_sys::NoLock as i32);
        allowed && !pg_sys::IsInParallelMode() && !may_have_standby()
    }
}

/// A standby would hold truncation's lock until the whole VACUUM commits. Meanwhile replay can wait
/// for queries that wait for that lock, which PostgreSQL does not see as a deadlock.
fn may_have_standby() -> bool {
    // SAFETY: each array is in shared memory for good, and has the length of its setting. The reads
    // race with changes, which at worst costs or allows one truncation.
    unsafe {
        let sender = |i| (&raw const (*pg_sys::WalSndCtl).walsnds).cast::<pg_sys::WalSnd>().add(i);
        let slot = |i| pg_sys::ReplicationSlotCtl.cast::<pg_sys::ReplicationSlot>().add(i);
        pg_sys::XLogArchiveMode != pg_sys::ArchiveMode::ARCHIVE_MODE_OFF as i32
            || (0..pg_sys::max_wal_senders as usize)
                .any(|i| (&raw const (*sender(i)).pid).read_volatile() != 0)
            || (0..pg_sys::max_replication_slots as usize)
                .any(|i| (&raw const (*slot(i)).in_use).read_volatile())
    }
}

/// Cuts off the free pages at the end of the file, unless someone is using the index.
unsafe fn truncate(store: &Buffers, index: Relation) {
    let mode = pg_sys::AccessExclusiveLock as i32;
    // SAFETY: with this lock no one holds a page, or the number of one.
    unsafe {
        if !pg_sys::ConditionalLockRelation(index, mode) {
            return;
        }
        let (count, mut keep) = (store.page_count(), store.page_count());
        // Whoever waits for the lock is not kept waiting for more than a few reads.
        while store.or_raise(store.read(keep - 1)).is_free()
            && (!keep.is_multiple_of(64) || !pg_sys::LockHasWaitersRelation(index, mode))
        {
            store.pause();
            keep -= 1;
        }
        if keep < count {
            pg_sys::RelationTruncate(index, keep);
        }
        pg_sys::UnlockRelation(index, mode);
    }
}
