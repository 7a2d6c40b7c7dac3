//! The structure lock: a heavyweight lock on the metapage's number, so a wait can be cancelled.

use super::Buffers;
use crate::cancel::reserve::Headroom;
use lsh_core::index::META_PAGE;
use pgrx::pg_sys;
use std::thread::panicking;

const MODE: i32 = pg_sys::ExclusiveLock as i32;
/// How long a wait goes without a check for deadlock, in milliseconds.
const PATIENCE: i32 = 60_000;

pub struct Exclusion<'a> {
    store: &'a Buffers,
    /// The holder may rebuild a bucket.
    _headroom: Headroom,
}

impl<'a> Exclusion<'a> {
    /// A check for deadlock cancels an autovacuum that is in the way. The holder of this lock waits
    /// for no other transaction, and keeps it for one bucket, so that check is put off.
    pub(super) fn take(store: &'a Buffers) -> Self {
        let _headroom = Headroom::keep(store.bucket_memory());
        // SAFETY: the relation is open, no buffer is locked, and a backend has one thread.
        unsafe {
            let usual = UsualTimeout(pg_sys::DeadlockTimeout);
            pg_sys::DeadlockTimeout = usual.0.max(PATIENCE);
            pg_sys::LockPage(store.relation, META_PAGE, MODE);
        }
        store.excluding.set(true);
        Self { store, _headroom }
    }
}

impl Drop for Exclusion<'_> {
    fn drop(&mut self) {
        self.store.excluding.set(false);
        if !panicking() {
            // SAFETY: this guard owns the lock.
            unsafe { pg_sys::UnlockPage(self.store.relation, META_PAGE, MODE) };
        }
    }
}

/// Puts `deadlock_timeout` back, even if the wait is cancelled.
struct UsualTimeout(i32);

impl Drop for UsualTimeout {
    fn drop(&mut self) {
        // SAFETY: a backend has one thread.
        unsafe { pg_sys::DeadlockTimeout = self.0 };
    }
}
