//! Pages, and what the index needs from whoever keeps them.

use crate::{Error, Result};
use bytemuck::{Pod, Zeroable};
use std::ops::{Deref, Range};

pub type PageNo = u32;

/// Bytes of a page that hold data. They start 64 bytes into PostgreSQL's block, on a cache line.
pub const PAYLOAD: usize = 8128;

/// The most pages that one record may change.
pub const PAGES_PER_RECORD: usize = 4;

/// Says whose a page is. No owner is used twice, so a stamp also tells a page's generation.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Stamp {
    /// The id of a chain, or 0 on a free page.
    pub owner: u64,
    /// The page's position in its chain.
    pub slot: u64,
}

/// What follows PostgreSQL's page header. A page of zeros is free.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Page {
    pub stamp: Stamp,
    reserved: [u8; 24],
    pub payload: [u8; PAYLOAD],
}

impl Page {
    pub fn is_free(&self) -> bool {
        self.stamp.owner == 0
    }
}

/// Why a step through the index stopped.
#[derive(Debug)]
pub enum Fault {
    /// The page is no longer in the chain that led to it. Reload the directory and go on.
    Stale(PageNo),
    Error(Error),
}

pub type Step<T> = Result<T, Fault>;

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

/// Where nothing can have changed the directory, a wrong stamp is damage.
impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Stale(page) => damaged(page, "its stamp is not that of the chain that uses it"),
            Fault::Error(error) => error,
        }
    }
}

#[cold]
pub fn damaged(page: PageNo, what: &str) -> Error {
    Error::Damaged(format!("page {page} is damaged: {what}"))
}

/// Pages with locks and atomic, durable changes.
pub trait Store {
    /// A page that no one can change while it is held.
    type Shared<'a>: Deref<Target = Page>
    where
        Self: 'a;
    /// A page that no one else can read or change while it is held.
    type Locked<'a>: Deref<Target = Page>
    where
        Self: 'a;
    /// The structure lock, or a bucket's.
    type Exclusion<'a>
    where
        Self: 'a;

    fn page_count(&self) -> PageNo;

    fn read(&self, page: PageNo) -> Result<Self::Shared<'_>>;

    fn lock(&self, page: PageNo) -> Result<Self::Locked<'_>>;

    /// A free page, which the next commit starts from zeros. Never waits for a page in use.
    fn allocate(&self) -> Result<(PageNo, Self::Locked<'_>)>;

    /// As `allocate`, for one page: `None` unless it is free and no one holds it. It is no longer
    /// on offer afterwards.
    fn claim(&self, page: PageNo) -> Option<Self::Locked<'_>>;

    /// Adds a free page to the file, and offers it to no one. `None` if the disk is full.
    fn grow(&self) -> Option<PageNo>;

    /// Calls `edit` on each of up to [`PAGES_PER_RECORD`] pages, and logs them as one record.
    fn commit(
        &self,
        pages: &mut [&mut Self::Locked<'_>],
        edit: impl FnMut(usize, &mut Page),
    ) -> Result<()>;

    /// Offers free pages to `allocate`. The offer may be forgotten, as it is on a full disk.
    fn release(&self, pages: &[PageNo]);

    /// Takes the structure lock, under which the directories change. Holds no page.
    fn exclude(&self) -> Self::Exclusion<'_>;

    /// Takes the lock of the bucket that starts at `head`, which a rebuild holds from first to last.
    /// Holds no page and no other lock.
    fn lock_bucket(&self, head: PageNo) -> Self::Exclusion<'_>;

    /// Called between the steps of VACUUM, with no page held. It may sleep, or cancel the work.
    fn throttle(&self) {
        crate::math::cancel::check();
    }

    /// Says that a page will be read soon, and which bytes of its payload first.
    fn prefetch(&self, _page: PageNo, _bytes: Range<usize>) {}

    /// Says that a page will be read soon, and guesses where in memory its payload lies.
    fn locate(&self, _page: PageNo) -> Option<*const u8> {
        None
    }

    /// Guesses a page's stamp and the first words of its payload, with no lock and no wait. They
    /// may be another page's, or half written.
    fn peek(&self, _page: PageNo, _words: &mut [u32]) -> Option<Stamp> {
        None
    }

    /// The most pages that can be read ahead, and still be in memory when they are needed.
    fn read_ahead_limit(&self) -> usize {
        0
    }

    /// Whether pages are coming from disk, so that [`Store::read_ahead`] is worth a call.
    fn is_cold(&self) -> bool {
        false
    }

    /// Says that these pages will all be read. Holds no page. They may come in any order and more
    /// than once, and any number is harmless, even one past the end.
    fn read_ahead(&self, _pages: &[PageNo]) {}
}
