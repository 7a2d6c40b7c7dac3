//! Changes pages, and logs the changes.

use super::{BLOCK, Buffers, Held, PAGE_HEADER};
use lsh_core::index::{PAGES_PER_RECORD, Page, Store};
use pgrx::pg_sys::{self, ForkNumber};

impl Buffers {
    /// Edits pages that are locked exclusively, in one WAL record unless this is a build.
    pub(super) fn write(&self, pages: &mut [&mut Held], mut edit: impl FnMut(usize, &mut Page)) {
        assert!(pages.len() <= PAGES_PER_RECORD);
        // SAFETY: the relation is open.
        let record = (!self.building).then(|| unsafe { pg_sys::GenericXLogStart(self.relation) });
        for (index, page) in pages.iter_mut().enumerate() {
            let fresh = std::mem::take(&mut page.fresh);
            let flags = if fresh { pg_sys::GENERIC_XLOG_FULL_IMAGE as i32 } else { 0 };
            // SAFETY: the page is locked exclusively, and borrowed so that nothing reads it. Under
            // WAL the edit goes to a copy, so an error before the finish changes nothing.
            unsafe {
                let block = match record {
                    Some(record) => {
                        pg_sys::GenericXLogRegisterBuffer(record, page.buffer, flags).cast()
                    }
                    None => {
                        pg_sys::MarkBufferDirty(page.buffer);
                        page.block
                    }
                };
                edit_block(block, fresh, |page| edit(index, page));
            }
        }
        if let Some(record) = record {
            // SAFETY: the record's pages are still locked.
            unsafe { pg_sys::GenericXLogFinish(record) };
        }
    }

    /// Logs every page of a finished build. An init fork is logged even for an unlogged index.
    pub fn log_all(&self) {
        if self.needs_wal() || self.fork == ForkNumber::INIT_FORKNUM {
            let pages = self.page_count();
            // SAFETY: the relation is open, and no page is held.
            unsafe { pg_sys::log_newpage_range(self.relation, self.fork, 0, pages, true) };
        }
    }

    /// PostgreSQL's `RelationNeedsWAL`, a macro that pgrx lacks.
    fn needs_wal(&self) -> bool {
        // SAFETY: the relation is open, and a backend has one thread.
        let (relation, persistence, level) = unsafe {
            (&*self.relation, (*(*self.relation).rd_rel).relpersistence, pg_sys::wal_level)
        };
        #[cfg(feature = "pg15")]
        let new_file = relation.rd_createSubid != 0 || relation.rd_firstRelfilenodeSubid != 0;
        #[cfg(not(feature = "pg15"))]
        let new_file = relation.rd_createSubid != 0 || relation.rd_firstRelfilelocatorSubid != 0;
        // With minimal WAL, a file that is new in this transaction is synced at commit instead.
        persistence as u8 == pg_sys::RELPERSISTENCE_PERMANENT
            && (level >= pg_sys::WalLevel::WAL_LEVEL_REPLICA as i32 || !new_file)
    }
}

/// Edits a block. Its zero tail becomes the hole between `pd_lower` and `pd_upper`, which WAL
/// neither compares nor stores.
///
/// # Safety
/// `block` is an aligned block that nothing else refers to.
unsafe fn edit_block(block: *mut u8, fresh: bool, edit: impl FnOnce(&mut Page)) {
    // SAFETY: the caller's promise.
    unsafe {
        if fresh {
            pg_sys::PageInit(block.cast(), BLOCK, 0);
        }
        let page = &mut *block.add(PAGE_HEADER).cast::<Page>();
        edit(page);
        let (first, lines) =
            bytemuck::cast_slice::<u8, u64>(bytemuck::bytes_of(page)).as_rchunks::<8>();
        let used = lines.iter().rposition(|line| *line != [0; 8]).map_or(0, |line| line + 1);
        let header = &mut *block.cast::<pg_sys::PageHeaderData>();
        header.pd_lower = (PAGE_HEADER + size_of_val(first) + 64 * used) as u16;
        header.pd_upper = BLOCK as u16;
    }
}
