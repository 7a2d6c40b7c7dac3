//! What a scan of an `lsh` index costs.

use super::options::{self, Recalls};
use super::store::Buffers;
use lsh_core::lsh::{Family, Spec};
use pgrx::pg_guard;
use pgrx::pg_sys::{self, Cost, IndexPath, PlannerInfo};

/// Beyond every path that is merely disabled.
const IMPOSSIBLE: Cost = 1e30;
/// An index page is packed and mostly cached, and a probe reads only part of a bucket's pages.
const SWEPT_PAGE: f64 = 0.5;
const PROBED_PAGE: f64 = 0.02;
/// One row through the filter, in `cpu_operator_cost`.
const FILTERED_ROW: f64 = 0.25;
/// The scan's own fetch of a row that it puts in order, in `seq_page_cost`.
const CHECKED_ROW: f64 = 0.5;
const ROWS_PER_BUCKET: f64 = 400.0;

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
        let orders = (*path).indexorderbys.as_ref().map_or(0, |list| list.length);
        let has_condition = !(*path).indexclauses.is_null();
        (*correlation, *pages, *selectivity) = (0.0, f64::from(info.pages), 1.0);
        if orders > 1 || (orders == 0 && !has_condition) {
            (*startup_cost, *total_cost) = (IMPOSSIBLE, IMPOSSIBLE);
            #[cfg(feature = "pg18")]
            {
                (*path).path.disabled_nodes = 2;
            }
            return;
        }
        let conditions = pg_sys::get_quals_from_indexclauses((*path).indexclauses);
        let conditions = pg_sys::add_predicate_to_index_quals((*path).indexinfo, conditions);
        let (number, join) = ((*info.rel).relid as i32, pg_sys::JoinType::JOIN_INNER);
        *selectivity =
            pg_sys::clauselist_selectivity(root, conditions, number, join, std::ptr::null_mut());

        let (recalls, spec) = describe(info);
        let recall = if has_condition { recalls.radius } else { recalls.order };
        let family = spec.map_or(Family::Voronoi, |spec| spec.family());
        let table_pages = *pages / spec.map_or(1.0, |spec| spec.tables() as f64);
        let matching = *selectivity * (*info.rel).tuples;
        let least_share = if has_condition { *selectivity } else { 0.0 };
        let share = share_read(family, recall, info.tuples).max(least_share);

        let mut page_cost = 0.0;
        pg_sys::get_tablespace_page_costs(info.reltablespace, std::ptr::null_mut(), &mut page_cost);
        let per_page = page_cost * if recall < 1.0 { PROBED_PAGE } else { SWEPT_PAGE };
        // All the probing comes before the first row.
        *startup_cost = share
            * (table_pages * per_page + info.tuples * FILTERED_ROW * pg_sys::cpu_operator_cost);
        let per_row = pg_sys::cpu_index_tuple_cost + f64::from(orders) * CHECKED_ROW * page_cost;
        *total_cost = *startup_cost + matching * per_row;
    }
}

/// The index's recalls and its hashes, as far as it has them.
unsafe fn describe(info: &pg_sys::IndexOptInfo) -> (Recalls, Option<Spec>) {
    // SAFETY: the planner has the index locked.
    unsafe {
        if info.hypothetical {
            return (options::recalls(None), None);
        }
        let index = pg_sys::index_open(info.indexoid, pg_sys::NoLock as i32);
        let recalls = options::recalls(Some(index));
        // A damaged index is reported by the scan that uses it, not by every plan.
        let spec = Buffers::new(index).index().summary().ok().and_then(|summary| summary.spec);
        pg_sys::index_close(index, pg_sys::NoLock as i32);
        (recalls, spec)
    }
}

/// The share of one table that a search reads. The buckets probed grow about as the square root of
/// their number.
fn share_read(family: Family, recall: f64, rows: f64) -> f64 {
    let of_buckets = (ROWS_PER_BUCKET / rows.max(1.0)).sqrt();
    match family {
        Family::Voronoi if recall < 1.0 => of_buckets * -(1.0 - recall).ln() / 3.0,
        // Disjoint bits make small radii exact.
        Family::BitSampling => 4.0 * of_buckets,
        _ if recall < 1.0 => 8.0 * of_buckets,
        _ => 1.0,
    }
    .min(1.0)
}
