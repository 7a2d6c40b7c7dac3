//! What the planner is told about distances and `lsh` indexes.
//!
//! To the planner, `v <-> q < r` compares two floats: no index matches it, and it passes a third of
//! the rows. After the ordinary paths of a relation are made, a hook corrects the estimate and
//! offers the indexes the threshold clause that the comparison implies. It does the same for
//! arithmetic on a distance, which it also matches to an index in ORDER BY.
//!
//! Every `unsafe fn` here asks the same of its caller: that its pointers are the planner's own,
//! from the planning in progress.
#![allow(unsafe_code)]

mod column;
mod cost;
mod early_end;
mod implied;
mod indexes;
mod or_nan;
mod order;
mod paths;
mod rows;
mod sample;
mod selectivity;
mod sorting;
mod table_sample;
mod trials;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, PlannerInfo, RangeTblEntry, RelOptInfo};
use std::sync::OnceLock;

static PREVIOUS_HOOK: OnceLock<pg_sys::set_rel_pathlist_hook_type> = OnceLock::new();

/// Installs the planner hook.
///
/// No preload is needed. The planner opens a relation's indexes, and asks for the cost of its
/// clauses, before it makes paths; either step loads the library.
pub fn register() {
    // SAFETY: a backend has one thread.
    unsafe {
        if PREVIOUS_HOOK.set(pg_sys::set_rel_pathlist_hook).is_ok() {
            pg_sys::set_rel_pathlist_hook = Some(finish_paths);
        }
    }
}

/// pgrx's guard would strip fields from the errors of another extension's hook. So this has none,
/// and holds nothing that an error's jump would have to drop.
#[allow(ffi_unwind_calls)]
unsafe extern "C-unwind" fn finish_paths(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    number: pg_sys::Index,
    entry: *mut RangeTblEntry,
) {
    // SAFETY: the arguments are passed on as they came.
    unsafe {
        plan_comparisons(root, rel, entry);
        if let Some(Some(previous)) = PREVIOUS_HOOK.get() {
            previous(root, rel, number, entry);
        }
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn plan_comparisons(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    entry: *mut RangeTblEntry,
) {
    // SAFETY: the planner passes its own nodes.
    unsafe {
        let order = (*rel).indexlist.as_ref().and_then(|_| order::NearestFirst::of(root));
        let has_comparison = rows::has_comparison(rel);
        let has_bit_threshold = !(*rel).indexlist.is_null()
            && rows::has_clause(rel, |node| implied::bit_threshold(node).is_some());
        if !has_comparison && !has_bit_threshold && order.is_none() || pg_sys::is_dummy_rel(rel) {
            return;
        }
        let indexes = indexes::Indexes::of(rel);
        let is_changed = has_comparison && rows::estimate_clauses(root, rel, indexes.as_ref());
        if (*entry).inh {
            if is_changed || has_comparison && rows::has_changed_child(root, rel) {
                rows::sum_children(root, rel);
            }
            return;
        }
        if is_changed {
            rows::resize(root, rel, indexes.as_ref());
        }
        if let Some(indexes) = indexes.as_ref().filter(|_| (*entry).tablesample.is_null()) {
            let has_unknown_limit = order.is_some() && early_end::has_unknown_limit(root);
            let stand_in = order.as_ref().and_then(|order| order.stand_in(root, rel, indexes));
            let deriver = implied::Deriver { root, indexes, spellings: implied::Spellings::All };
            let is_restated =
                has_bit_threshold && rows::has_clause(rel, |node| deriver.restated(node).is_some());
            if is_changed || is_restated || has_unknown_limit || stand_in.is_some() {
                paths::remake(root, rel, indexes, stand_in);
            }
            order.and_then(|order| sorting::charge(root, rel, indexes, &order));
        }
        if is_changed {
            rows::resize_parameterised(root, rel, indexes.as_ref());
        }
    }
}
