//! Corrects the index conditions that the planner has matched to a path.
//!
//! The planner offers any clause whose operator is in a column's family. A clause that is left out
//! here stays in the plan as a filter.

use super::clauses::nodes::{list_of, members};
use super::columns::Operator;
use pgrx::pg_sys::{self, IndexClause, IndexPath, Node, NodeTag, RestrictInfo};

/// What an index condition does for a scan.
#[derive(Clone, Copy, PartialEq)]
pub enum Use {
    /// It bounds the distance.
    Threshold,
    /// It names values of a tenant or filter column, by `=`, `IN` or `IS NULL`.
    Values,
    /// It tests such a column in another way.
    Test,
}

/// Leaves the path the conditions that its scan can use, and lists them by column.
///
/// # Safety
/// The path is one of an `lsh` index whose distance column is at `distance`.
pub unsafe fn settle(
    root: *mut pg_sys::PlannerInfo,
    path: *mut IndexPath,
    distance: usize,
) -> Vec<(*mut IndexClause, Use)> {
    // SAFETY: the caller's promise. The path gets a list of its own.
    unsafe {
        let mut clauses = members::<IndexClause>((*path).indexclauses);
        clauses.extend(missed::clauses(root, path, distance));
        clauses.sort_by_key(|clause| (**clause).indexcol);
        let described =
            clauses.into_iter().map(|clause| Some((clause, use_of(path, clause, distance)?)));
        let used: Vec<_> = described.flatten().collect();
        (*path).indexclauses = list_of(used.iter().map(|(clause, _)| *clause));
        used
    }
}

unsafe fn use_of(path: *mut IndexPath, clause: *mut IndexClause, distance: usize) -> Option<Use> {
    // SAFETY: a clause has at least one condition, whose tag gives its type.
    unsafe {
        let column = (*clause).indexcol as usize;
        let first = pg_sys::list_nth((*clause).indexquals, 0).cast::<RestrictInfo>();
        let node = (*first).clause.cast::<Node>();
        let (operator, is_list) = match (*node).type_ {
            NodeTag::T_OpExpr => ((*node.cast::<pg_sys::OpExpr>()).opno, false),
            NodeTag::T_ScalarArrayOpExpr => {
                ((*node.cast::<pg_sys::ScalarArrayOpExpr>()).opno, true)
            }
            NodeTag::T_NullTest if column != distance => {
                let test = (*node.cast::<pg_sys::NullTest>()).nulltesttype;
                return Some(if test == pg_sys::NullTestType::IS_NULL {
                    Use::Values
                } else {
                    Use::Test
                });
            }
            _ => return None,
        };
        let family = *(*(*path).indexinfo).opfamily.add(column);
        let strategy = pg_sys::get_op_opfamily_strategy(operator, family) as u16;
        // The family of `bigint` has the operators of both kinds of column.
        match (Operator::of(strategy), column == distance) {
            // Several balls would make an ordered scan find and sort all their rows first.
            (None, true) => (!is_list || (*path).indexorderbys.is_null()).then_some(Use::Threshold),
            (Some(Operator::Equal), false) => Some(Use::Values),
            (Some(_), false) => Some(Use::Test),
            (None, false) | (Some(_), true) => None,
        }
    }
}

#[cfg(not(any(feature = "pg15", feature = "pg16")))]
mod missed {
    use pgrx::pg_sys::{IndexClause, IndexPath, PlannerInfo};

    pub unsafe fn clauses(
        _: *mut PlannerInfo,
        _: *mut IndexPath,
        _: usize,
    ) -> [*mut IndexClause; 0] {
        []
    }
}

#[cfg(any(feature = "pg15", feature = "pg16"))]
mod missed;
