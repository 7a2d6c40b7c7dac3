//! Replaces the planner's guess for a comparison, and the row counts that it made from the guess.

use super::comparison::{self, Comparison, Test};
use super::implied::Indexes;
use super::nodes::{for_each_clause, list_of, members};
use super::{cost, selectivity};
use pgrx::pg_sys::{self, AppendRelInfo, JoinType, ParamPathInfo, Path, PlannerInfo};
use pgrx::pg_sys::{RelOptInfo, RestrictInfo, SpecialJoinInfo};
use std::ptr::null_mut;

/// What a clause holds in place of a selectivity or a cost that is yet to be computed.
const NOT_CACHED: f64 = -1.0;

/// Puts each comparison's selectivity and cost in the clause's cache, where the planner looks first.
pub unsafe fn estimate_clauses(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    indexes: Option<&Indexes>,
) {
    // SAFETY: the clauses are the relation's.
    let mut estimate = |clause: *mut RestrictInfo| unsafe {
        if !(*clause).orclause.is_null() {
            ((*clause).norm_selec, (*clause).outer_selec) = (NOT_CACHED, NOT_CACHED);
            (*clause).eval_cost.startup = NOT_CACHED;
        }
        let Some(comparison) = Comparison::of((*clause).clause.cast()) else { return };
        // A query that uses only pgvector must not change with whether this library is loaded.
        let served = |key| indexes.is_some_and(|all| all.operator(&comparison, key).is_some());
        if comparison.test == Test::Equal
            || comparison.of_pgvector && !comparison.operands.into_iter().any(served)
        {
            return;
        }
        if comparison.of_pgvector {
            // pgvector declares the cost of an addition, which makes a scan of toasted vectors
            // look cheaper than any index.
            pg_sys::cost_qual_eval_node(
                &raw mut (*clause).eval_cost,
                (*clause).clause.cast(),
                root,
            );
            (*clause).eval_cost.per_tuple += cost::of_distance(comparison.operands).unwrap_or(0.0);
        }
        let share = selectivity::of_comparison(root, &comparison);
        let join = members::<SpecialJoinInfo>((*root).join_info_list).into_iter().find(|&join| {
            let sides = [(*join).min_lefthand, (*join).min_righthand];
            sides.into_iter().all(|side| pg_sys::bms_overlap((*clause).clause_relids, side))
        });
        (*clause).norm_selec = share;
        (*clause).outer_selec =
            join.map_or(share, |join| selectivity::in_join(root, (*join).jointype, join, share));
    };
    // SAFETY: as above.
    unsafe {
        for clause in comparison::clauses_of(rel) {
            if comparison::is_in(clause) {
                for_each_clause(clause.cast(), &mut estimate);
            }
        }
    }
}

/// Counts the relation's rows again, and those of its paths.
pub unsafe fn resize(root: *mut PlannerInfo, rel: *mut RelOptInfo) {
    // SAFETY: the clauses and paths are the relation's.
    unsafe {
        // A foreign table's wrapper has its own way to count.
        let restrictions = (*rel).baserestrictinfo;
        if !(*rel).fdwroutine.is_null()
            || !members(restrictions).into_iter().any(|c| comparison::is_in(c))
        {
            return;
        }
        let share =
            pg_sys::clauselist_selectivity(root, restrictions, 0, JoinType::JOIN_INNER, null_mut());
        let rows = pg_sys::clamp_row_est((*rel).tuples * share);
        // A partial path counts one worker's rows.
        for path in [members::<Path>((*rel).pathlist), members((*rel).partial_pathlist)].concat() {
            (*path).rows = pg_sys::clamp_row_est((*path).rows * rows / (*rel).rows);
        }
        (*rel).rows = rows;
        pg_sys::cost_qual_eval(&raw mut (*rel).baserestrictcost, restrictions, root);
    }
}

/// Counts again the rows that each parameterised path gives for one outer row.
pub unsafe fn resize_parameterised(root: *mut PlannerInfo, rel: *mut RelOptInfo) {
    // SAFETY: the clauses and paths are the relation's.
    unsafe {
        if !(*rel).fdwroutine.is_null() {
            return;
        }
        for info in members::<ParamPathInfo>((*rel).ppilist) {
            // The planner does not consult a join clause's cache here.
            let (cached, others): (Vec<_>, Vec<_>) = members::<RestrictInfo>((*info).ppi_clauses)
                .into_iter()
                .partition(|&clause| (*clause).norm_selec >= 0.0 && comparison::is_in(clause));
            let share: f64 = cached.iter().map(|&clause| (*clause).norm_selec).product();
            let rows = pg_sys::get_parameterized_baserel_size(root, rel, list_of(others));
            (*info).ppi_rows = pg_sys::clamp_row_est(rows * share);
        }
        for path in members::<Path>((*rel).pathlist) {
            if let Some(info) = (*path).param_info.as_ref() {
                (*path).rows = info.ppi_rows;
            }
        }
    }
}

/// Counts a parent's rows again. Its children come first, so they are already right.
pub unsafe fn sum_children(root: *mut PlannerInfo, rel: *mut RelOptInfo) {
    // SAFETY: every child in the list has a relation.
    unsafe {
        let children = members::<AppendRelInfo>((*root).append_rel_list)
            .into_iter()
            .filter(|&link| (*link).parent_relid == (*rel).relid)
            .map(|link| pg_sys::find_base_rel(root, (*link).child_relid as i32));
        (*rel).rows = pg_sys::clamp_row_est(children.map(|child| (*child).rows).sum());
    }
}
