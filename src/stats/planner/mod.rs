//! Gives the planner the sizes of joins whose columns have sketches.
//!
//! PostgreSQL keeps each join clause's selectivity in the clause, and multiplies those for every
//! join size and cost. So before the search for a join order, a hook sets the selectivities of the
//! clauses between two tables so that their product is the sketches'. Only estimates change.

mod clauses;
mod estimate;
mod matches;
mod sizes;
mod tables;

use clauses::Equijoin;
use pgrx::guc::{GucContext, GucFlags, GucRegistry, GucSetting};
use pgrx::pg_sys::{self, List, Node, PlannerInfo, RangeTblEntry, RelOptInfo};
use pgrx::{PgList, pg_guard};
use std::sync::OnceLock;
use tables::Table;

static ENABLED: GucSetting<bool> = GucSetting::<bool>::new(true);
static PREVIOUS_HOOK: OnceLock<pg_sys::set_rel_pathlist_hook_type> = OnceLock::new();

/// No preload is needed. The planner opens the indexes of all tables and partitions, which loads
/// the library, before it makes any path.
pub fn register() {
    GucRegistry::define_bool_guc(
        c"lsh.join_statistics",
        c"Lets the planner take join sizes from lsh_stats indexes.",
        c"It changes estimates and plans, and never a result.",
        &ENABLED,
        GucContext::Userset,
        GucFlags::EXPLAIN,
    );
    // SAFETY: a backend has one thread.
    unsafe {
        if PREVIOUS_HOOK.set(pg_sys::set_rel_pathlist_hook).is_ok() {
            pg_sys::set_rel_pathlist_hook = Some(after_paths);
        }
    }
}

/// Unguarded, so that the errors of another extension's hook pass through whole.
#[allow(ffi_unwind_calls)]
unsafe extern "C-unwind" fn after_paths(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    number: pg_sys::Index,
    entry: *mut RangeTblEntry,
) {
    // SAFETY: the arguments are passed on as they came, and nothing here needs dropping.
    unsafe {
        if let Some(Some(previous)) = PREVIOUS_HOOK.get() {
            previous(root, rel, number, entry);
        }
        if (*rel).has_eclass_joins || !(*rel).joininfo.is_null() {
            size_joins_with_earlier_tables(root, rel);
        }
    }
}

/// Tables get their paths in the order of their numbers, so this meets each pair once, when both
/// have them.
#[pg_guard]
unsafe extern "C-unwind" fn size_joins_with_earlier_tables(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
) {
    if !ENABLED.get() {
        return;
    }
    // SAFETY: the planner passes its own nodes, and has an entry or null for each number.
    unsafe {
        let Some(later) = Table::of(root, rel) else { return };
        for number in 1..(*rel).relid as usize {
            let other = *(*root).simple_rel_array.add(number);
            if !other.is_null()
                && let Some(earlier) = Table::of(root, other)
            {
                size_join(root, [&earlier, &later]);
            }
        }
    }
}

unsafe fn size_join(root: *mut PlannerInfo, tables: [&Table; 2]) -> Option<()> {
    // SAFETY: the nodes are the planner's.
    unsafe {
        let join = Equijoin::between(root, tables.map(|table| table.rel))?;
        let [left, right] = [0, 1].map(|side| tables[side].candidates(root, &join, side));
        let (left, right) = (left?, right?);
        let sides = tables::matching(&left, &right)?;
        let size = sizes::of(&sides)?;
        let own = join.selectivities(root);
        let selectivity = estimate::selectivity(size, &sides, own.iter().product())?;
        join.set_selectivities(&estimate::spread(selectivity, &own));
        matches::resize_lookups(root, &join, selectivity);
        matches::resize_buckets(root, &join, selectivity);
    }
    Some(())
}

unsafe fn members<T>(list: *mut List) -> impl Iterator<Item = *mut T> {
    // SAFETY: the list is one of pointers.
    let list = unsafe { PgList::<T>::from_pg(list) };
    (0..list.len()).filter_map(move |at| list.get_ptr(at))
}

/// An expression without the casts that leave its bytes as they are.
unsafe fn bare(mut node: *mut Node) -> *mut Node {
    // SAFETY: the tag gives the node's type.
    unsafe {
        while pgrx::is_a(node, pg_sys::NodeTag::T_RelabelType) {
            node = (*node.cast::<pg_sys::RelabelType>()).arg.cast();
        }
    }
    node
}

/// The column that a bare expression is, or 0 if it is none.
unsafe fn column_number(node: *mut Node) -> i16 {
    // SAFETY: the tag gives the node's type.
    unsafe {
        let is_column = pgrx::is_a(node, pg_sys::NodeTag::T_Var);
        if is_column { (*node.cast::<pg_sys::Var>()).varattno.max(0) } else { 0 }
    }
}
