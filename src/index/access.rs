//! Opens an index for a SQL function, once the caller is known to have the right to read its table.

use super::places::pointer_from;
use super::rows::{Fetcher, scan_table};
use super::store::Buffers;
use super::{column, options};
use crate::error::fail;
use crate::settings;
use crate::types::{Kind, Value};
use lsh_core::index::Tid;
use lsh_core::{Metric, Point};
use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::{self, AclResult, Datum, Oid, Relation};
use std::cell::RefCell;
use std::ffi::CStr;

const LOCK: pg_sys::LOCKMODE = pg_sys::AccessShareLock as pg_sys::LOCKMODE;

// pgrx has no binding for it.
unsafe extern "C-unwind" {
    fn PredicateLockRelation(relation: Relation, snapshot: pg_sys::Snapshot);
}

/// An index and its table, under the statement's snapshot.
pub struct Opened {
    pub store: Buffers,
    pub kind: Kind,
    pub metric: Metric,
    table: Relation,
    index: Relation,
    function: RefCell<pg_sys::FmgrInfo>,
    fetcher: RefCell<Fetcher>,
}

/// Why the current user may not learn what `index` holds, if there is a reason.
pub fn refusal(index: Oid) -> Option<&'static str> {
    // SAFETY: catalog look-ups. The row is read before it is released.
    unsafe {
        let row =
            pg_sys::SearchSysCache1(pg_sys::SysCacheIdentifier::INDEXRELID as i32, index.into());
        if row.is_null() {
            return Some("it does not exist");
        }
        let form = &*pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_index>(row);
        let (table, column) = (form.indrelid, *form.indkey.values.as_ptr());
        let whole =
            pg_sys::heap_attisnull(row, pg_sys::Anum_pg_index_indpred as i32, std::ptr::null_mut());
        pg_sys::ReleaseSysCache(row);

        let (user, select) = (pg_sys::GetUserId(), pg_sys::ACL_SELECT as pg_sys::AclMode);
        // An expression or a predicate may read any column.
        let may_read = pg_sys::pg_class_aclcheck(table, user, select) == AclResult::ACLCHECK_OK
            || (column > 0
                && whole
                && pg_sys::pg_attribute_aclcheck(table, column, user, select)
                    == AclResult::ACLCHECK_OK);
        if !may_read {
            return Some("it needs the SELECT privilege on its table");
        }
        let filtered = pg_sys::check_enable_rls(table, Oid::INVALID, true)
            == pg_sys::CheckEnableRlsResult::RLS_ENABLED as i32;
        filtered.then_some("row security applies to its table")
    }
}

/// Runs `work` on an `lsh` index. Any other relation, or one that the caller may not read in
/// full, ends the statement.
pub fn with_index<T>(oid: Oid, work: impl FnOnce(&Opened) -> T) -> T {
    // SAFETY: the relations are locked before they are read, and closed after their last use. An
    // error leaves all that to the abort, which also restores the user and the settings.
    unsafe {
        let table = pg_sys::IndexGetRelation(oid, true);
        let name = pg_sys::get_rel_name(oid).as_ref().map_or(oid.to_u32().to_string(), |name| {
            CStr::from_ptr(name).to_string_lossy().into_owned()
        });
        let wrong_type = |what, hint| {
            fail(Code::ERRCODE_WRONG_OBJECT_TYPE, format!("\"{name}\" is {what}"), hint)
        };
        if table == Oid::INVALID {
            wrong_type("not an lsh index", "");
        }
        if let Some(reason) = refusal(oid) {
            let message = format!("permission denied for index {name}: {reason}");
            fail(Code::ERRCODE_INSUFFICIENT_PRIVILEGE, message, "");
        }
        // The table comes first, as it does for everyone else who locks both.
        let (table, index) = (pg_sys::table_open(table, LOCK), pg_sys::index_open(oid, LOCK));
        if !super::is_lsh(index) || (*(*index).rd_index).indrelid != (*table).rd_id {
            wrong_type("not an lsh index", "");
        }
        if (*(*index).rd_rel).relkind as u8 != pg_sys::RELKIND_INDEX {
            wrong_type(
                "a partitioned index",
                "Name the index of one partition; pg_partition_tree lists them.",
            );
        }
        if let Some(reason) = unusable(index) {
            let message = format!("index \"{name}\" cannot be read: {reason}");
            fail(Code::ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, message, "");
        }

        // An index expression is the owner's code, and must run with neither the caller's rights
        // nor the caller's search path.
        let (mut user, mut context) = (Oid::INVALID, 0);
        pg_sys::GetUserIdAndSecContext(&mut user, &mut context);
        let restricted = context | pg_sys::SECURITY_RESTRICTED_OPERATION as i32;
        pg_sys::SetUserIdAndSecContext((*(*table).rd_rel).relowner, restricted);
        let settings_level = pg_sys::NewGUCNestLevel();
        pg_sys::set_config_option(
            c"search_path".as_ptr(),
            c"pg_catalog, pg_temp".as_ptr(),
            pg_sys::GucContext::PGC_USERSET,
            pg_sys::GucSource::PGC_S_SESSION,
            pg_sys::GucAction::GUC_ACTION_SAVE,
            true,
            0,
            false,
        );

        let (metric, function_oid) = column::distance(index);
        let mut function = pg_sys::FmgrInfo::default();
        pg_sys::fmgr_info(function_oid, &mut function);
        let fetcher = Fetcher::new(table, index, pg_sys::GetActiveSnapshot(), None).into();
        let (store, kind) = (Buffers::new(index), column::kind(index));
        let opened =
            Opened { store, kind, metric, table, index, function: function.into(), fetcher };
        // Under SERIALIZABLE, later inserts conflict with this read as with a scan of the index.
        let snapshot = pg_sys::GetActiveSnapshot();
        #[allow(ffi_unwind_calls)]
        pg_sys::ffi::pg_guard_ffi_boundary(|| PredicateLockRelation(index, snapshot));
        let result = work(&opened);

        opened.fetcher.into_inner().end();
        pg_sys::AtEOXact_GUC(false, settings_level);
        pg_sys::SetUserIdAndSecContext(user, context);
        pg_sys::index_close(index, pg_sys::NoLock as i32);
        pg_sys::table_close(table, pg_sys::NoLock as i32);
        result
    }
}

unsafe fn unusable(index: Relation) -> Option<&'static str> {
    // SAFETY: the index is open.
    unsafe {
        let (form, persistence) = (&*(*index).rd_index, (*(*index).rd_rel).relpersistence as u8);
        let made_by = pg_sys::htup::HeapTupleHeaderGetXmin((*(*index).rd_indextuple).t_data);
        if !form.indisvalid {
            Some("it is not valid")
        } else if form.indcheckxmin
            && !pg_sys::TransactionIdPrecedes(made_by, pg_sys::TransactionXmin)
        {
            Some("it is newer than this transaction's snapshot")
        } else if persistence == pg_sys::RELPERSISTENCE_TEMP && !(*index).rd_islocaltemp {
            Some("it belongs to another session")
        } else if persistence == pg_sys::RELPERSISTENCE_UNLOGGED && pg_sys::RecoveryInProgress() {
            Some("it is unlogged, and this is a standby")
        } else {
            None
        }
    }
}

impl Opened {
    /// The recall that an ordered scan of this index has now.
    pub fn recall(&self) -> f64 {
        // SAFETY: the index is open.
        settings::recall(unsafe { options::recall(self.index) })
    }

    /// Calls `read` with a row's value or NULL, if the row is visible.
    pub fn with_point<T>(&self, tid: Tid, read: impl FnOnce(Option<Point>) -> T) -> Option<T> {
        self.fetcher.borrow_mut().with_value(tid, |datum| {
            // SAFETY: the value is of the index's kind, and is not kept.
            let value = datum.map(|datum| unsafe { Value::from_datum(self.kind, datum) });
            read(value.as_ref().map(Value::point))
        })
    }

    /// The `ctid` that the statement sees for an entry. An entry names the start of a chain of
    /// in-place updates, which may be a version long gone.
    pub fn visible_version(&self, tid: Tid) -> Option<pg_sys::ItemPointerData> {
        let (mut pointer, all_dead) = (pointer_from(tid), std::ptr::null_mut());
        // SAFETY: the table is open. The fetch moves the pointer along the chain.
        let seen = unsafe {
            let snapshot = pg_sys::GetActiveSnapshot();
            pg_sys::table_index_fetch_tuple_check(self.table, &mut pointer, snapshot, all_dead)
        };
        seen.then_some(pointer)
    }

    /// A copy of a visible row's value, in the current memory context.
    pub fn copy_of(&self, tid: Tid) -> Option<Datum> {
        // SAFETY: every kind but `bigint` is a varlena.
        unsafe {
            let mut memory = pgrx::PgMemoryContexts::For(pg_sys::CurrentMemoryContext);
            self.fetcher.borrow_mut().with_value(tid, |datum| match self.kind {
                Kind::Bigint => datum,
                _ => datum.map(|datum| {
                    memory.switch_to(|_| pg_sys::pg_detoast_datum_copy(datum.cast_mut_ptr()).into())
                }),
            })?
        }
    }

    /// The distance from a visible row to `query`, by the index's own operator.
    ///
    /// # Safety
    /// `query` is a value of the index's kind.
    pub unsafe fn distance(&self, tid: Tid, query: Datum) -> Option<f64> {
        // SAFETY: the caller's promise.
        unsafe { self.fetcher.borrow_mut().distance(tid, self.function.as_ptr(), query) }
    }

    /// Shows `visit` each visible row that belongs in the index.
    pub fn each_row(&self, mut visit: impl FnMut(Tid)) {
        // SAFETY: the relations are open. A "concurrent" build reads under the scan's snapshot, and
        // ends the scan.
        unsafe {
            let (info, keys) = (pg_sys::BuildIndexInfo(self.index), std::ptr::null_mut());
            (*info).ii_Concurrent = true;
            let scan = pg_sys::table_beginscan_strat(
                self.table,
                pg_sys::GetActiveSnapshot(),
                0,
                keys,
                true,
                true,
            );
            scan_table(self.table, self.index, info, Some(scan), &mut |tid, _, _| visit(tid));
        }
    }
}
