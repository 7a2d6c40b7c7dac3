//! Asks for several pages at once, so that reads from disk are merged and overlap.

#[cfg(feature = "pg18")]
mod queue;
#[cfg(any(feature = "pg17", feature = "pg18"))]
mod stream;

use pgrx::pg_sys::{self, BlockNumber, BufferAccessStrategy, Relation};
use std::cell::Cell;

/// After a read from disk, so many further chances to read ahead are taken.
const MEMORY: u32 = 16;

thread_local! {
    /// The connection's reads from disk when it last asked, and the chances still to be taken.
    static RECENT: Cell<(i64, u32)> = const { Cell::new((0, 0)) };
    /// The same chances for the pages of `lsh` indexes, which may stay in memory where tables do not.
    static INDEX_CHANCES: Cell<u32> = const { Cell::new(0) };
}

fn reads() -> i64 {
    // SAFETY: the counters are this backend's own.
    unsafe { pg_sys::pgBufferUsage.shared_blks_read }
}

/// Whether this connection has lately missed the shared buffers. Asking for pages that are there
/// already only costs time.
#[inline]
pub fn is_worthwhile() -> bool {
    let (before, chances) = RECENT.get();
    let chances = if reads() == before { chances.saturating_sub(1) } else { MEMORY };
    RECENT.set((reads(), chances));
    chances > 0
}

/// The same, counting only the misses of [`reading_index`].
#[inline]
pub fn is_worthwhile_in_index() -> bool {
    INDEX_CHANCES.replace(INDEX_CHANCES.get().saturating_sub(1)) > 0
}

/// Runs `read`, which gets pages of an index, and notes whether any came from disk.
#[inline]
pub fn reading_index<T>(read: impl FnOnce() -> T) -> T {
    let (before, result) = (reads(), read());
    if reads() != before {
        INDEX_CHANCES.set(MEMORY);
    }
    result
}

/// The most pages to load at once. They are not pinned, so they must be few enough to last in the
/// shared buffers until they are used.
pub fn limit() -> usize {
    const MOST: usize = 1024;
    // SAFETY: the setting is fixed when the server starts.
    (unsafe { pg_sys::NBuffers } as usize / 3).min(MOST)
}

/// Brings some blocks into the shared buffers. They may come in any order, and more than once.
///
/// # Safety
/// The relation is open, and its main fork has the blocks. No buffer is locked.
pub unsafe fn load(
    relation: Relation,
    strategy: BufferAccessStrategy,
    blocks: impl Iterator<Item = BlockNumber>,
) {
    let mut blocks: Vec<BlockNumber> = blocks.collect();
    blocks.sort_unstable();
    blocks.dedup();
    if !blocks.is_empty() {
        // SAFETY: the caller's promise.
        unsafe { load_in_order(relation, strategy, &blocks) };
    }
}

#[cfg(feature = "pg18")]
unsafe fn load_in_order(relation: Relation, strategy: BufferAccessStrategy, blocks: &[u32]) {
    // SAFETY: as for `load`. A strategy has its own limit on pins, which only a stream keeps.
    unsafe {
        match strategy.is_null().then(|| queue::allowance(relation)).flatten() {
            Some(pins) => queue::load(relation, blocks, pins),
            None => stream::load(relation, strategy, blocks),
        }
    }
}

#[cfg(feature = "pg17")]
use stream::load as load_in_order;

/// These servers have no read streams, so the system is only told which blocks will be read.
#[cfg(any(feature = "pg15", feature = "pg16"))]
unsafe fn load_in_order(relation: Relation, _: BufferAccessStrategy, blocks: &[u32]) {
    for block in blocks {
        // SAFETY: as for `load`.
        unsafe { pg_sys::PrefetchBuffer(relation, pg_sys::ForkNumber::MAIN_FORKNUM, *block) };
    }
}
