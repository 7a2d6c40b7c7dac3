//! Who may learn from a sketch. The rule is that of PostgreSQL's extended statistics.

use pgrx::pg_sys::{self, AclResult::ACLCHECK_OK, Oid};

/// Whether `user` may select these columns of the table. Column 0 stands for an expression, which
/// may read any of them.
pub fn may_select(user: Oid, table: Oid, mut columns: impl Iterator<Item = i16>) -> bool {
    let select = pg_sys::ACL_SELECT as pg_sys::AclMode;
    // SAFETY: catalog look-ups.
    unsafe {
        pg_sys::pg_class_aclcheck(table, user, select) == ACLCHECK_OK
            || columns.all(|column| {
                column > 0
                    && pg_sys::pg_attribute_aclcheck(table, column, user, select) == ACLCHECK_OK
            })
    }
}
