//! Reads the indexed values of a row from the table, by its TID.

use super::columns::DistanceColumn;
use super::quals::Quals;
use super::read_ahead;
use super::store::Buffers;
use super::tids::{Extent, pointer_from};
use super::toast::{Pointer, Toast};
use lsh_core::index::Tid;
use pgrx::PgMemoryContexts;
use pgrx::pg_sys::{self, Datum, IndexInfo, MemoryContext, Relation, Snapshot};
use std::ptr::null_mut;

const MOST_COLUMNS: usize = pg_sys::INDEX_MAX_KEYS as usize;
/// The pages of more rows than this, read ahead, might be evicted before they are used.
pub const MOST_EXPECTED: usize = 128;

/// Fetches rows under a snapshot. After an error the abort releases what it holds; otherwise
/// [`Fetcher::end`] must.
pub struct Fetcher {
    index: Relation,
    extent: Extent,
    fetch: *mut pg_sys::IndexFetchTableData,
    pub slot: *mut pg_sys::TupleTableSlot,
    snapshot: Snapshot,
    quals: Option<Quals>,
    /// The position of the distance column, and its number in the table or 0 for an expression.
    position: usize,
    column: i16,
    /// What working out a whole index tuple needs.
    expression: Option<(*mut IndexInfo, *mut pg_sys::EState)>,
    /// `None` where PostgreSQL must fetch the toasted values, or there can be none.
    toast: Option<Toast>,
    /// Holds what one row's value and distance allocate.
    scratch: MemoryContext,
}

impl Fetcher {
    /// # Safety
    /// The relations, the snapshot and the current memory context outlive the fetcher.
    pub unsafe fn new(
        table: Relation,
        index: Relation,
        snapshot: Snapshot,
        quals: Option<Quals>,
    ) -> Self {
        // SAFETY: the caller's promise.
        unsafe {
            let DistanceColumn { position, kind } = DistanceColumn::of(index);
            let column = *(*(*index).rd_index).indkey.values.as_ptr().add(position);
            let expression = (column == 0).then(|| tuple_maker(index));
            let scratch = pg_sys::AllocSetContextCreateInternal(
                pg_sys::CurrentMemoryContext,
                c"lsh row check".as_ptr(),
                pg_sys::ALLOCSET_DEFAULT_MINSIZE as usize,
                pg_sys::ALLOCSET_DEFAULT_INITSIZE as usize,
                pg_sys::ALLOCSET_DEFAULT_MAXSIZE as usize,
            );
            let (fetch, slot) = (
                pg_sys::table_index_fetch_begin(table),
                pg_sys::table_slot_create(table, null_mut()),
            );
            Self {
                index,
                extent: Extent::of(table),
                fetch,
                slot,
                snapshot,
                quals,
                position,
                column,
                expression,
                toast: Toast::of(table).filter(|_| kind.integer_bits().is_none()),
                scratch,
            }
        }
    }

    /// Calls `read` with the row's value or NULL, if the row is visible and passes the filter. A
    /// dead row is not read, for its toasted value may be gone.
    #[inline]
    pub fn with_value<T>(&mut self, tid: Tid, read: impl FnOnce(Option<Datum>) -> T) -> Option<T> {
        // SAFETY: the slot holds the row once it is loaded.
        self.load(tid).then(|| unsafe { self.with_loaded_value(read) })
    }

    /// Calls `read` with the value or NULL of the row in the slot.
    ///
    /// # Safety
    /// The slot holds a visible row.
    #[inline]
    pub unsafe fn with_loaded_value<T>(&mut self, read: impl FnOnce(Option<Datum>) -> T) -> T {
        // SAFETY: the caller's promise. There is a `toast` only if the values are varlenas.
        self.in_scratch(|this| unsafe {
            let value = this.value();
            read(value.map(|value| this.toast.as_mut().map_or(value, |toast| toast.fetch(value))))
        })
    }

    #[inline]
    fn in_scratch<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        // SAFETY: nothing in the scratch memory is kept past `work`.
        unsafe {
            let outer = pg_sys::MemoryContextSwitchTo(self.scratch);
            let result = work(self);
            pg_sys::MemoryContextSwitchTo(outer);
            if !(*self.scratch).isReset {
                pg_sys::MemoryContextReset(self.scratch);
            }
            result
        }
    }

    /// Says that these rows will be fetched, and whether most of them will have their values read.
    pub fn expect(&mut self, tids: impl Iterator<Item = Tid>, with_values: bool) {
        // SAFETY: the table is open. Only a heap's TIDs name its blocks, and those are checked.
        unsafe {
            let table = (*self.fetch).rel;
            if (*(*table).rd_rel).relam != pg_sys::HEAP_TABLE_AM_OID {
                return;
            }
            let held = tids.take(MOST_EXPECTED).filter(|tid| self.extent.holds_row(table, *tid));
            let tids: Vec<_> = held.collect();
            read_ahead::load(table, null_mut(), tids.iter().map(|tid| (tid >> 16) as u32));
            // An expression is not worked out for a row that may fail the filter.
            if with_values && self.column != 0 && self.toast.is_some() {
                let pointer = |tid| Pointer::of(self.find(tid).then(|| self.value())??);
                let pointers = tids.into_iter().filter_map(pointer).collect();
                if let Some(toast) = &mut self.toast {
                    toast.expect(pointers);
                }
            }
        }
    }

    /// Puts the row in the slot, and says whether it is visible and passes the filter.
    #[inline]
    fn load(&mut self, tid: Tid) -> bool {
        // SAFETY: the slot holds the row once it is found.
        self.find(tid) && self.quals.is_none_or(|quals| unsafe { quals.passes(self.slot) })
    }

    /// Puts the row in the slot, and says whether it is visible.
    #[inline]
    fn find(&mut self, tid: Tid) -> bool {
        let Self { fetch, slot, snapshot, .. } = *self;
        // The fetch follows a HOT chain by overwriting its argument.
        let (mut pointer, mut again, dead) = (pointer_from(tid), false, null_mut());
        // SAFETY: what `new` made is still valid.
        unsafe {
            if !self.extent.holds_row((*fetch).rel, tid) {
                Buffers::new(self.index).no_such_row(tid);
            }
            pg_sys::table_index_fetch_tuple(fetch, &mut pointer, snapshot, slot, &mut again, dead)
        }
    }

    /// The indexed value, which lasts until the next row.
    ///
    /// # Safety
    /// The slot holds a row.
    #[inline]
    unsafe fn value(&mut self) -> Option<Datum> {
        // SAFETY: the caller's promise.
        unsafe {
            if self.column == 0 {
                let (values, nulls) = self.tuple();
                return (!nulls[self.position]).then_some(values[self.position]);
            }
            let mut null = false;
            let value = pg_sys::slot_getattr(self.slot, self.column.into(), &mut null);
            (!null).then_some(value)
        }
    }

    /// Calls `read` with the values of all the index's columns, if the row is visible.
    pub fn with_tuple<T>(
        &mut self,
        tid: Tid,
        read: impl FnOnce(&[Datum], &[bool]) -> T,
    ) -> Option<T> {
        // SAFETY: the slot holds the row once it is loaded. The scratch memory's parent is the
        // fetcher's own.
        self.load(tid).then(|| unsafe {
            if self.expression.is_none() {
                let mut memory = PgMemoryContexts::For((*self.scratch).parent);
                self.expression = Some(memory.switch_to(|_| tuple_maker(self.index)));
            }
            self.in_scratch(|this| {
                let (values, nulls) = this.tuple();
                read(&values, &nulls)
            })
        })
    }

    /// The values of all the index's columns, which last until the next row.
    ///
    /// # Safety
    /// The slot holds a row.
    unsafe fn tuple(&mut self) -> ([Datum; MOST_COLUMNS], [bool; MOST_COLUMNS]) {
        let (mut values, mut nulls) = ([Datum::null(); MOST_COLUMNS], [true; MOST_COLUMNS]);
        let (info, state) = self.expression.expect("the index's expressions are ready");
        // SAFETY: the caller's promise. The arrays have room for any index's columns.
        unsafe {
            if (*state).es_per_tuple_exprcontext.is_null() {
                pg_sys::MakePerTupleExprContext(state);
            }
            let context = (*state).es_per_tuple_exprcontext;
            (*context).ecxt_scantuple = self.slot;
            pg_sys::MemoryContextReset((*context).ecxt_per_tuple_memory);
            pg_sys::FormIndexDatum(info, self.slot, state, values.as_mut_ptr(), nulls.as_mut_ptr());
        }
        (values, nulls)
    }

    /// The operator's own distance from a visible row to `query`.
    ///
    /// # Safety
    /// `function` is the index's distance function, and `query` a value of its type.
    #[inline]
    pub unsafe fn distance(
        &mut self,
        tid: Tid,
        function: *mut pg_sys::FmgrInfo,
        query: Datum,
    ) -> Option<f64> {
        // SAFETY: the caller's promise.
        self.load(tid).then(|| unsafe { self.loaded_distance(function, query) })?
    }

    /// The same for the row in the slot. `None` if its value is NULL.
    ///
    /// # Safety
    /// As for [`Fetcher::distance`], and the slot holds a visible row.
    #[inline]
    pub unsafe fn loaded_distance(
        &mut self,
        function: *mut pg_sys::FmgrInfo,
        query: Datum,
    ) -> Option<f64> {
        // SAFETY: the caller's promise. The function returns a `float8`.
        unsafe {
            self.with_loaded_value(|value| {
                let distance =
                    pg_sys::FunctionCall2Coll(function, pg_sys::InvalidOid, value?, query);
                Some(f64::from_bits(distance.value() as u64))
            })
        }
    }

    pub fn end(self) {
        // SAFETY: each is released once.
        unsafe {
            pg_sys::ExecDropSingleTupleTableSlot(self.slot);
            pg_sys::table_index_fetch_end(self.fetch);
            if let Some(toast) = self.toast {
                toast.end();
            }
            if let Some((_, state)) = self.expression {
                pg_sys::FreeExecutorState(state);
            }
            pg_sys::MemoryContextDelete(self.scratch);
        }
    }
}

unsafe fn tuple_maker(index: Relation) -> (*mut IndexInfo, *mut pg_sys::EState) {
    // SAFETY: the caller passes an open index.
    unsafe { (pg_sys::BuildIndexInfo(index), pg_sys::CreateExecutorState()) }
}
