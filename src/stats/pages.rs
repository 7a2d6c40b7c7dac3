//! Reads and writes the pages of an `lsh_stats` index.
//!
//! A refresh writes to pages that the metapage does not name, and then replaces the metapage in
//! one WAL record, so a crash or a cancel leaves the old sketches or the new. The table's lock
//! admits one writer. Readers take no lock but each page's, and check its stamp.

use super::meta::{Meta, PAGE_HEADER, SKETCH_BYTES_PER_PAGE, Sketch, Stamp, pages_for};
use lsh_core::math::cancel;
use lsh_core::sketches::frequency::{FrequencyBuilder, FrequencySketch};
use lsh_core::{Error, Result};
use pgrx::pg_sys::{self, BlockNumber, Buffer, ForkNumber, Relation};

const BLOCK: usize = pg_sys::BLCKSZ as usize;
/// PostgreSQL's `P_NEW`, which asks for a page at the end of the file.
const NEW_PAGE: BlockNumber = BlockNumber::MAX;

/// One fork of an index that stays open while this is used.
#[derive(Clone, Copy)]
pub struct Pages {
    index: Relation,
    fork: ForkNumber::Type,
}

impl Pages {
    pub unsafe fn of(index: Relation) -> Self {
        Self { index, fork: ForkNumber::MAIN_FORKNUM }
    }

    pub unsafe fn of_init_fork(index: Relation) -> Self {
        Self { index, fork: ForkNumber::INIT_FORKNUM }
    }

    pub fn count(self) -> BlockNumber {
        // SAFETY: the index is open.
        unsafe { pg_sys::RelationGetNumberOfBlocksInFork(self.index, self.fork) }
    }

    pub fn meta(self) -> Result<Meta> {
        if self.count() == 0 {
            return Err(Error::Damaged("it has no pages".into()));
        }
        self.known_meta()
    }

    /// As [`Self::meta`], for a file that is known to have a page. It spares a system call.
    pub fn known_meta(self) -> Result<Meta> {
        self.read(0, Meta::parse)
    }

    /// A sketch's bytes. It fails as damaged if later refreshes have reused its pages.
    pub fn sketch(self, meta: &Meta, sketch: &Sketch) -> Result<Vec<u8>> {
        if sketch.pages().end > self.count() {
            return Err(Error::Damaged("a sketch lies past the end of the file".into()));
        }
        let (mut bytes, size) = (Vec::new(), sketch.bytes as usize);
        bytes.try_reserve_exact(size)?;
        for page in sketch.pages() {
            cancel::check();
            self.read(page, |payload| {
                let (stamp, content) = payload.split_at(size_of::<Stamp>());
                if bytemuck::pod_read_unaligned::<Stamp>(stamp) != meta.stamp(page) {
                    return Err(Error::Damaged(format!("page {page} is not part of its sketch")));
                }
                bytes.extend(&content[..content.len().min(size - bytes.len())]);
                Ok(())
            })?;
        }
        Ok(bytes)
    }

    /// Replaces the sketches that `old` names, and fills in where `new` has its own.
    pub fn replace(self, old: Option<&Meta>, new: &mut Meta, sketches: &[Vec<u8>]) {
        let needed: BlockNumber = sketches.iter().map(|bytes| pages_for(bytes.len())).sum();
        let mut count = self.count();
        let in_use =
            old.map(Meta::pages).filter(|pages| pages.start <= needed && pages.end <= count);
        let mut page = in_use.map_or(1, |pages| pages.end.max(1));
        if count == 0 {
            self.write(NEW_PAGE, &[]);
            count = 1;
        }
        for (number, bytes) in sketches.iter().enumerate() {
            let sketch = &mut new.sketches[number];
            (sketch.first_page, sketch.bytes) = (page, bytes.len() as u32);
            for content in bytes.chunks(SKETCH_BYTES_PER_PAGE) {
                cancel::check();
                let target = if page < count { page } else { NEW_PAGE };
                self.write(target, &[bytemuck::bytes_of(&new.stamp(page)), content]);
                page += 1;
            }
        }
        self.write(0, &[bytemuck::bytes_of(new)]);
    }

    /// After an error in `look`, the abort releases the page.
    fn read<T>(self, page: BlockNumber, look: impl FnOnce(&[u8]) -> T) -> T {
        let buffer = self.lock(page, pg_sys::BUFFER_LOCK_SHARE);
        // SAFETY: the page is locked until after its last use.
        unsafe {
            let block = std::slice::from_raw_parts(pg_sys::BufferGetPage(buffer).cast(), BLOCK);
            let result = look(&block[PAGE_HEADER..]);
            pg_sys::UnlockReleaseBuffer(buffer);
            result
        }
    }

    /// Starts a page anew, with `parts` one after another.
    fn write(self, page: BlockNumber, parts: &[&[u8]]) {
        let buffer = self.lock(page, pg_sys::BUFFER_LOCK_EXCLUSIVE);
        // SAFETY: the page is locked, and the record's copy of it is a whole, aligned block.
        unsafe {
            let record = pg_sys::GenericXLogStart(self.index);
            let whole = pg_sys::GENERIC_XLOG_FULL_IMAGE as i32;
            let copy = pg_sys::GenericXLogRegisterBuffer(record, buffer, whole);
            pg_sys::PageInit(copy, BLOCK, 0);
            let (block, mut end) =
                (std::slice::from_raw_parts_mut(copy.cast(), BLOCK), PAGE_HEADER);
            for part in parts {
                block[end..][..part.len()].copy_from_slice(part);
                end += part.len();
            }
            (*copy.cast::<pg_sys::PageHeaderData>()).pd_lower = end as u16;
            pg_sys::GenericXLogFinish(record);
            pg_sys::UnlockReleaseBuffer(buffer);
        }
    }

    fn lock(self, page: BlockNumber, mode: u32) -> Buffer {
        let (normal, strategy) = (pg_sys::ReadBufferMode::RBM_NORMAL, std::ptr::null_mut());
        // SAFETY: the index is open, and the buffer is pinned before it is locked.
        unsafe {
            let buffer = pg_sys::ReadBufferExtended(self.index, self.fork, page, normal, strategy);
            pg_sys::LockBuffer(buffer, mode as i32);
            buffer
        }
    }
}

/// The sketch of all the rows that some partitions' sketches hold. There is at least one.
pub fn sum(mut sketches: impl ExactSizeIterator<Item = Result<Vec<u8>>>) -> Result<Vec<u8>> {
    let first = sketches.next().expect("there is a sketch")?;
    if sketches.len() == 0 {
        return Ok(first);
    }
    let mut sum = FrequencyBuilder::resume(&FrequencySketch::parse(&first)?)?;
    for bytes in sketches {
        sum.add_stored(&FrequencySketch::parse(&bytes?)?, 1)?;
    }
    sum.encode()
}
