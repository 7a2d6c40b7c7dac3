//! Sorts a build's entries by key with PostgreSQL's own sort, which spills when it must.

use lsh_core::index::SortKey;
use pgrx::pg_sys::{self, Datum, TupleTableSlot};

/// Flipping it makes unsigned keys sort as `bigint` does.
const SIGN: u64 = 1 << 63;

/// After an error, the abort frees the sort's memory and files.
pub struct Sorter {
    sort: *mut pg_sys::Tuplesortstate,
    input: *mut TupleTableSlot,
    output: *mut TupleTableSlot,
    /// An entry as a `bytea`. Words keep its header aligned.
    entry: Vec<u32>,
}

impl Sorter {
    /// The second number of a key counts only `by_both`.
    pub fn new(memory: usize, by_both: bool) -> Self {
        let (mut column, mut less) = ([1, 2], [pg_sys::Oid::from(pg_sys::Int8LessOperator); 2]);
        let (mut collation, mut nulls_first) = ([pg_sys::InvalidOid; 2], [false; 2]);
        let kilobytes = (memory / 1024).clamp(64, i32::MAX as usize) as i32;
        // SAFETY: the descriptor is filled in before it is used, and each array has both keys.
        unsafe {
            let columns = pg_sys::CreateTemplateTupleDesc(3);
            pg_sys::TupleDescInitEntry(columns, 1, c"first".as_ptr(), pg_sys::INT8OID, -1, 0);
            pg_sys::TupleDescInitEntry(columns, 2, c"second".as_ptr(), pg_sys::INT8OID, -1, 0);
            pg_sys::TupleDescInitEntry(columns, 3, c"entry".as_ptr(), pg_sys::BYTEAOID, -1, 0);
            let sort = pg_sys::tuplesort_begin_heap(
                columns,
                1 + i32::from(by_both),
                column.as_mut_ptr(),
                less.as_mut_ptr(),
                collation.as_mut_ptr(),
                nulls_first.as_mut_ptr(),
                kilobytes,
                std::ptr::null_mut(),
                pg_sys::TUPLESORT_NONE as i32,
            );
            let input = pg_sys::MakeSingleTupleTableSlot(columns, &raw const pg_sys::TTSOpsVirtual);
            let output =
                pg_sys::MakeSingleTupleTableSlot(columns, &raw const pg_sys::TTSOpsMinimalTuple);
            Self { sort, input, output, entry: Vec::new() }
        }
    }

    pub fn put(&mut self, key: SortKey, entry: &[u8]) {
        let size = pg_sys::VARHDRSZ + entry.len();
        self.entry.resize(size.div_ceil(4), 0);
        bytemuck::cast_slice_mut(&mut self.entry)[pg_sys::VARHDRSZ..size].copy_from_slice(entry);
        // SAFETY: the slot has three columns, and the sort copies them.
        unsafe {
            pgrx::set_varsize_4b(self.entry.as_mut_ptr().cast(), size as i32);
            pg_sys::ExecClearTuple(self.input);
            let [first, second] = key.map(|number| Datum::from(number ^ SIGN));
            let values = [first, second, Datum::from(self.entry.as_mut_ptr())];
            (*self.input).tts_values.cast::<[Datum; 3]>().write(values);
            (*self.input).tts_isnull.cast::<[bool; 3]>().write([false; 3]);
            pg_sys::ExecStoreVirtualTuple(self.input);
            pg_sys::tuplesort_puttupleslot(self.sort, self.input);
        }
    }

    /// Sorts, and calls `take` with each entry in order.
    pub fn drain(self, mut take: impl FnMut(SortKey, &[u8])) {
        // SAFETY: an entry is used before the next is fetched, and is never toasted.
        unsafe {
            pg_sys::tuplesort_performsort(self.sort);
            while pg_sys::tuplesort_gettupleslot(
                self.sort,
                true,
                false,
                self.output,
                std::ptr::null_mut(),
            ) {
                pg_sys::slot_getsomeattrs_int(self.output, 3);
                let [first, second, entry] = (*self.output).tts_values.cast::<[Datum; 3]>().read();
                let key = [first, second].map(|number| number.value() as u64 ^ SIGN);
                take(key, pgrx::varlena_to_byte_slice(entry.cast_mut_ptr()));
            }
            pg_sys::ExecDropSingleTupleTableSlot(self.input);
            pg_sys::ExecDropSingleTupleTableSlot(self.output);
            pg_sys::tuplesort_end(self.sort);
        }
    }
}
