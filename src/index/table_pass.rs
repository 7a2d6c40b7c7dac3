//! Finishes an ordered scan with a pass over the table, as a sequential scan and a sort would.

use super::checker::Checker;
use super::null_order::NullOrder;
use super::quals::Quals;
use super::tids::tid_from;
use lsh_core::Result;
use lsh_core::index::Tid;
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, BufferHeapTupleTableSlot, ExprState, TableScanDesc};
use rustc_hash::FxHashSet;

/// A pass keeps at least so many of the nearest rows, and at most twice that. More take another.
const KEPT: usize = 1 << 20;

/// The rows that a scan has yet to return, in order.
pub struct TablePass {
    quals: Quals,
    null_order: NullOrder,
    /// The rows that the index has already returned or refused.
    finished: FxHashSet<Tid>,
    /// Rows that rank before this are too late for their place.
    floor: i64,
    /// The nearest last.
    rows: Vec<(i64, Tid)>,
    latest: Option<(i64, Tid)>,
    has_more: bool,
    pub has_lost_rows: bool,
}

impl TablePass {
    pub fn new(quals: Quals, null_order: NullOrder, finished: FxHashSet<Tid>, floor: f64) -> Self {
        let (floor, rows, latest) = (null_order.rank(Some(floor)), Vec::new(), None);
        Self {
            quals,
            null_order,
            finished,
            floor,
            rows,
            latest,
            has_more: true,
            has_lost_rows: false,
        }
    }

    /// The next row. It has passed the filter.
    pub fn next(&mut self, checker: &mut Checker) -> Result<Option<Tid>> {
        if self.rows.is_empty() && std::mem::take(&mut self.has_more) {
            self.read_table(checker)?;
            self.rows.sort_unstable_by(|a, b| b.cmp(a));
        }
        self.latest = self.rows.pop();
        Ok(self.latest.map(|row| row.1))
    }

    fn read_table(&mut self, checker: &mut Checker) -> Result<()> {
        let (predicate, slot) = (checker.predicate(), checker.fetcher().slot);
        // SAFETY: the table is a heap, open under the scan's snapshot, and the slot is of its kind.
        // After an error the abort releases what the table's scan holds.
        unsafe {
            let (table, snapshot) = ((*checker.scan).heapRelation, (*checker.scan).xs_snapshot);
            let scan = pg_sys::table_beginscan_strat(
                table,
                snapshot,
                0,
                std::ptr::null_mut(),
                true,
                false,
            );
            let mut reader = Reader { scan, slot: slot.cast(), predicate, roots: Roots::default() };
            let mut last_kept = None;
            while let Some(tid) = reader.next_passing(self.quals, &self.finished) {
                let row = (self.null_order.rank(checker.loaded_distance()), tid);
                if row.0 < self.floor {
                    // NULL and NaN rank so low only where they came first.
                    self.has_lost_rows |= row.0 >= self.null_order.rank(Some(f64::NEG_INFINITY));
                } else if Some(row) > self.latest && last_kept.is_none_or(|last| row < last) {
                    self.rows.try_reserve(1)?;
                    self.rows.push(row);
                }
                if self.rows.len() == 2 * KEPT {
                    last_kept = Some(*self.rows.select_nth_unstable(KEPT - 1).1);
                    self.rows.truncate(KEPT);
                    self.has_more = true;
                }
            }
            pg_sys::table_endscan(scan);
        }
        Ok(())
    }
}

struct Reader {
    scan: TableScanDesc,
    slot: *mut BufferHeapTupleTableSlot,
    predicate: *mut ExprState,
    roots: Roots,
}

enum Stop {
    Passing(Tid),
    NeedsRoots,
    End,
}

impl Reader {
    /// Loads the next row that passes the filter, and gives the TID that an index has for it.
    unsafe fn next_passing(&mut self, quals: Quals, finished: &FxHashSet<Tid>) -> Option<Tid> {
        let mut is_loaded = false;
        // SAFETY: the scan and its slot are a heap's. The loop neither panics nor owns anything.
        unsafe {
            loop {
                match pg_guard_ffi_boundary(|| self.run(quals, finished, is_loaded)) {
                    Stop::Passing(tid) => return Some(tid),
                    Stop::NeedsRoots => self.roots.read(&*self.slot),
                    Stop::End => return None,
                }
                is_loaded = true;
            }
        }
    }

    /// A guard for each call would cost as much as the rest of the work on a row.
    #[allow(ffi_unwind_calls)]
    unsafe fn run(&self, quals: Quals, finished: &FxHashSet<Tid>, mut is_loaded: bool) -> Stop {
        let (slot, forward) = (self.slot.cast(), pg_sys::ScanDirection::ForwardScanDirection);
        // SAFETY: as above. A heap's scan takes interrupts at each page.
        unsafe {
            let table = (*self.scan).rs_rd;
            let Some(load_next) = (*(*table).rd_tableam).scan_getnextslot else { return Stop::End };
            while std::mem::take(&mut is_loaded) || load_next(self.scan, forward, slot) {
                (*slot).tts_tableOid = (*table).rd_id;
                let Some(tid) = self.roots.of(&*self.slot) else { return Stop::NeedsRoots };
                if !finished.contains(&tid) && quals.passes_unguarded(slot, self.predicate) {
                    return Stop::Passing(tid);
                }
            }
        }
        Stop::End
    }
}

/// For each row of one page, the start of its chain of in-place updates, which an index names.
#[derive(Default)]
struct Roots {
    page: Option<Tid>,
    offsets: Vec<pg_sys::OffsetNumber>,
}

impl Roots {
    /// `None` if the row is in a chain on a page that has yet to be read.
    #[inline]
    unsafe fn of(&self, slot: &BufferHeapTupleTableSlot) -> Option<Tid> {
        let tid = tid_from(slot.base.base.tts_tid);
        // SAFETY: the slot holds a row, whose page is pinned.
        let flags = unsafe { (*(*slot.base.tuple).t_data).t_infomask2 };
        if u32::from(flags) & pg_sys::HEAP_ONLY_TUPLE == 0 {
            return Some(tid);
        }
        let page = self.page.filter(|page| *page == tid >> 16)?;
        Some(page << 16 | Tid::from(*self.offsets.get(usize::from(tid as u16))?))
    }

    /// The chains of rows that the snapshot sees cannot change their roots.
    unsafe fn read(&mut self, slot: &BufferHeapTupleTableSlot) {
        self.page = Some(tid_from(slot.base.base.tts_tid) >> 16);
        // Offsets count from 1, and a page has no room for more items than this.
        self.offsets.resize(pg_sys::BLCKSZ as usize / size_of::<pg_sys::ItemIdData>(), 0);
        // SAFETY: the slot pins the buffer, and the page is read under its lock.
        unsafe {
            pg_sys::LockBuffer(slot.buffer, pg_sys::BUFFER_LOCK_SHARE as i32);
            let page = pg_sys::BufferGetPage(slot.buffer);
            pg_sys::heap_get_root_tuples(page, self.offsets[1..].as_mut_ptr());
            pg_sys::LockBuffer(slot.buffer, pg_sys::BUFFER_LOCK_UNLOCK as i32);
        }
    }
}
