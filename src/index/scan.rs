//! Index scans and bitmap scans.
//!
//! A scan holds no page between calls. That is safe only under an MVCC snapshot: if VACUUM frees a
//! TID that the scan has noted, the row that takes its place is too new to be seen.

use super::demand::Consumer;
use super::places::Extent;
use super::rows::Fetcher;
use super::source::{self, Order, Source};
use super::store::Buffers;
use super::{column, last_scan, options};
use crate::error::fail;
use crate::settings;
use crate::types::{Ball, Kind, Value};
use lsh_core::index::Demand;
use pgrx::pg_sys::{
    self, IndexScanDesc, IndexScanDescData, Relation, ScanKey, ScanKeyData, SnapshotType,
};
use pgrx::{PgMemoryContexts, PgSqlErrorCode as Code, pg_guard};
use std::ffi::c_int;

/// The rows asked for at first by a scan that must return them all.
const FIRST_ROUND_OF_ALL: usize = 256;

/// Dropped with the memory that the scan began in, since an error skips [`end`].
struct State {
    memory: pg_sys::MemoryContext,
    kind: Kind,
    extent: Extent,
    fetcher: Option<Fetcher>,
    consumer: Option<Consumer>,
    /// `None` until the first row is asked for.
    source: Option<Source>,
    /// The consumer's count of accepted rows when the last row was asked for.
    accepted: Option<i64>,
}

#[pg_guard]
pub unsafe extern "C-unwind" fn begin(
    index: Relation,
    keys: c_int,
    order_keys: c_int,
) -> IndexScanDesc {
    if order_keys > 1 {
        let hint = "Order by one distance in a subquery, and sort its rows by the others.";
        fail(Code::ERRCODE_FEATURE_NOT_SUPPORTED, "an lsh index orders by one distance only", hint);
    }
    // SAFETY: the index is open, and all is allocated in the scan's memory.
    unsafe {
        let scan = pg_sys::RelationGetIndexScan(index, keys, order_keys);
        // The executor reads these only for a scan whose order it must check.
        (*scan).xs_orderbyvals = pg_sys::palloc0(size_of::<pg_sys::Datum>()).cast();
        (*scan).xs_orderbynulls = pg_sys::palloc0(size_of::<bool>()).cast();
        let (memory, kind) = (pg_sys::CurrentMemoryContext, column::kind(index));
        let state = State {
            memory,
            kind,
            extent: Extent::default(),
            fetcher: None,
            consumer: None,
            source: None,
            accepted: None,
        };
        (*scan).opaque = PgMemoryContexts::For(memory).leak_and_drop_on_delete(state).cast();
        scan
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn restart(
    scan: IndexScanDesc,
    keys: ScanKey,
    _key_count: c_int,
    order_keys: ScanKey,
    _order_key_count: c_int,
) {
    // SAFETY: `begin` made the state, and room for as many keys as are given.
    unsafe {
        let (scan, state) = (&*scan, &mut *(*scan).opaque.cast::<State>());
        if !keys.is_null() && scan.numberOfKeys > 0 {
            scan.keyData.copy_from(keys, scan.numberOfKeys as usize);
        }
        if !order_keys.is_null() && scan.numberOfOrderBys > 0 {
            scan.orderByData.copy_from(order_keys, 1);
            state.consumer = Consumer::of(order_keys);
        }
        (state.source, state.accepted) = (None, None);
    }
}

fn is_null(key: &ScanKeyData) -> bool {
    key.sk_flags & pg_sys::SK_ISNULL as c_int != 0
}

/// Counts the scan, and returns its condition. The outer `None` means that no row can match.
unsafe fn start(scan: &IndexScanDescData, kind: Kind) -> Option<Option<Ball>> {
    // SAFETY: the scan has its snapshot and keys. The operator class makes each argument a ball.
    unsafe {
        if (*scan.xs_snapshot).snapshot_type != SnapshotType::SNAPSHOT_MVCC {
            fail(Code::ERRCODE_FEATURE_NOT_SUPPORTED, "an lsh index needs an MVCC snapshot", "");
        }
        count_in_statistics(scan);
        let keys = (0..scan.numberOfKeys as usize).map(|key| &*scan.keyData.add(key));
        let balls = keys
            .map(|key| (!is_null(key)).then(|| Ball::from_datum(key.sk_argument).for_kind(kind)));
        balls.collect::<Option<_>>().map(source::tightest)
    }
}

/// For `pg_stat_all_indexes` and EXPLAIN.
unsafe fn count_in_statistics(scan: &IndexScanDescData) {
    let index = scan.indexRelation;
    // SAFETY: the index is open, and the counters are this backend's own.
    unsafe {
        if (*index).pgstat_info.is_null() && (*index).pgstat_enabled {
            pg_sys::pgstat_assoc_relation(index);
        }
        if let Some(statistics) = (*index).pgstat_info.as_mut() {
            #[cfg(feature = "pg15")]
            let scans = &mut statistics.t_counts.t_numscans;
            #[cfg(not(feature = "pg15"))]
            let scans = &mut statistics.counts.numscans;
            *scans += 1;
        }
        #[cfg(feature = "pg18")]
        if let Some(instrument) = scan.instrument.as_mut() {
            instrument.nsearches += 1;
        }
    }
}

/// With neither a LIMIT nor a cursor every row must come, which takes an exact scan.
unsafe fn demand(index: Relation, consumer: Option<Consumer>) -> Demand {
    let Some((rows, expected)) = consumer.and_then(|consumer| consumer.rows()) else {
        return Demand { expected: usize::MAX, ..Demand::new(FIRST_ROUND_OF_ALL, 1.0) };
    };
    // SAFETY: the index is open.
    let recall = settings::recall(unsafe { options::recall(index) });
    Demand { expected, ..Demand::new(rows, recall) }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn next(
    scan: IndexScanDesc,
    _direction: pg_sys::ScanDirection::Type,
) -> bool {
    // SAFETY: `begin` made the state. The keys' arguments last until the next restart, and the
    // ORDER BY key holds the index's distance function.
    unsafe {
        let (scan, state) = (&mut *scan, &mut *(*scan).opaque.cast::<State>());
        let (table, index, snapshot) = (scan.heapRelation, scan.indexRelation, scan.xs_snapshot);
        let (store, order_key) = (Buffers::new(index), scan.orderByData);
        let mut check = |tid| {
            let new = || {
                let filter = state.consumer.and_then(|consumer| consumer.filter());
                PgMemoryContexts::For(state.memory)
                    .switch_to(|_| Fetcher::new(table, index, snapshot, filter))
            };
            let fetcher = state.fetcher.get_or_insert_with(new);
            fetcher.distance(tid, &raw mut (*order_key).sk_func, (*order_key).sk_argument)
        };
        let source = state.source.get_or_insert_with(|| {
            let Some(ball) = start(scan, state.kind) else { return Source::default() };
            let key = (scan.numberOfOrderBys > 0).then(|| &*order_key);
            let value = key
                .filter(|key| !is_null(key))
                .map(|key| Value::from_datum(state.kind, key.sk_argument));
            let query = value.as_ref().map(Value::point);
            let order = key.map(|_| Order { query, demand: demand(index, state.consumer) });
            store.or_raise(Source::new(&store, ball.as_ref(), order, &mut check))
        });
        // If the Limit has had no row since the last call, a node in between dropped that one.
        let accepted = state.consumer.and_then(|consumer| consumer.accepted());
        if accepted.is_some() && accepted == std::mem::replace(&mut state.accepted, accepted) {
            source.last_was_dropped();
        }
        let tid = store.or_raise(source.next(&store, &mut check));
        last_scan::record((*index).rd_id, source.counters());
        let Some(tid) = tid else { return false };
        if !source.is_checking() && !state.extent.holds_row(table, tid) {
            store.no_such_row(tid);
        }
        scan.xs_heaptid = store.pointer(tid);
        (scan.xs_recheck, scan.xs_recheckorderby) = (scan.numberOfKeys > 0, false);
        true
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn bitmap(scan: IndexScanDesc, bitmap: *mut pg_sys::TIDBitmap) -> i64 {
    // SAFETY: `begin` made the state, and the bitmap copies what it is given.
    unsafe {
        let (index, kind) = ((*scan).indexRelation, (*(*scan).opaque.cast::<State>()).kind);
        let Some(ball) = start(&*scan, kind) else { return 0 };
        let (store, mut pointers, mut total) = (Buffers::new(index), Vec::new(), 0);
        let mut counters = store.or_raise(source::candidates(&store, ball.as_ref(), |found| {
            if !found.is_empty() {
                pointers.clear();
                pointers.extend(found.iter().map(|candidate| store.pointer(candidate.tid)));
                pg_sys::tbm_add_tuples(
                    bitmap,
                    pointers.as_mut_ptr(),
                    pointers.len() as c_int,
                    true,
                );
                total += found.len() as u64;
            }
            Ok(())
        }));
        counters.checks = total;
        last_scan::record((*index).rd_id, counters);
        total as i64
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn end(scan: IndexScanDesc) {
    // SAFETY: `begin` made the state.
    let state = unsafe { &mut *(*scan).opaque.cast::<State>() };
    state.source = None;
    if let Some(fetcher) = state.fetcher.take() {
        fetcher.end();
    }
}
