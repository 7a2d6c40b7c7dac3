//! Where new pages come from: the free space map, or else the end of the file.

use super::{Buffers, Held};
use lsh_core::index::{PageNo, Store};
use pgrx::pg_sys;

impl Buffers {
    /// The map is only a hint, and a page that it names may be in use, even by this backend.
    pub(super) fn reuse(&self) -> Option<(PageNo, Held)> {
        while self.has_free_pages.get() {
            // SAFETY: the relation is open.
            let page = unsafe { pg_sys::GetFreeIndexPage(self.relation) };
            if page == pg_sys::InvalidBlockNumber {
                self.has_free_pages.set(false);
            } else if page < self.end.get() && self.extent.holds(page, || self.page_count()) {
                // SAFETY: the pin is taken for it.
                if let Some(held) = unsafe { Held::claim(self.pin(page)) } {
                    return Some((page, held));
                }
            }
        }
        None
    }

    pub(super) fn extend(&self) -> (PageNo, Held) {
        let mode = pg_sys::ExclusiveLock as i32;
        loop {
            // SAFETY: the relation is open, and its extension lock covers the new page's number.
            let (page, held) = unsafe {
                pg_sys::LockRelationForExtension(self.relation, mode);
                let buffer = self.pin(pg_sys::InvalidBlockNumber);
                pg_sys::UnlockRelationForExtension(self.relation, mode);
                (pg_sys::BufferGetBlockNumber(buffer), Held::claim(buffer))
            };
            // Until it is locked, VACUUM can offer the new page to someone else.
            if let Some(held) = held {
                return (page, held);
            }
        }
    }

    pub(super) fn offer_for_reuse(&self, page: PageNo) {
        if page >= self.end.get() {
            return;
        }
        self.has_free_pages.set(true);
        // SAFETY: the relation is open. The second call shows the page to searches of the map.
        unsafe {
            pg_sys::RecordFreeIndexPage(self.relation, page);
            pg_sys::FreeSpaceMapVacuumRange(self.relation, page, page + 1);
        }
    }
}
