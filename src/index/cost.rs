//! What a scan of an `lsh` index costs.

use super::clauses::nodes::list_of;
use super::columns::DistanceColumn;
use super::conditions::{self, Use};
use super::options::{self, Recalls};
use super::store::Buffers;
use lsh_core::index::Work;
use pgrx::pg_guard;
use pgrx::pg_sys::{self, Cost, IndexClause, IndexOptInfo, IndexPath, PlannerInfo};

/// Beyond every path that is merely disabled.
const IMPOSSIBLE: Cost = 1e30;
/// An index page is packed and mostly cached, and a probe reads only part of a bucket's pages.
const SWEPT_PAGE: f64 = 0.5;
const PROBED_PAGE: f64 = 0.02;
/// One row's sketch, in `cpu_operator_cost`.
const SKETCHED_ROW: f64 = 0.25;
/// The scan's own fetch of a row that it puts in order, in `seq_page_cost`.
const CHECKED_ROW: f64 = 0.5;
/// The filter codes of one bucket, and the way down the directory to a tenant, in
/// `random_page_cost`. That is the unit in which a btree pays for each of its rows.
const TESTED_BUCKET: f64 = 0.7;
const DESCENT: f64 = 1.0;

#[pg_guard]
#[allow(clippy::too_many_arguments)] // The signature is PostgreSQL's.
pub unsafe extern "C-unwind" fn estimate(
    root: *mut PlannerInfo,
    path: *mut IndexPath,
    _loops: f64,
    startup_cost: *mut Cost,
    total_cost: *mut Cost,
    selectivity: *mut pg_sys::Selectivity,
    correlation: *mut f64,
    pages: *mut f64,
) {
    // SAFETY: the nodes and the outputs are the planner's, which has the index locked.
    unsafe {
        let info = &*(*path).indexinfo;
        let types = std::slice::from_raw_parts(info.opcintype, info.nkeycolumns as usize);
        let distance = DistanceColumn::positions(info.indexoid, types).next();
        let used = distance.map_or(Vec::new(), |distance| conditions::settle(root, path, distance));
        let orders = (*path).indexorderbycols.as_ref().map_or(0, |list| list.length);
        let order_column = (orders > 0).then(|| (*(*(*path).indexorderbycols).elements).int_value);
        (*correlation, *pages, *selectivity) = (0.0, f64::from(info.pages), 1.0);
        let can_order = orders == 1 && order_column.map(|column| column as usize) == distance;
        if !(can_order || orders == 0 && !used.is_empty()) {
            (*startup_cost, *total_cost) = (IMPOSSIBLE, IMPOSSIBLE);
            #[cfg(feature = "pg18")]
            {
                (*path).path.disabled_nodes = 2;
            }
            return;
        }
        let passing = |clauses: Vec<*mut IndexClause>, with_predicate: bool| {
            let mut quals = pg_sys::get_quals_from_indexclauses(list_of(clauses));
            if with_predicate {
                quals = pg_sys::add_predicate_to_index_quals((*path).indexinfo, quals);
            }
            let (number, join) = ((*info.rel).relid as i32, pg_sys::JoinType::JOIN_INNER);
            pg_sys::clauselist_selectivity(root, quals, number, join, std::ptr::null_mut())
        };
        let those = |wanted: &dyn Fn(usize, Use) -> bool| -> Vec<_> {
            let found =
                used.iter().filter(|(clause, what)| wanted((**clause).indexcol as usize, *what));
            found.map(|(clause, _)| *clause).collect()
        };
        *selectivity = passing(those(&|_, _| true), true);

        // Leading tenant columns whose values are named choose the buckets. The others are filters.
        let names = |column| !those(&|at, what| at == column && what == Use::Values).is_empty();
        let named = (0..distance.unwrap_or(0)).take_while(|column| names(*column)).count();
        let thresholds = those(&|_, what| what == Use::Threshold);
        let filters = those(&|at, what| at >= named && what != Use::Threshold);
        let (has_threshold, has_filter) = (!thresholds.is_empty(), !filters.is_empty());
        let (tenant, filtered) =
            (passing(those(&|at, _| at < named), false), passing(filters, false));

        let (recalls, store) = open(info);
        let recall = if has_threshold { recalls.radius } else { recalls.order };
        let is_search = has_threshold || orders > 0;
        let rows = tenant * info.tuples;
        // A damaged index is reported by the scan that uses it, not by every plan.
        let work = store.as_ref().and_then(|(_, store)| {
            store.index().work(rows, recall, filtered, named == distance.unwrap_or(0)).ok()
        });
        store.inspect(|(index, _)| pg_sys::index_close(*index, pg_sys::NoLock as i32));
        let Work { tables, buckets, probed } = work.unwrap_or_else(|| Work::typical(rows, recall));
        let probed = match (is_search, has_threshold) {
            (false, _) => 1.0,
            (true, false) => probed,
            (true, true) => probed.max(passing(thresholds, false)),
        };

        let (mut random_cost, mut page_cost) = (0.0, 0.0);
        pg_sys::get_tablespace_page_costs(info.reltablespace, &mut random_cost, &mut page_cost);
        let per_page = if is_search && recall < 1.0 { PROBED_PAGE } else { SWEPT_PAGE };
        let reading = *pages * tenant / tables * per_page * page_cost
            + rows * SKETCHED_ROW * pg_sys::cpu_operator_cost;
        let testing = if has_filter { buckets * TESTED_BUCKET * random_cost } else { 0.0 };
        // A rerank code costs about as much as sixteen sketches.
        let passed = (16.0 * filtered).min(1.0);
        // All the probing comes before the first row.
        *startup_cost = probed * (testing + passed * reading)
            + if is_search { 0.0 } else { DESCENT * random_cost };
        let per_row = pg_sys::cpu_index_tuple_cost + f64::from(orders) * CHECKED_ROW * page_cost;
        *total_cost = *startup_cost + *selectivity * (*info.rel).tuples * per_row;
    }
}

/// The index's recalls and, unless it is hypothetical, the index itself, which must be closed.
unsafe fn open(info: &IndexOptInfo) -> (Recalls, Option<(pg_sys::Relation, Buffers)>) {
    // SAFETY: the planner has the index locked.
    unsafe {
        let index =
            (!info.hypothetical).then(|| pg_sys::index_open(info.indexoid, pg_sys::NoLock as i32));
        (options::recalls(index), index.map(|index| (index, Buffers::new(index))))
    }
}
