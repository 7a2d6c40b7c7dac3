//! The index's pages, in PostgreSQL's buffers and under Generic WAL.
//!
//! An error unwinds through the guards here after PostgreSQL has reset its count of held-off
//! interrupts. They then leave their locks and pins to the abort, which releases them all.

mod errors;
mod exclusion;
mod growth;
mod held;
mod space;
mod wal;

use super::hints::Hints;
use super::read_ahead;
use super::tids::Extent;
use exclusion::Exclusion;
use held::Held;
use lsh_core::index::{Index, PAYLOAD, Page, PageNo, Stamp, Store};
use lsh_core::{Error, Result};
use pgrx::pg_sys::{self, Buffer, ForkNumber, ReadBufferMode, Relation};
use std::cell::Cell;
use std::ops::Range;

const BLOCK: usize = pg_sys::BLCKSZ as usize;
/// A longer bit string is not given a coordinate for each bit.
const MOST_COORDINATES: usize = 16_000;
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
    /// The next page that a build will fill, and the end of those that it surely will.
    expected: Cell<(PageNo, PageNo)>,
    /// Set for VACUUM, whose pauses may sleep.
    strategy: Option<pg_sys::BufferAccessStrategy>,
    /// Whether a full disk has kept free pages out of the free space map.
    pub lost_offers: Cell<bool>,
    /// Whether this holds the structure lock.
    excluding: Cell<bool>,
}

impl Buffers {
    /// # Safety
    /// `relation` is an `lsh` index, and stays open and locked while the result is used.
    pub unsafe fn new(relation: Relation) -> Self {
        crate::cancel::reserve::check();
        Self {
            relation,
            fork: ForkNumber::MAIN_FORKNUM,
            // SAFETY: the caller's promise.
            hints: unsafe { Hints::of(relation) },
            // SAFETY: as above.
            extent: unsafe { Extent::of(relation) },
            building: false,
            has_free_pages: Cell::new(true),
            expected: Cell::default(),
            strategy: None,
            lost_offers: Cell::new(false),
            excluding: Cell::new(false),
        }
    }

    /// For an empty fork that no one else can see. [`Buffers::log_all`] must follow.
    pub fn for_build(self, fork: ForkNumber::Type) -> Self {
        let hints = self.hints.filter(|_| fork == ForkNumber::MAIN_FORKNUM);
        Self {
            fork,
            hints,
            extent: Extent::default(),
            building: true,
            has_free_pages: Cell::new(false),
            ..self
        }
    }

    pub fn for_vacuum(self, strategy: pg_sys::BufferAccessStrategy) -> Self {
        // Only ordinary reads count towards VACUUM's cost limit.
        Self { strategy: Some(strategy), hints: None, ..self }
    }

    pub fn index(&self) -> Index<'_, Self> {
        Index::open(self)
    }

    /// About what a bucket's rows take as floats, which a rebuild allocates between two pauses.
    fn bucket_memory(&self) -> usize {
        let Ok(summary) = self.index().summary() else { return 0 };
        let dims = summary.spec.map_or(0, |spec| spec.dims().min(MOST_COORDINATES));
        (summary.capacity as usize).saturating_mul(dims * 2 * size_of::<f32>())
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
                let buffer = read_ahead::reading_index(|| self.pin(page));
                self.hints.inspect(|hints| hints.note(page, buffer));
                buffer
            }
            None => return Err(Error::Damaged(format!("page {page} is past the end of the file"))),
        };
        // SAFETY: the pin was just taken.
        Ok(unsafe { Held::lock(buffer, mode) })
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
        let page = self.take_expected().or_else(|| self.reuse()).or_else(|| self.extend_ahead());
        Ok(page.unwrap_or_else(|| self.extend()))
    }

    fn claim(&self, page: PageNo) -> Option<Held> {
        self.withdraw_offer(page);
        // SAFETY: the pin is taken for it.
        unsafe { Held::claim(self.pin(page)) }
    }

    fn grow(&self) -> Option<PageNo> {
        let page = self.try_extend(self.fork, |pages| pages + 1)?;
        // Only a page that is logged reaches a standby, or surely outlasts a crash.
        if let Some(mut held) = self.claim(page) {
            self.write(&mut [&mut held], |_, _| ());
        }
        Some(page)
    }

    fn commit(&self, pages: &mut [&mut Held], edit: impl FnMut(usize, &mut Page)) -> Result<()> {
        self.write(pages, edit);
        Ok(())
    }

    fn release(&self, pages: &[PageNo]) {
        self.offer_for_reuse(pages);
    }

    fn exclude(&self) -> Exclusion<'_> {
        Exclusion::of_structure(self)
    }

    fn lock_bucket(&self, head: PageNo) -> Exclusion<'_> {
        Exclusion::of_bucket(self, head)
    }

    #[inline]
    fn prefetch(&self, page: PageNo, bytes: Range<usize>) {
        let payload = BLOCK - PAYLOAD;
        self.hints
            .inspect(|hints| hints.prefetch(page, payload + bytes.start..payload + bytes.end));
    }

    #[inline]
    fn locate(&self, page: PageNo) -> Option<*const u8> {
        Some(self.hints?.locate(page)?.wrapping_add(BLOCK - PAYLOAD))
    }

    #[inline]
    fn peek(&self, page: PageNo, words: &mut [u32]) -> Option<Stamp> {
        let mut stamp = [0u32; size_of::<Stamp>() / 4];
        self.hints?.peek(page, PAGE_HEADER, &mut stamp)?;
        self.hints?.peek(page, BLOCK - PAYLOAD, words)?;
        Some(bytemuck::cast(stamp))
    }

    fn read_ahead_limit(&self) -> usize {
        // VACUUM reads through a small ring of buffers, and a temporary index into few.
        if self.hints.is_some() { read_ahead::limit() } else { 0 }
    }

    #[inline]
    fn is_cold(&self) -> bool {
        !self.building && read_ahead::is_worthwhile_in_index()
    }

    fn read_ahead(&self, pages: &[PageNo]) {
        // A read stream shortens its reads after it meets pages that are there already.
        let is_missing = |page: &PageNo| {
            !self.hints.is_some_and(|hints| hints.seems_held(*page))
                && self.extent.holds(*page, || self.page_count())
        };
        let pages = pages.iter().copied().filter(is_missing);
        let strategy = self.strategy.unwrap_or(std::ptr::null_mut());
        // SAFETY: the relation is open, the core holds no page, and only a build uses another fork.
        read_ahead::reading_index(|| unsafe { read_ahead::load(self.relation, strategy, pages) });
    }

    fn throttle(&self) {
        // Inserts may be waiting for the structure lock, so its holder does not sleep.
        if self.strategy.is_none() || self.excluding.get() {
            return lsh_core::math::cancel::check();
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
