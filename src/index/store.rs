//! The index's pages, in PostgreSQL's buffers and under Generic WAL.
//!
//! An error unwinds through the guards here after PostgreSQL has reset its count of held-off
//! interrupts. They then leave their locks and pins to the abort, which releases them all.

use super::hints::Hints;
use super::places::{Extent, pointer_from};
use crate::error::raise;
use lsh_core::index::{Index, META_PAGE, PAGES_PER_RECORD, PAYLOAD, Page, PageNo, Store, Tid};
use lsh_core::{Error, Result};
use pgrx::pg_sys::{self, Buffer, ForkNumber, ReadBufferMode, Relation};
use std::cell::Cell;
use std::ffi::CStr;
use std::ops::{Deref, Range};
use std::thread::panicking;

const BLOCK: usize = pg_sys::BLCKSZ as usize;
const PAGE_HEADER: usize = BLOCK - size_of::<Page>();
const _: () = assert!(PAGE_HEADER == size_of::<pg_sys::PageHeaderData>(), "blocks must be 8 kB");

pub struct Buffers {
    relation: Relation,
    fork: ForkNumber::Type,
    hints: Option<Hints>,
    extent: Extent,
    /// A build changes pages without WAL, and logs them all at its end.
    building: bool,
    /// Whether the free space map is worth asking.
    has_free_pages: Cell<bool>,
    /// Set for VACUUM, whose pauses may sleep.
    strategy: Option<pg_sys::BufferAccessStrategy>,
    /// Free pages from here on are not used, so that VACUUM can cut them off.
    pub end: Cell<PageNo>,
    excluding: Cell<bool>,
}

impl Buffers {
    /// # Safety
    /// `relation` is an `lsh` index, and stays open and locked while the result is used.
    pub unsafe fn new(relation: Relation) -> Self {
        Self {
            relation,
            fork: ForkNumber::MAIN_FORKNUM,
            // SAFETY: the caller's promise.
            hints: unsafe { Hints::of(relation) },
            extent: Extent::default(),
            building: false,
            has_free_pages: Cell::new(true),
            strategy: None,
            end: Cell::new(PageNo::MAX),
            excluding: Cell::new(false),
        }
    }

    /// For an empty fork that no one else can see. [`Buffers::log_all`] must follow.
    pub fn for_build(self, fork: ForkNumber::Type) -> Self {
        let hints = self.hints.filter(|_| fork == ForkNumber::MAIN_FORKNUM);
        Self { fork, hints, building: true, has_free_pages: Cell::new(false), ..self }
    }

    pub fn for_vacuum(self, strategy: pg_sys::BufferAccessStrategy) -> Self {
        // Only ordinary reads count towards VACUUM's cost limit.
        Self { strategy: Some(strategy), hints: None, ..self }
    }

    pub fn index(&self) -> Index<'_, Self> {
        Index::open(self)
    }

    pub fn name(&self) -> String {
        // SAFETY: an open relation has a name.
        let name = unsafe { CStr::from_ptr((*(*self.relation).rd_rel).relname.data.as_ptr()) };
        name.to_string_lossy().into_owned()
    }

    /// The value, or an error that names the index.
    #[inline]
    pub fn or_raise<T>(&self, result: Result<T>) -> T {
        result.unwrap_or_else(|error| self.raise(error))
    }

    #[cold]
    fn raise(&self, error: Error) -> ! {
        let named = |what| format!("index \"{}\": {what}", self.name());
        match error {
            Error::Damaged(what) => raise(Error::Damaged(named(what)), "REINDEX it."),
            Error::Unsupported(what) => {
                raise(Error::Unsupported(named(what)), "Install a newer pg_lsh, or REINDEX it.")
            }
            other => raise(other, ""),
        }
    }

    /// The place of an entry's row, unless damage has made it one that no table has.
    #[inline]
    pub fn pointer(&self, tid: Tid) -> pg_sys::ItemPointerData {
        let offsets = 1..=(BLOCK / size_of::<pg_sys::ItemIdData>()) as u16;
        if !offsets.contains(&(tid as u16)) || (tid >> 16) as u32 == pg_sys::InvalidBlockNumber {
            self.no_such_row(tid);
        }
        pointer_from(tid)
    }

    #[cold]
    pub fn no_such_row(&self, tid: Tid) -> ! {
        let (block, offset) = (tid >> 16, tid & 0xffff);
        self.raise(Error::Damaged(format!(
            "an entry names row ({block},{offset}), which cannot exist"
        )))
    }

    /// Logs every page of a finished build. An init fork is logged even for an unlogged index.
    pub fn log_all(&self) {
        // SAFETY: the relation is open, and no page is held.
        unsafe {
            let relation = &*self.relation;
            #[cfg(feature = "pg15")]
            let new_file = relation.rd_createSubid != 0 || relation.rd_firstRelfilenodeSubid != 0;
            #[cfg(not(feature = "pg15"))]
            let new_file =
                relation.rd_createSubid != 0 || relation.rd_firstRelfilelocatorSubid != 0;
            // With minimal WAL, a file that is new in this transaction is synced at commit instead.
            let logged = (*relation.rd_rel).relpersistence as u8
                == pg_sys::RELPERSISTENCE_PERMANENT
                && (pg_sys::wal_level >= pg_sys::WalLevel::WAL_LEVEL_REPLICA as i32 || !new_file);
            if logged || self.fork == ForkNumber::INIT_FORKNUM {
                pg_sys::log_newpage_range(self.relation, self.fork, 0, self.page_count(), true);
            }
        }
    }

    /// `page` may be `P_NEW`, to extend the file.
    fn pin(&self, page: PageNo) -> Buffer {
        let strategy = self.strategy.unwrap_or(std::ptr::null_mut());
        let mode = ReadBufferMode::RBM_NORMAL;
        // SAFETY: the relation is open. A page past the end of the file is an error.
        unsafe { pg_sys::ReadBufferExtended(self.relation, self.fork, page, mode, strategy) }
    }

    #[inline]
    fn hold(&self, page: PageNo, mode: u32) -> Result<Held> {
        let buffer = match self.hints.and_then(|hints| hints.pin(page)) {
            Some(buffer) => buffer,
            None if self.extent.holds(page, || self.page_count()) => {
                let buffer = self.pin(page);
                self.hints.inspect(|hints| hints.note(page, buffer));
                buffer
            }
            None => return Err(Error::Damaged(format!("page {page} is past the end of the file"))),
        };
        // SAFETY: the buffer is pinned.
        unsafe { pg_sys::LockBuffer(buffer, mode as i32) };
        Ok(Held::new(buffer))
    }

    /// The map is only a hint, and a page that it names may be in use, even by this backend.
    fn reuse(&self) -> Option<(PageNo, Held)> {
        while self.has_free_pages.get() {
            // SAFETY: the relation is open.
            let page = unsafe { pg_sys::GetFreeIndexPage(self.relation) };
            if page == pg_sys::InvalidBlockNumber {
                self.has_free_pages.set(false);
            } else if page < self.end.get()
                && self.extent.holds(page, || self.page_count())
                && let Some(held) = Self::claim(self.pin(page))
            {
                return Some((page, held));
            }
        }
        None
    }

    /// Takes over a pin. Returns the page if it can be locked at once and is free.
    fn claim(buffer: Buffer) -> Option<Held> {
        // SAFETY: the buffer is pinned, and the pin is either released or owned by the result.
        unsafe {
            if !pg_sys::ConditionalLockBuffer(buffer) {
                pg_sys::ReleaseBuffer(buffer);
                return None;
            }
        }
        let mut held = Held::new(buffer);
        held.fresh = true;
        held.is_free().then_some(held)
    }
}

/// A pinned and locked buffer.
pub struct Held {
    buffer: Buffer,
    block: *mut u8,
    /// Whether the next commit starts the page anew.
    fresh: bool,
}

impl Held {
    #[inline]
    fn new(buffer: Buffer) -> Self {
        // SAFETY: the buffer is pinned.
        Self { buffer, block: unsafe { pg_sys::BufferGetPage(buffer).cast() }, fresh: false }
    }
}

impl Deref for Held {
    type Target = Page;

    #[inline]
    fn deref(&self) -> &Page {
        // SAFETY: the lock keeps others from writing, and any bytes make a `Page`.
        unsafe { &*self.block.add(PAGE_HEADER).cast() }
    }
}

impl Drop for Held {
    #[inline]
    fn drop(&mut self) {
        if !panicking() {
            // SAFETY: this guard owns the lock and the pin.
            unsafe { pg_sys::UnlockReleaseBuffer(self.buffer) };
        }
    }
}

/// The structure lock: a heavyweight lock on the metapage's number, so a wait can be cancelled.
pub struct Exclusion<'a>(&'a Buffers);

impl Drop for Exclusion<'_> {
    fn drop(&mut self) {
        self.0.excluding.set(false);
        if !panicking() {
            // SAFETY: this guard owns the lock.
            unsafe { pg_sys::UnlockPage(self.0.relation, META_PAGE, pg_sys::ExclusiveLock as i32) };
        }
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

impl Store for Buffers {
    type Shared<'a> = Held;
    type Locked<'a> = Held;
    type Exclusion<'a> = Exclusion<'a>;

    fn page_count(&self) -> PageNo {
        // SAFETY: the relation is open.
        unsafe { pg_sys::RelationGetNumberOfBlocksInFork(self.relation, self.fork) }
    }

    #[inline]
    fn read(&self, page: PageNo) -> Result<Held> {
        self.hold(page, pg_sys::BUFFER_LOCK_SHARE)
    }

    fn lock(&self, page: PageNo) -> Result<Held> {
        self.hold(page, pg_sys::BUFFER_LOCK_EXCLUSIVE)
    }

    fn allocate(&self) -> Result<(PageNo, Held)> {
        if let Some(found) = self.reuse() {
            return Ok(found);
        }
        let mode = pg_sys::ExclusiveLock as i32;
        loop {
            // SAFETY: the relation is open, and its extension lock covers the new page's number.
            let (page, buffer) = unsafe {
                pg_sys::LockRelationForExtension(self.relation, mode);
                let buffer = self.pin(pg_sys::InvalidBlockNumber);
                pg_sys::UnlockRelationForExtension(self.relation, mode);
                (pg_sys::BufferGetBlockNumber(buffer), buffer)
            };
            // Until it is locked, VACUUM can offer the new page to someone else.
            if let Some(held) = Self::claim(buffer) {
                return Ok((page, held));
            }
        }
    }

    fn commit(
        &self,
        pages: &mut [&mut Held],
        mut edit: impl FnMut(usize, &mut Page),
    ) -> Result<()> {
        assert!(pages.len() <= PAGES_PER_RECORD);
        // SAFETY: the pages are locked exclusively, and borrowed so that nothing reads them. Under
        // WAL the edits go to copies, so an error before the finish changes nothing.
        unsafe {
            let record = (!self.building).then(|| pg_sys::GenericXLogStart(self.relation));
            for (index, page) in pages.iter_mut().enumerate() {
                let fresh = std::mem::take(&mut page.fresh);
                let flags = if fresh { pg_sys::GENERIC_XLOG_FULL_IMAGE as i32 } else { 0 };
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
            if let Some(record) = record {
                pg_sys::GenericXLogFinish(record);
            }
        }
        Ok(())
    }

    fn release(&self, pages: &[PageNo]) {
        for &page in pages.iter().filter(|page| **page < self.end.get()) {
            self.has_free_pages.set(true);
            // SAFETY: the relation is open. The second call shows the page to searches of the map.
            unsafe {
                pg_sys::RecordFreeIndexPage(self.relation, page);
                pg_sys::FreeSpaceMapVacuumRange(self.relation, page, page + 1);
            }
        }
    }

    fn exclude(&self) -> Exclusion<'_> {
        // SAFETY: the relation is open, and no buffer is locked.
        unsafe { pg_sys::LockPage(self.relation, META_PAGE, pg_sys::ExclusiveLock as i32) };
        self.excluding.set(true);
        Exclusion(self)
    }

    #[inline]
    fn pause(&self) {
        pgrx::check_for_interrupts!();
    }

    #[inline]
    fn prefetch(&self, page: PageNo, bytes: Range<usize>) {
        let payload = BLOCK - PAYLOAD;
        self.hints
            .inspect(|hints| hints.prefetch(page, payload + bytes.start..payload + bytes.end));
    }

    fn rest(&self) {
        // Inserts may be waiting for the structure lock, so its holder does not sleep.
        if self.strategy.is_none() || self.excluding.get() {
            return self.pause();
        }
        // SAFETY: no buffer is locked.
        unsafe {
            #[cfg(feature = "pg18")]
            pg_sys::vacuum_delay_point(false);
            #[cfg(not(feature = "pg18"))]
            pg_sys::vacuum_delay_point();
        }
    }
}
