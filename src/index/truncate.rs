//! Gives the free end of an index's file back to the file system.

use super::store::Buffers;
use lsh_core::index::{PageNo, Store};
use pgrx::pg_sys::{self, Relation};

/// Truncation follows the table's `vacuum_truncate`.
///
/// # Safety
/// `index` is being vacuumed.
pub unsafe fn may_truncate(index: Relation) -> bool {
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
        allowed && !may_have_standby()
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

/// Cuts off the free pages at the end of the file, from `first` on, unless the index is in use.
///
/// # Safety
/// `store` is that of `index`, and holds no page.
pub unsafe fn truncate(store: &Buffers, index: Relation, first: PageNo) {
    let mode = pg_sys::AccessExclusiveLock as i32;
    let may_go = |page| page >= first && store.or_raise(store.read(page)).is_free();
    // SAFETY: with this lock no one holds a page, or the number of one.
    unsafe {
        if !may_go(store.page_count() - 1) || !pg_sys::ConditionalLockRelation(index, mode) {
            return;
        }
        let count = store.page_count();
        let mut keep = count;
        // Whoever waits for the lock is not kept waiting for more than a few reads.
        while may_go(keep - 1)
            && (!keep.is_multiple_of(64) || !pg_sys::LockHasWaitersRelation(index, mode))
        {
            lsh_core::math::cancel::check();
            keep -= 1;
        }
        if keep < count {
            pg_sys::RelationTruncate(index, keep);
        }
        pg_sys::UnlockRelation(index, mode);
    }
}
