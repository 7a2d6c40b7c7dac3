//! Corrects how many rows of one table each row of the other meets.
//!
//! PostgreSQL estimates that apart from the join's size, once for hash joins and once for index
//! lookups. With only the size corrected, the ways to join would not be compared fairly.

use super::clauses::{Equijoin, is_only};
use super::members;
use pgrx::pg_sys::{self, JoinType, ParamPathInfo, Path, PlannerInfo, RelOptInfo, RestrictInfo};
use std::ptr::null_mut;

/// A probe of a hash table meets the rows that it joins. PostgreSQL takes the fraction of its most
/// selective column alone, and on skewed columns then prefers to sort both tables.
pub unsafe fn resize_buckets(root: *mut PlannerInfo, join: &Equijoin, selectivity: f64) {
    for clause in join.equalities.iter().flat_map(|equality| &equality.clauses) {
        // SAFETY: the clause is the planner's, and is an operator with two arguments.
        unsafe {
            let (clause, call) = (*clause, (**clause).clause.cast::<pg_sys::OpExpr>());
            // The planner finds both figures or neither, and the commonest value's is still wanted.
            let commonest = [&raw mut (*clause).left_mcvfreq, &raw mut (*clause).right_mcvfreq];
            for (operand, frequency) in members((*call).args).zip(commonest) {
                pg_sys::estimate_hash_bucket_stats(root, operand, 1.0, frequency, &mut 0.0);
            }
            ((*clause).left_bucketsize, (*clause).right_bucketsize) = (selectivity, selectivity);
        }
    }
}

/// Of the index scans that look up one table's rows for each row of the other.
pub unsafe fn resize_lookups(root: *mut PlannerInfo, join: &Equijoin, selectivity: f64) {
    let [a, b] = join.rels;
    for (inner, outer) in [(a, b), (b, a)] {
        // SAFETY: the nodes are the planner's.
        unsafe {
            for lookup in members::<ParamPathInfo>((*inner).ppilist) {
                if is_only(root, outer, (*lookup).ppi_req_outer)
                    && let Some(rest) = other_clauses(root, join, inner, lookup)
                {
                    let rows = pg_sys::clamp_row_est((*inner).rows * selectivity * rest);
                    set_rows(inner, lookup, rows, join.equalities.len());
                }
            }
        }
    }
}

/// The selectivity of a lookup's other clauses, if it applies all of the join's.
unsafe fn other_clauses(
    root: *mut PlannerInfo,
    join: &Equijoin,
    inner: *mut RelOptInfo,
    lookup: *mut ParamPathInfo,
) -> Option<f64> {
    // SAFETY: the nodes are the planner's.
    unsafe {
        let mut clauses: Vec<*mut RestrictInfo> = members((*lookup).ppi_clauses).collect();
        for equality in &join.equalities {
            clauses.extract_if(.., |clause| equality.clauses.contains(clause)).last()?;
        }
        let (number, kind) = ((*inner).relid as i32, JoinType::JOIN_INNER);
        let own = |clause: *mut RestrictInfo| {
            pg_sys::clause_selectivity(root, clause.cast(), number, kind, null_mut())
        };
        Some(clauses.into_iter().map(own).product())
    }
}

/// More rows cost only CPU time, since the many loops of a join soon have their pages cached.
unsafe fn set_rows(inner: *mut RelOptInfo, lookup: *mut ParamPathInfo, rows: f64, columns: usize) {
    // SAFETY: the nodes are the planner's, and a backend has one thread.
    unsafe {
        let per_row = pg_sys::cpu_tuple_cost
            + pg_sys::cpu_index_tuple_cost
            + pg_sys::cpu_operator_cost * columns as f64;
        (*lookup).ppi_rows = rows;
        for path in members::<Path>((*inner).pathlist).filter(|path| (**path).param_info == lookup)
        {
            (*path).total_cost += (rows - (*path).rows).max(0.0) * per_row;
            (*path).rows = rows;
        }
    }
}
