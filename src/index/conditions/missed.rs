//! The index conditions that older planners leave out.
//!
//! Before PostgreSQL 17, an ordered path gets no `IN` list on any column but the first, since that
//! would spoil a btree's order. Before 16, a bare boolean matches only the built-in classes.

use crate::index::clauses::nodes::{list_of, members, pair};
use pgrx::pg_sys::{self, IndexClause, IndexOptInfo, IndexPath, Node, NodeTag, Oid};
use pgrx::pg_sys::{PlannerInfo, RestrictInfo};
use pgrx::{PgBox, is_a};

/// # Safety
/// The path is one of an `lsh` index whose distance column is at `distance`.
pub unsafe fn clauses(
    root: *mut PlannerInfo,
    path: *mut IndexPath,
    distance: usize,
) -> Vec<*mut IndexClause> {
    // SAFETY: the lists are the planner's. The new nodes have all that a plan is made from.
    unsafe {
        let (index, taken) = ((*path).indexinfo, members::<IndexClause>((*path).indexclauses));
        let mut left = members::<RestrictInfo>((*index).indrestrictinfo);
        left.retain(|&clause| {
            !(*clause).pseudoconstant
                && taken.iter().all(|taken| (**taken).rinfo != clause)
                && pg_sys::restriction_is_securely_promotable(clause, (*index).rel)
        });
        let columns = || (0..(*index).nkeycolumns).filter(|column| *column as usize != distance);
        let matched = left.into_iter().filter_map(|clause| {
            columns().find_map(|column| {
                let condition = match is_list(root, index, column, (*clause).clause.cast()) {
                    true => clause,
                    false => boolean(root, index, column, (*clause).clause.cast())?,
                };
                let mut made = PgBox::<IndexClause>::alloc_node(NodeTag::T_IndexClause);
                (made.rinfo, made.indexquals) = (clause, list_of([condition]));
                made.indexcol = column as i16;
                Some(made.into_pg())
            })
        });
        matched.collect()
    }
}

/// Whether the clause is `column = ANY (…)`, or the like, under the column's collation.
unsafe fn is_list(
    root: *mut PlannerInfo,
    index: *mut IndexOptInfo,
    column: i32,
    node: *mut Node,
) -> bool {
    // SAFETY: the tag gives the node's type, and an index has these arrays for each key column.
    unsafe {
        if !is_a(node, NodeTag::T_ScalarArrayOpExpr) {
            return false;
        }
        let list = &*node.cast::<pg_sys::ScalarArrayOpExpr>();
        let Some([key, values]) = pair(list.args) else { return false };
        let collation = *(*index).indexcollations.add(column as usize);
        list.useOr
            && pg_sys::match_index_to_operand(key, column, index)
            && pg_sys::op_in_opfamily(list.opno, *(*index).opfamily.add(column as usize))
            && (collation == Oid::INVALID || collation == list.inputcollid)
            && !pg_sys::bms_is_member(
                (*(*index).rel).relid as i32,
                pg_sys::pull_varnos(root, values),
            )
            && !pg_sys::contain_volatile_functions(values)
    }
}

#[cfg(feature = "pg16")]
unsafe fn boolean(
    _: *mut PlannerInfo,
    _: *mut IndexOptInfo,
    _: i32,
    _: *mut Node,
) -> Option<*mut RestrictInfo> {
    None
}

/// `column = true` for `column` or `column IS TRUE`, and likewise for false.
#[cfg(feature = "pg15")]
unsafe fn boolean(
    root: *mut PlannerInfo,
    index: *mut IndexOptInfo,
    column: i32,
    node: *mut Node,
) -> Option<*mut RestrictInfo> {
    use crate::index::clauses::nodes::operator_call;
    use pg_sys::BoolTestType::{IS_FALSE, IS_TRUE};
    // SAFETY: the tag gives the node's type, and an index has an input type for each key column.
    unsafe {
        (*(*index).opcintype.add(column as usize) == pg_sys::BOOLOID).then_some(())?;
        let (key, wanted) = match (*node).type_ {
            _ if pg_sys::match_index_to_operand(node, column, index) => (node, true),
            NodeTag::T_BoolExpr => {
                let not = &*node.cast::<pg_sys::BoolExpr>();
                (not.boolop == pg_sys::BoolExprType::NOT_EXPR).then_some(())?;
                (pg_sys::list_nth(not.args, 0).cast(), false)
            }
            NodeTag::T_BooleanTest => {
                let test = &*node.cast::<pg_sys::BooleanTest>();
                [IS_TRUE, IS_FALSE].contains(&test.booltesttype).then_some(())?;
                (test.arg.cast(), test.booltesttype == IS_TRUE)
            }
            _ => return None,
        };
        pg_sys::match_index_to_operand(key, column, index).then_some(())?;
        let operands = [key, pg_sys::makeBoolConst(wanted, false)];
        let equal = operator_call(pg_sys::BooleanEqualOperator.into(), pg_sys::BOOLOID, operands);
        let none = std::ptr::null_mut();
        Some(pg_sys::make_restrictinfo(root, equal.cast(), true, false, false, 0, none, none, none))
    }
}
