//! Fetches a table's toasted values, for much less than PostgreSQL's way costs.
//!
//! PostgreSQL opens the TOAST table and its index for each value, and starts an index scan. This
//! keeps them open, and reads their pages itself, which also lets it ask for those pages ahead.
//!
//! It accepts only what is in perfect order: the index names each chunk once, and each row is that
//! chunk, at its right size. Anything else is left to PostgreSQL, which reads the value or reports
//! the damage.

mod chunk;
mod page;
mod tree;

use super::hints::Hints;
use super::read_ahead;
use super::scan_counts::count_scan;
use super::tids::Extent;
pub use chunk::Pointer;
use lsh_core::index::Tid;
use page::with_page;
use pgrx::PgList;
use pgrx::pg_sys::{self, BlockNumber, Datum, Oid, Relation, VARHDRSZ};
use tree::Tree;

const LOCK: pg_sys::LOCKMODE = pg_sys::AccessShareLock as pg_sys::LOCKMODE;
/// A larger value is left to PostgreSQL, whose fixed cost is then of no account.
const LARGEST: usize = 256 << 10;
/// The pages of more chunks than this, read ahead, might be evicted before they are used.
const MOST_EXPECTED: usize = 1024;
/// The hints of a TOAST table with more pages would push out those of the indexes.
const MOST_HINTED: BlockNumber = 1 << 16;

/// One table's toasted values. After an error the abort releases what it holds; otherwise
/// [`Toast::end`] must.
pub struct Toast {
    oid: Oid,
    /// `None` until a toasted value is met.
    opened: Option<Opened>,
    tids: Vec<Tid>,
    /// The latest value. Its words give it the alignment that any type needs.
    value: Vec<u64>,
}

struct Opened {
    table: Relation,
    hints: Option<Hints>,
    index: Option<Relation>,
    tree: Option<Tree>,
}

impl Toast {
    /// `None` unless the table is a heap that has a TOAST table.
    ///
    /// # Safety
    /// `table` is open and locked, and stays so while the result is used.
    pub unsafe fn of(table: Relation) -> Option<Self> {
        // SAFETY: the caller's promise.
        let class = unsafe { &*(*table).rd_rel };
        let is_known = class.relam == pg_sys::HEAP_TABLE_AM_OID && cfg!(target_endian = "little");
        let (oid, tids, value) = (class.reltoastrelid, Vec::new(), Vec::new());
        (is_known && oid != Oid::INVALID).then_some(Self { oid, opened: None, tids, value })
    }

    /// The value that `datum` points to, which may still be compressed, or else `datum` itself. It
    /// lasts until the next call.
    ///
    /// # Safety
    /// `datum` is a varlena from a row that a snapshot in use can see.
    #[inline]
    pub unsafe fn fetch(&mut self, datum: Datum) -> Datum {
        // SAFETY: the caller's promise.
        unsafe { Pointer::of(datum) }.and_then(|pointer| self.read(pointer)).unwrap_or(datum)
    }

    fn read(&mut self, pointer: Pointer) -> Option<Datum> {
        if !self.serves(pointer) {
            return None;
        }
        let opened = self.opened.get_or_insert_with(|| Opened::new(self.oid));
        let tree = opened.tree.as_ref()?;
        self.tids.clear();
        tree.chunks(tree.leaf_of(pointer.value)?, pointer.value, pointer.chunks(), &mut self.tids)?;
        self.value.resize((VARHDRSZ + pointer.size).div_ceil(8), 0);
        let (header, body) = bytemuck::cast_slice_mut(&mut self.value).split_at_mut(VARHDRSZ);
        header.copy_from_slice(&pointer.header());
        let mut parts = body[..pointer.size].chunks_mut(chunk::CHUNK).enumerate();
        for run in self.tids.chunk_by(|a, b| block_of(*a) == block_of(*b)) {
            // SAFETY: the table is open. Its lock keeps VACUUM from cutting the file short.
            unsafe {
                with_page(opened.table, opened.hints, block_of(run[0]), |page| {
                    run.iter().for_each(|tid| page.prefetch(*tid as u16 as usize));
                    for (tid, (number, part)) in run.iter().zip(&mut parts) {
                        part.copy_from_slice(pointer.chunk_in(
                            page,
                            *tid as u16 as usize,
                            number,
                        )?);
                    }
                    Some(())
                })?;
            }
        }
        // SAFETY: the index is open.
        unsafe { count_scan(tree.index) };
        Some(self.value.as_ptr().into())
    }

    /// Reads the index's leaves for these values together, and then their chunks.
    pub fn expect(&mut self, mut pointers: Vec<Pointer>) {
        let mut chunks = 0;
        pointers.retain(|pointer| {
            self.serves(*pointer) && {
                chunks += pointer.chunks();
                chunks <= MOST_EXPECTED
            }
        });
        if pointers.is_empty() {
            return;
        }
        let opened = self.opened.get_or_insert_with(|| Opened::new(self.oid));
        let Some(tree) = &opened.tree else { return };
        let leaves: Vec<_> = pointers.iter().map(|pointer| tree.leaf_of(pointer.value)).collect();
        load(tree.index, leaves.iter().flatten().copied());
        self.tids.clear();
        for (pointer, leaf) in pointers.iter().zip(leaves) {
            leaf.and_then(|leaf| {
                tree.chunks(leaf, pointer.value, pointer.chunks(), &mut self.tids)
            });
        }
        load(opened.table, self.tids.iter().copied().map(block_of));
    }

    fn serves(&self, pointer: Pointer) -> bool {
        pointer.table == self.oid && (1..=LARGEST).contains(&pointer.size)
    }

    pub fn end(self) {
        // SAFETY: each is closed once. PostgreSQL does not keep these locks either.
        unsafe {
            if let Some(Opened { table, index, .. }) = self.opened {
                index.inspect(|index| pg_sys::index_close(*index, LOCK));
                pg_sys::table_close(table, LOCK);
            }
        }
    }
}

impl Opened {
    fn new(oid: Oid) -> Self {
        // SAFETY: the TOAST table cannot be dropped while its owner is locked, nor its indexes while
        // it is locked itself.
        unsafe {
            let table = pg_sys::table_open(oid, LOCK);
            // There are several during REINDEX CONCURRENTLY, or after one that failed.
            let indexes = PgList::<()>::from_pg(pg_sys::RelationGetIndexList(table));
            let index = indexes.iter_oid().find_map(|oid| {
                let index = pg_sys::index_open(oid, LOCK);
                if (*(*index).rd_index).indisvalid {
                    return Some(index);
                }
                pg_sys::index_close(index, LOCK);
                None
            });
            let is_known = |index: &Relation| {
                (*(*table).rd_rel).relam == pg_sys::HEAP_TABLE_AM_OID
                    && (*(**index).rd_rel).relam == pg_sys::BTREE_AM_OID
                    && !has_new_file(table)
                    && !has_new_file(*index)
            };
            let tree = index.filter(is_known).and_then(|index| Tree::new(index));
            let is_small = || Extent::of(table).about(|| blocks_in(table)) <= MOST_HINTED;
            let hints = Hints::of(table).filter(|_| tree.is_some() && is_small());
            Self { table, hints, index, tree }
        }
    }
}

/// Whether this transaction has replaced the relation's file. A cursor can outlast the savepoint in
/// which that was done, and an open relation is not then pointed back at its old file.
unsafe fn has_new_file(relation: Relation) -> bool {
    // SAFETY: the caller passes an open relation.
    let relation = unsafe { &*relation };
    #[cfg(feature = "pg15")]
    let replaced_in = relation.rd_firstRelfilenodeSubid;
    #[cfg(not(feature = "pg15"))]
    let replaced_in = relation.rd_firstRelfilelocatorSubid;
    replaced_in != 0
}

fn block_of(tid: Tid) -> BlockNumber {
    (tid >> 16) as BlockNumber
}

unsafe fn blocks_in(relation: Relation) -> BlockNumber {
    // SAFETY: the caller passes an open relation.
    unsafe { pg_sys::RelationGetNumberOfBlocksInFork(relation, pg_sys::ForkNumber::MAIN_FORKNUM) }
}

/// Reads ahead those of the blocks that an open relation has.
fn load(relation: Relation, blocks: impl Iterator<Item = BlockNumber>) {
    // SAFETY: the relation is open, and no page is held.
    unsafe {
        let (extent, count) = (Extent::of(relation), || blocks_in(relation));
        let held = blocks.filter(|block| extent.holds(*block, count));
        read_ahead::load(relation, std::ptr::null_mut(), held);
    }
}
