//! `lsh_stats_info`.

use super::meta::Meta;
use super::pages::{self, Pages};
use super::rights::may_select;
use super::{NO_LOCK, is_lsh_stats, writes};
use crate::error::{fail, raise};
use crate::types::Varlena;
use lsh_core::sketches::frequency::FrequencySketch;
use lsh_core::{Error, Result};
use pgrx::datum::{Interval, TimestampWithTimeZone};
use pgrx::iter::TableIterator;
use pgrx::pg_sys::{self, Oid, Relation};
use pgrx::{PgList, PgSqlErrorCode as Code, name, pg_extern};
use std::ffi::CStr;

const LOCK: pg_sys::LOCKMODE = pg_sys::AccessShareLock as pg_sys::LOCKMODE;

// pgrx has no binding for it.
unsafe extern "C-unwind" {
    fn find_all_inheritors(
        parent: Oid,
        lock: pg_sys::LOCKMODE,
        parent_counts: *mut *mut pg_sys::List,
    ) -> *mut pg_sys::List;
}

/// A partitioned index gives the sum of its partitions, and no row if it has none.
#[pg_extern]
#[allow(clippy::type_complexity)] // pgrx reads the columns from the signature.
fn lsh_stats_info(
    index: Oid,
) -> TableIterator<
    'static,
    (
        name!(sketch, Varlena),
        name!(rows, i64),
        name!(refreshed, Option<TimestampWithTimeZone>),
        name!(age, Option<Interval>),
        name!(changed_rows, Option<i64>),
    ),
> {
    // SAFETY: each relation is locked before it is read, and closed after its last use.
    unsafe {
        check(index);
        let partitions = partitions(index);
        if partitions.is_empty() {
            return TableIterator::empty();
        }
        let (mut rows, mut oldest, mut changed) = (0, i64::MAX, Some(0));
        let sketch = pages::sum(partitions.into_iter().map(|(table, index)| {
            let (meta, sketch) = read(index);
            (rows, oldest) = (rows + meta.rows as i64, oldest.min(meta.refreshed));
            changed = changed.zip(writes::since(&meta, table)).map(|(sum, more)| sum + more);
            Ok(sketch)
        }));
        let hint = "Give every partition's index the same options, and run ANALYZE.";
        let sketch = Varlena::new(&sketch.unwrap_or_else(|error| raise(error, hint)));
        let age = Interval::new(0, 0, pg_sys::GetCurrentTimestamp().saturating_sub(oldest).max(0));
        TableIterator::once((sketch, rows, oldest.try_into().ok(), age.ok(), changed))
    }
}

fn name_of(relation: Oid) -> String {
    // SAFETY: a catalog look-up. A name that is not null is a C string.
    let name = unsafe { pg_sys::get_rel_name(relation).as_ref().map(|name| CStr::from_ptr(name)) };
    name.map_or(relation.to_u32().to_string(), |name| name.to_string_lossy().into_owned())
}

/// Locks an index after its table, as everyone else does. `None` if it is no index.
unsafe fn open(index: Oid) -> Option<(Oid, Relation)> {
    // SAFETY: a look-up, and locks, which need not find their relation.
    unsafe {
        let table = Some(pg_sys::IndexGetRelation(index, true)).filter(|t| *t != Oid::INVALID)?;
        pg_sys::LockRelationOid(table, LOCK);
        let index = pg_sys::try_relation_open(index, LOCK);
        (!index.is_null()).then_some((table, index))
    }
}

/// Ends the statement unless this is an `lsh_stats` index whose columns the user may read in full.
unsafe fn check(oid: Oid) {
    // SAFETY: the index is open until it is closed here, or by the abort.
    unsafe {
        let is_ours = |(_, index): &(Oid, Relation)| {
            let routine = (**index).rd_indam.as_ref();
            is_lsh_stats(routine.and_then(|routine| routine.amcostestimate).map(|f| f as *const ()))
        };
        let name = name_of(oid);
        let Some((table, index)) = open(oid).filter(is_ours) else {
            let message = format!("\"{name}\" is not an lsh_stats index");
            let hint = "Name an index that was made USING lsh_stats.";
            fail(Code::ERRCODE_WRONG_OBJECT_TYPE, message, hint)
        };
        let form = &*(*index).rd_index;
        let columns = form.indkey.values.as_slice(form.indnatts as usize).to_vec();
        pg_sys::relation_close(index, NO_LOCK);
        let refuse = |reason| {
            let message = format!("permission denied for index {name}: {reason}");
            let hint = "A sketch tells how often each value occurs, in all rows.";
            fail(Code::ERRCODE_INSUFFICIENT_PRIVILEGE, message, hint)
        };
        if !may_select(pg_sys::GetUserId(), table, columns.into_iter()) {
            refuse("it needs the SELECT privilege on its columns");
        }
        let security = pg_sys::check_enable_rls(table, Oid::INVALID, true);
        if security == pg_sys::CheckEnableRlsResult::RLS_ENABLED as i32 {
            refuse("row security applies to its table");
        }
    }
}

/// The table and the index, locked, of each partition that has pages. A plain index is its own.
unsafe fn partitions(index: Oid) -> Vec<(Oid, Oid)> {
    // SAFETY: the call is guarded, and gives a list of OIDs. Each index is closed after its use.
    unsafe {
        #[allow(ffi_unwind_calls)]
        let all = pg_sys::ffi::pg_guard_ffi_boundary(|| {
            find_all_inheritors(index, NO_LOCK, std::ptr::null_mut())
        });
        let with_pages = |oid| {
            let (table, index) = open(oid)?;
            let kind = (*(*index).rd_rel).relkind as u8;
            pg_sys::relation_close(index, NO_LOCK);
            (kind == pg_sys::RELKIND_INDEX).then_some((table, oid))
        };
        PgList::<()>::from_pg(all).iter_oid().filter_map(with_pages).collect()
    }
}

/// The metapage and the first sketch of a locked index.
unsafe fn read(oid: Oid) -> (Meta, Vec<u8>) {
    // SAFETY: the index is locked, and is closed after its last use.
    unsafe {
        let index = pg_sys::index_open(oid, NO_LOCK);
        let message = |reason| format!("index \"{}\" cannot be read: {reason}", name_of(oid));
        if let Some((reason, hint)) = unreadable(index) {
            fail(Code::ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, message(reason.into()), hint);
        }
        let current = current(Pages::of(index)).unwrap_or_else(|error| {
            let code = match error {
                Error::Unsupported(_) => Code::ERRCODE_FEATURE_NOT_SUPPORTED,
                Error::OutOfMemory => Code::ERRCODE_OUT_OF_MEMORY,
                _ => Code::ERRCODE_INDEX_CORRUPTED,
            };
            fail(code, message(error.to_string()), "ANALYZE its table, or REINDEX it.")
        });
        pg_sys::index_close(index, NO_LOCK);
        current
    }
}

unsafe fn unreadable(index: Relation) -> Option<(&'static str, &'static str)> {
    // SAFETY: the index is open.
    unsafe {
        match (*(*index).rd_rel).relpersistence as u8 {
            _ if !(*(*index).rd_index).indisvalid => {
                Some(("it is not valid", "Wait for its build to end, or REINDEX it."))
            }
            pg_sys::RELPERSISTENCE_TEMP if !(*index).rd_islocaltemp => {
                Some(("it is another session's", "Ask from the session that made it."))
            }
            pg_sys::RELPERSISTENCE_UNLOGGED if pg_sys::RecoveryInProgress() => {
                Some(("a standby has no unlogged pages", "Ask the primary."))
            }
            _ => None,
        }
    }
}

fn current(pages: Pages) -> Result<(Meta, Vec<u8>)> {
    loop {
        let meta = pages.meta()?;
        match pages.sketch(&meta, &meta.sketches[0]) {
            Err(_) if pages.meta()?.refreshed != meta.refreshed => continue,
            bytes => {
                let bytes = bytes?;
                FrequencySketch::parse(&bytes)?;
                return Ok((meta, bytes));
            }
        }
    }
}
