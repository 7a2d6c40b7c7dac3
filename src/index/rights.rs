//! Who may look into an index, and as whom its expressions run.

use pgrx::pg_sys::{self, AclResult, Oid};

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
        let (table, columns) =
            (form.indrelid, form.indkey.values.as_slice(form.indnatts as usize).to_vec());
        let whole =
            pg_sys::heap_attisnull(row, pg_sys::Anum_pg_index_indpred as i32, std::ptr::null_mut());
        pg_sys::ReleaseSysCache(row);

        let (user, select) = (pg_sys::GetUserId(), pg_sys::ACL_SELECT as pg_sys::AclMode);
        // An expression or a predicate may read any column.
        let may_read = pg_sys::pg_class_aclcheck(table, user, select) == AclResult::ACLCHECK_OK
            || whole
                && columns.into_iter().all(|column| {
                    column > 0
                        && pg_sys::pg_attribute_aclcheck(table, column, user, select)
                            == AclResult::ACLCHECK_OK
                });
        if !may_read {
            return Some("it needs the SELECT privilege on its table");
        }
        let filtered = pg_sys::check_enable_rls(table, Oid::INVALID, true)
            == pg_sys::CheckEnableRlsResult::RLS_ENABLED as i32;
        filtered.then_some("row security applies to its table")
    }
}

/// Runs `work` as `owner`. An index expression is the owner's code, and must run with neither the
/// caller's rights nor the caller's search path.
///
/// After an error, the abort restores the user and the settings.
pub fn as_owner<T>(owner: Oid, work: impl FnOnce() -> T) -> T {
    let (mut user, mut context) = (Oid::INVALID, 0);
    // SAFETY: a transaction is open, and the strings are static.
    let settings_level = unsafe {
        pg_sys::GetUserIdAndSecContext(&mut user, &mut context);
        let restricted = context | pg_sys::SECURITY_RESTRICTED_OPERATION as i32;
        pg_sys::SetUserIdAndSecContext(owner, restricted);
        let level = pg_sys::NewGUCNestLevel();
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
        level
    };
    let result = work();
    // SAFETY: both are what was saved above.
    unsafe {
        pg_sys::AtEOXact_GUC(false, settings_level);
        pg_sys::SetUserIdAndSecContext(user, context);
    }
    result
}
