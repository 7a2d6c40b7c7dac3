//! A sample of a column read from its table, kept by the connection until the next ANALYZE.
//!
//! ANALYZE keeps about a hundred values, too few to tell 1% from none, and it keeps no value over
//! 1 kB. A type could store more through its own analyse function, but `bigint` and pgvector's
//! types are not ours, and every query on the table would pay to load the larger statistics.

use super::sample::Sample;
use crate::types::{Kind, Value};
use pgrx::pg_sys::{self, Oid, Relation};
use rustc_hash::FxHashSet;
use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

/// About 8 rows fall inside a threshold that passes 1%.
const ROWS: usize = 800;
const FEWEST_ROWS: usize = 16;
/// TIDs tried for each row wanted, since some hold a dead row, a NULL or nothing.
const TRIES_PER_ROW: usize = 4;
const SAMPLE_BYTES: usize = 8 << 20;
const CACHE_BYTES: usize = 2 * SAMPLE_BYTES + (1 << 20);
const CACHE_ENTRIES: usize = 1024;

/// A column of a table that the planner has locked, and that the user may read in full.
pub struct Source {
    pub table: Oid,
    pub column: i16,
    pub kind: Kind,
    /// The creator and TID of the statistics tuple, which change with each ANALYZE.
    pub analysis: (pg_sys::TransactionId, u64),
    pub parts: usize,
    pub rows_per_page: f64,
}

impl Source {
    pub fn wanted(&self) -> usize {
        (ROWS / self.parts).max(FEWEST_ROWS)
    }
}

struct Entry {
    column: (Oid, i16, usize),
    analysis: (pg_sys::TransactionId, u64),
    bytes: usize,
    sample: Rc<Sample>,
}

thread_local! {
    /// Oldest first.
    static CACHE: RefCell<VecDeque<Entry>> = const { RefCell::new(VecDeque::new()) };
}

pub fn get(source: &Source, not_null: f64) -> Option<Rc<Sample>> {
    let (column, analysis) = ((source.table, source.column, source.wanted()), source.analysis);
    let cached = CACHE.with_borrow(|cache| {
        let entry = cache.iter().find(|entry| entry.column == column && entry.analysis == analysis);
        entry.map(|entry| Rc::clone(&entry.sample))
    });
    cached.or_else(|| {
        let values = read(source).filter(|values| !values.is_empty())?;
        let bytes = values.iter().map(size).sum();
        let sample = Rc::new(Sample::new(values, Vec::new(), not_null));
        CACHE.with_borrow_mut(|cache| {
            cache.retain(|entry| entry.column != column);
            cache.push_back(Entry { column, analysis, bytes, sample: Rc::clone(&sample) });
            while cache.len() > CACHE_ENTRIES
                || cache.iter().map(|e| e.bytes).sum::<usize>() > CACHE_BYTES
            {
                cache.pop_front();
            }
        });
        Some(sample)
    })
}

fn size(value: &Value) -> usize {
    value.point().bytes()
}

fn read(source: &Source) -> Option<Vec<Value>> {
    // SAFETY: the planner holds a lock on the table. The active snapshot keeps VACUUM from removing
    // the toasted values of rows that are live now.
    unsafe {
        if !pg_sys::ActiveSnapshotSet() {
            return None;
        }
        let table = pg_sys::relation_open(source.table, pg_sys::NoLock as i32);
        let is_heap = (*table).rd_tableam == pg_sys::GetHeapamTableAmRoutine();
        let values = is_heap.then(|| read_heap(table, source));
        pg_sys::relation_close(table, pg_sys::NoLock as i32);
        values
    }
}

unsafe fn read_heap(table: Relation, source: &Source) -> Vec<Value> {
    /// Multiples of the golden ratio spread evenly, however few of them are taken.
    const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;
    // SAFETY: the table is open.
    let pages =
        unsafe { pg_sys::RelationGetNumberOfBlocksInFork(table, pg_sys::ForkNumber::MAIN_FORKNUM) };
    // Updates leave rows beyond the average count.
    let per_page =
        (source.rows_per_page * 1.5).ceil().clamp(1.0, f64::from(pg_sys::BLCKSZ / 28)) as u64;
    let slots = u64::from(pages) * per_page;

    let (mut values, mut bytes, mut tried) = (Vec::new(), 0, FxHashSet::default());
    for turn in 1..=(source.wanted() * TRIES_PER_ROW) as u64 {
        if slots == 0 || values.len() == source.wanted() || bytes >= SAMPLE_BYTES {
            break;
        }
        lsh_core::math::cancel::check();
        let slot = ((u128::from(turn.wrapping_mul(GOLDEN)) * u128::from(slots)) >> 64) as u64;
        let (page, item) = ((slot / per_page) as u32, (slot % per_page) as u16 + 1);
        if !tried.insert(slot) {
            continue;
        }
        // SAFETY: the page is within the table, which cannot shrink while it is locked.
        if let Some(value) = unsafe { fetch(table, source, page, item) } {
            bytes += size(&value);
            values.push(value);
        }
    }
    values
}

unsafe fn fetch(table: Relation, source: &Source, page: u32, item: u16) -> Option<Value> {
    let (mut tuple, mut buffer, mut null) = (pg_sys::HeapTupleData::default(), 0, false);
    pgrx::itemptr::item_pointer_set_all(&mut tuple.t_self, page, item);
    // SAFETY: `heap_fetch` checks the item number, and leaves the page pinned only if it finds a
    // row. The value is copied before the pin is dropped.
    unsafe {
        // Unlike the query's snapshot, this one takes no predicate locks under SERIALIZABLE.
        if !pg_sys::heap_fetch(
            table,
            &raw mut pg_sys::SnapshotSelfData,
            &mut tuple,
            &mut buffer,
            false,
        ) {
            return None;
        }
        let datum =
            pg_sys::heap_getattr(&mut tuple, source.column.into(), (*table).rd_att, &mut null);
        let value = if null { None } else { Value::try_from_datum(source.kind, datum).ok() };
        let value = value.map(Value::into_owned);
        pg_sys::ReleaseBuffer(buffer);
        value
    }
}
