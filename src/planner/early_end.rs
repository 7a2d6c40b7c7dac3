//! Takes from the cost of an ordered scan the rows that it will never get to.
//!
//! The access method cannot do so by giving a lower selectivity: the planner would then try the
//! path as a bitmap scan too, which has no order and reads every row.

use crate::index::clauses::comparison::Comparison;
use crate::index::clauses::formula::Distance;
use crate::index::clauses::nodes::{list_of, members};
use pgrx::is_a;
use pgrx::pg_sys::{self, IndexClause, IndexPath, List, NodeTag, PlannerInfo, RestrictInfo};

/// The planner takes a LIMIT that it cannot read for this fraction of the rows. A search for the
/// nearest rows asks for far fewer: about so many.
const UNKNOWN_LIMIT_FRACTION: f64 = 0.1;
const UNKNOWN_LIMIT_ROWS: f64 = 40.0;

pub unsafe fn has_unknown_limit(root: *mut PlannerInfo) -> bool {
    // SAFETY: the count, if there is one, is an expression.
    unsafe {
        let count = (*(*root).parse).limitCount;
        !count.is_null() && !is_a(pg_sys::estimate_expression_value(root, count), NodeTag::T_Const)
    }
}

/// `implied` holds the clauses that stand in for plain comparisons.
pub unsafe fn discount(root: *mut PlannerInfo, path: *mut IndexPath, implied: *mut List) {
    // SAFETY: the lists are the planner's. A partition's top parent is a relation, and is sized.
    unsafe {
        // With no LIMIT the scan is exact, which its cost does not tell.
        if (*path).indexorderbys.is_null() || (*root).tuple_fraction <= 0.0 {
            return;
        }
        let rel = (*path).path.parent;
        let counts_plain = members::<IndexClause>((*path).indexclauses)
            .into_iter()
            .any(|clause| pg_sys::list_member_ptr(implied, (*clause).rinfo.cast()));
        let bounds =
            members::<RestrictInfo>((*rel).baserestrictinfo).into_iter().filter(|&clause| {
                Comparison::of((*clause).clause.cast())
                    .is_some_and(|c| !(counts_plain && c.is_plain()) && ends_scan(&c, path))
            });
        let (join, none) = (pg_sys::JoinType::JOIN_INNER, std::ptr::null_mut());
        let mut fraction = pg_sys::clauselist_selectivity(root, list_of(bounds), 0, join, none);
        if has_unknown_limit(root) {
            let parent = pg_sys::bms_next_member((*rel).top_parent_relids, -1);
            let whole = if parent > 0 { pg_sys::find_base_rel(root, parent) } else { rel };
            fraction *= (UNKNOWN_LIMIT_ROWS / (UNKNOWN_LIMIT_FRACTION * (*whole).rows)).min(1.0);
        }
        let path = &mut (*path).path;
        path.total_cost = path.startup_cost + (path.total_cost - path.startup_cost) * fraction;
    }
}

/// Centres that are not constants are taken to be equal, since a client may send one vector as two
/// parameters.
unsafe fn ends_scan(comparison: &Comparison, path: *mut IndexPath) -> bool {
    // SAFETY: the path has an order, and the comparison holds expressions.
    unsafe {
        let order = Distance::of(pg_sys::list_nth((*path).indexorderbys, 0).cast());
        let centres = order.and_then(|order| {
            Some([comparison.formula.distance.centre_if_like(&order)?, order.operands[1]])
        });
        centres.is_some_and(|[a, b]| {
            let is_same = pg_sys::equal(a.cast(), b.cast())
                || !is_a(a, NodeTag::T_Const) && !is_a(b, NodeTag::T_Const);
            let is_fixed = comparison.numbers().chain([a]).all(|node| {
                !pg_sys::contain_var_clause(node) && !pg_sys::contain_volatile_functions(node)
            });
            is_same && is_fixed && comparison.bounds_distance()
        })
    }
}
