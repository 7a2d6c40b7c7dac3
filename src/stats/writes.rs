//! How much a table has changed since a refresh.
//!
//! The server already counts the rows written to each table, so an insert has nothing to do.

use super::meta::Meta;
use pgrx::pg_sys::{self, Oid, Relation};

const UNKNOWN: i64 = -1;

/// The shared counts, and those that this connection has yet to report.
const COUNTERS: [u32; 6] = [
    pg_sys::F_PG_STAT_GET_TUPLES_INSERTED,
    pg_sys::F_PG_STAT_GET_TUPLES_UPDATED,
    pg_sys::F_PG_STAT_GET_TUPLES_DELETED,
    pg_sys::F_PG_STAT_GET_XACT_TUPLES_INSERTED,
    pg_sys::F_PG_STAT_GET_XACT_TUPLES_UPDATED,
    pg_sys::F_PG_STAT_GET_XACT_TUPLES_DELETED,
];

fn count(table: Oid) -> Option<i64> {
    // SAFETY: each function takes an OID and gives a bigint. A backend has one thread.
    unsafe {
        let call = |id: u32| pg_sys::OidFunctionCall1Coll(id.into(), Oid::INVALID, table.into());
        (pg_sys::pgstat_track_counts && !pg_sys::RecoveryInProgress())
            .then(|| COUNTERS.into_iter().map(|id| call(id).value() as i64).sum())
    }
}

/// The count to store with a refresh.
///
/// A rollback undoes neither the refresh nor the count. So a refresh that sees its transaction's
/// own writes stores none, and the next ANALYZE repeats it.
pub unsafe fn to_store(table: Relation) -> i64 {
    // SAFETY: the table is open.
    let (oid, pending) = unsafe { ((*table).rd_id, (*table).pgstat_info.as_ref()) };
    let has_own_writes = pending.is_some_and(|pending| !pending.trans.is_null());
    count(oid).filter(|_| !has_own_writes).unwrap_or(UNKNOWN)
}

/// The rows inserted, updated or deleted since the refresh, unless the count has been lost.
pub fn since(meta: &Meta, table: Oid) -> Option<i64> {
    count(table).filter(|now| (0..=*now).contains(&meta.writes)).map(|now| now - meta.writes)
}
