//! Replaces the planner's guess for a comparison, and the row counts that it made from the guess.
//!
//! A query with no `lsh` index and none of pg_lsh's functions must be planned as if this library
//! were not loaded, so nothing is touched for any other comparison.

use super::indexes::Indexes;
use super::{cost, selectivity};
use crate::index::clauses::arithmetic::Test;
use crate::index::clauses::comparison::Comparison;
use crate::index::clauses::formula::Author;
use crate::index::clauses::nodes::{for_each_clause, list_of, members};
use pgrx::pg_sys::{self, AppendRelInfo, JoinType, ParamPathInfo, Path, PlannerInfo};
use pgrx::pg_sys::{RelOptInfo, RestrictInfo, SpecialJoinInfo};
use std::ptr::null_mut;

/// What a clause holds in place of a selectivity or a cost that is yet to be computed.
const NOT_CACHED: f64 = -1.0;

/// The relation's restriction clauses, then its join clauses.
unsafe fn clauses_of(rel: *mut RelOptInfo) -> Vec<*mut RestrictInfo> {
    // SAFETY: both are lists of clauses.
    unsafe { [members((*rel).baserestrictinfo), members((*rel).joininfo)].concat() }
}

/// Whether the clause is a comparison that `is_wanted`, or an OR with one in it.
unsafe fn holds(clause: *mut RestrictInfo, is_wanted: impl Fn(&Comparison) -> bool) -> bool {
    let mut found = false;
    // SAFETY: every clause holds an expression.
    unsafe {
        for_each_clause(clause.cast(), &mut |part| {
            found = found || Comparison::of((*part).clause.cast()).is_some_and(|c| is_wanted(&c));
        });
    }
    found
}

pub unsafe fn has_comparison(rel: *mut RelOptInfo) -> bool {
    // SAFETY: the clauses are the relation's.
    unsafe { has_clause(rel, |node| Comparison::of(node).is_some()) }
}

/// Whether some clause, or some arm of an OR, is `wanted`.
pub unsafe fn has_clause(
    rel: *mut RelOptInfo,
    is_wanted: impl Fn(*mut pg_sys::Node) -> bool,
) -> bool {
    let mut found = false;
    // SAFETY: the clauses are the relation's, and each holds an expression.
    unsafe {
        for clause in clauses_of(rel) {
            for_each_clause(clause.cast(), &mut |part| found |= is_wanted((*part).clause.cast()));
        }
    }
    found
}

unsafe fn is_ours(comparison: &Comparison, indexes: Option<&Indexes>) -> bool {
    let distance = &comparison.formula.distance;
    // SAFETY: the distance holds expressions.
    distance.author == Author::PgLsh
        || indexes.is_some_and(|indexes| unsafe { indexes.serving(distance) }.is_some())
}

unsafe fn holds_ours(clause: *mut RestrictInfo, indexes: Option<&Indexes>) -> bool {
    // SAFETY: the clause is the planner's.
    unsafe { holds(clause, |comparison| is_ours(comparison, indexes)) }
}

/// Puts each comparison's selectivity and cost in the clause's cache, where the planner looks first.
/// Says whether there was any.
pub unsafe fn estimate_clauses(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    indexes: Option<&Indexes>,
) -> bool {
    // SAFETY: the clauses are the relation's.
    unsafe {
        let mut ours = clauses_of(rel);
        ours.retain(|&clause| holds_ours(clause, indexes));
        for &clause in &ours {
            for_each_clause(clause.cast(), &mut |part| estimate_clause(root, part, indexes));
        }
        for &clause in ours.iter().filter(|&&clause| !(*clause).orclause.is_null()) {
            discount_restrictions(root, rel, clause);
        }
        !ours.is_empty()
    }
}

unsafe fn estimate_clause(
    root: *mut PlannerInfo,
    clause: *mut RestrictInfo,
    indexes: Option<&Indexes>,
) {
    // SAFETY: the clause and the joins are the planner's.
    unsafe {
        if !(*clause).orclause.is_null() {
            ((*clause).norm_selec, (*clause).outer_selec) = (NOT_CACHED, NOT_CACHED);
            (*clause).eval_cost.startup = NOT_CACHED;
        }
        let Some(comparison) = Comparison::of((*clause).clause.cast()) else { return };
        if comparison.test == Test::Equal || !is_ours(&comparison, indexes) {
            return;
        }
        let distance = comparison.formula.distance;
        if distance.author != Author::PgLsh {
            // pgvector declares the cost of an addition, which makes a scan of toasted vectors
            // look cheaper than any index.
            let own = &raw mut (*clause).eval_cost;
            pg_sys::cost_qual_eval_node(own, (*clause).clause.cast(), root);
            (*own).per_tuple += cost::of_distance(distance.operands).unwrap_or(0.0);
        }
        let fraction = selectivity::of_comparison(root, &comparison);
        let join = members::<SpecialJoinInfo>((*root).join_info_list).into_iter().find(|&join| {
            let sides = [(*join).min_lefthand, (*join).min_righthand];
            sides.into_iter().all(|side| pg_sys::bms_overlap((*clause).clause_relids, side))
        });
        (*clause).norm_selec = fraction;
        (*clause).outer_selec = join
            .map_or(fraction, |join| selectivity::in_join(root, (*join).jointype, join, fraction));
    }
}

/// From an OR that joins relations, the planner derives a restriction on each where it can. It then
/// raises the OR's selectivity, so that those are not counted twice. This does so again.
unsafe fn discount_restrictions(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    clause: *mut RestrictInfo,
) {
    // SAFETY: the numbers in the set index the array, where that of an outer join finds a null.
    unsafe {
        let (inner, joined) = (JoinType::JOIN_INNER, (*clause).clause_relids);
        let others = pg_sys::bms_difference(joined, (*rel).relids);
        if pg_sys::bms_num_members(others) == 0 {
            return;
        }
        let is_derived = |&restriction: &*mut RestrictInfo| {
            let [weaker, stronger] = [restriction, clause].map(|c| list_of([(*c).clause]));
            !(*restriction).orclause.is_null()
                && pg_sys::predicate_implied_by(weaker, stronger, false)
        };
        let counted: f64 = (1..(*root).simple_rel_array_size)
            .filter(|&number| pg_sys::bms_is_member(number, joined))
            .filter_map(|number| (*(*root).simple_rel_array.add(number as usize)).as_ref())
            .flat_map(|rel| members::<RestrictInfo>(rel.baserestrictinfo))
            .filter(is_derived)
            .map(|derived| pg_sys::clause_selectivity(root, derived.cast(), 0, inner, null_mut()))
            .product();
        if counted > 0.0 && counted < 1.0 {
            let mut join = SpecialJoinInfo {
                type_: pg_sys::NodeTag::T_SpecialJoinInfo,
                min_lefthand: others,
                syn_lefthand: others,
                min_righthand: (*rel).relids,
                syn_righthand: (*rel).relids,
                jointype: inner,
                ..Default::default()
            };
            let whole = pg_sys::clause_selectivity(root, clause.cast(), 0, inner, &mut join);
            (*clause).norm_selec = (whole / counted).min(1.0);
        }
    }
}

/// Counts the relation's rows again, and those of its paths.
pub unsafe fn resize(root: *mut PlannerInfo, rel: *mut RelOptInfo, indexes: Option<&Indexes>) {
    // SAFETY: the clauses and paths are the relation's.
    unsafe {
        // A foreign table's wrapper has its own way to count.
        let restrictions = (*rel).baserestrictinfo;
        if !(*rel).fdwroutine.is_null()
            || !members(restrictions).into_iter().any(|c| holds_ours(c, indexes))
        {
            return;
        }
        let fraction =
            pg_sys::clauselist_selectivity(root, restrictions, 0, JoinType::JOIN_INNER, null_mut());
        let rows = pg_sys::clamp_row_est((*rel).tuples * fraction);
        // A partial path counts one worker's rows.
        for path in [members::<Path>((*rel).pathlist), members((*rel).partial_pathlist)].concat() {
            (*path).rows = pg_sys::clamp_row_est((*path).rows * rows / (*rel).rows);
        }
        (*rel).rows = rows;
        pg_sys::cost_qual_eval(&raw mut (*rel).baserestrictcost, restrictions, root);
    }
}

/// Counts again the rows that each parameterised path gives for one outer row.
pub unsafe fn resize_parameterised(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    indexes: Option<&Indexes>,
) {
    // SAFETY: the clauses and paths are the relation's.
    unsafe {
        if !(*rel).fdwroutine.is_null() {
            return;
        }
        for info in members::<ParamPathInfo>((*rel).ppilist) {
            // The planner does not consult a join clause's cache here.
            let (cached, others): (Vec<_>, Vec<_>) = members::<RestrictInfo>((*info).ppi_clauses)
                .into_iter()
                .partition(|&clause| (*clause).norm_selec >= 0.0 && holds_ours(clause, indexes));
            let fraction: f64 = cached.iter().map(|&clause| (*clause).norm_selec).product();
            let rows = pg_sys::get_parameterized_baserel_size(root, rel, list_of(others));
            (*info).ppi_rows = pg_sys::clamp_row_est(rows * fraction);
        }
        for path in members::<Path>((*rel).pathlist) {
            if let Some(info) = (*path).param_info.as_ref() {
                (*path).rows = info.ppi_rows;
            }
        }
    }
}

unsafe fn children(root: *mut PlannerInfo, rel: *mut RelOptInfo) -> Vec<*mut RelOptInfo> {
    // SAFETY: every child in the list has a relation.
    unsafe {
        members::<AppendRelInfo>((*root).append_rel_list)
            .into_iter()
            .filter(|&link| (*link).parent_relid == (*rel).relid)
            .map(|link| pg_sys::find_base_rel(root, (*link).child_relid as i32))
            .collect()
    }
}

/// Whether the rows of a partition, or of an arm of a UNION ALL, were counted again.
pub unsafe fn has_changed_child(root: *mut PlannerInfo, rel: *mut RelOptInfo) -> bool {
    // SAFETY: the relations and their clauses are the planner's.
    unsafe {
        children(root, rel).into_iter().any(|child| {
            let indexes = Indexes::of(child);
            members((*child).baserestrictinfo).into_iter().any(|c| holds_ours(c, indexes.as_ref()))
                || has_changed_child(root, child)
        })
    }
}

/// Counts a parent's rows again. Its children come first, so they are already right.
pub unsafe fn sum_children(root: *mut PlannerInfo, rel: *mut RelOptInfo) {
    // SAFETY: the relations are the planner's.
    unsafe {
        let rows = children(root, rel).into_iter().map(|child| (*child).rows).sum();
        (*rel).rows = pg_sys::clamp_row_est(rows);
    }
}
