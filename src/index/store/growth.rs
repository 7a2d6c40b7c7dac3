//! Lengthens a file for work that is optional, and so must not fail when the disk is full.

use super::{BLOCK, Buffers};
use lsh_core::index::PageNo;
use pgrx::pg_sys::{self, ForkNumber};
use pgrx::{PgSqlErrorCode, PgTryBuilder};
use std::panic::AssertUnwindSafe;

/// Aligned for direct I/O.
#[repr(align(4096))]
struct Block([u8; BLOCK]);

static ZEROS: Block = Block([0; BLOCK]);

impl Buffers {
    /// Adds pages of zeros to a fork until it is as long as `wanted` says, given its length. Returns
    /// that old length, or `None` if the disk is full.
    ///
    /// It goes around the buffer manager, whose errors only an abort can clean up after. A write to
    /// the file that fails leaves nothing behind.
    pub(super) fn try_extend(
        &self,
        fork: ForkNumber::Type,
        wanted: impl FnOnce(PageNo) -> PageNo,
    ) -> Option<PageNo> {
        let (relation, mode) = (self.relation, pg_sys::ExclusiveLock as i32);
        // SAFETY: the relation is open, and its extension lock keeps the fork's length still. An
        // error zeroes the count of held-off interrupts, which the caller's buffer locks are in.
        unsafe {
            pg_sys::LockRelationForExtension(relation, mode);
            let held_off = pg_sys::InterruptHoldoffCount;
            let extend = || {
                let file = pg_sys::RelationGetSmgr(relation);
                if fork != self.fork && !pg_sys::smgrexists(file, fork) {
                    pg_sys::smgrcreate(file, fork, false);
                }
                let pages = pg_sys::smgrnblocks(file, fork);
                for page in pages..wanted(pages) {
                    pg_sys::smgrextend(file, fork, page, ZEROS.0.as_ptr().cast_mut().cast(), false);
                }
                Some(pages)
            };
            let pages = PgTryBuilder::new(AssertUnwindSafe(extend))
                .catch_when(PgSqlErrorCode::ERRCODE_DISK_FULL, |_| None)
                // PostgreSQL has no code for a quota that is used up.
                .catch_when(PgSqlErrorCode::ERRCODE_INTERNAL_ERROR, |_| None)
                .execute();
            pg_sys::InterruptHoldoffCount = held_off;
            pg_sys::UnlockRelationForExtension(relation, mode);
            pages
        }
    }
}
