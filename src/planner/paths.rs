//! Has the planner make index paths as if the query also held the implied threshold clauses.

use super::implied::Indexes;
use super::nodes::{list_of, members};
use pgrx::pg_sys::{self, List, Node, NodeTag, ParamPathInfo, Path};
use pgrx::pg_sys::{PlannerInfo, RelOptInfo, RestrictInfo};

/// The implied clauses are in the relation's lists only for the length of this call. Afterwards
/// they are known only to the paths that took them as index conditions.
pub unsafe fn add_implied(root: *mut PlannerInfo, rel: *mut RelOptInfo, indexes: &Indexes) {
    // SAFETY: the lists are the relation's own, and each is put back as it was.
    unsafe {
        let restrictions = implied_by(root, (*rel).baserestrictinfo, indexes);
        let joins = implied_by(root, (*rel).joininfo, indexes);
        if restrictions.is_null() && joins.is_null() {
            return;
        }

        drop_index_paths(root, rel);
        let mut lists = vec![
            (&raw mut (*rel).baserestrictinfo, restrictions),
            (&raw mut (*rel).joininfo, joins),
        ];
        lists.extend(indexes.all.iter().map(|&i| (&raw mut (*i).indrestrictinfo, restrictions)));
        for (list, extra) in &mut lists {
            *extra = list.replace(pg_sys::list_concat_copy(**list, *extra));
        }
        pg_sys::create_index_paths(root, rel);
        for (list, original) in lists {
            *list = original;
        }
        for info in members::<ParamPathInfo>((*rel).ppilist) {
            (*info).ppi_clauses = pg_sys::list_difference_ptr((*info).ppi_clauses, joins);
        }
    }
}

/// Drops the paths that are about to be made again, and costs sequential scans anew.
///
/// An ordered scan that does not know the radius would read on to the end of the index.
unsafe fn drop_index_paths(root: *mut PlannerInfo, rel: *mut RelOptInfo) {
    // SAFETY: nothing points to the relation's paths yet but its two lists.
    unsafe {
        let lists = [&raw mut (*rel).pathlist, &raw mut (*rel).partial_pathlist];
        let [whole, partial] = lists.map(|list| {
            let mut paths = members::<Path>(list.replace(std::ptr::null_mut()));
            paths.retain(|&path| {
                !matches!((*path).type_, NodeTag::T_IndexPath | NodeTag::T_BitmapHeapPath)
            });
            for &path in paths.iter().filter(|&&path| (*path).pathtype == NodeTag::T_SeqScan) {
                pg_sys::cost_seqscan(path, root, rel, (*path).param_info);
            }
            paths
        });
        whole.into_iter().for_each(|path| pg_sys::add_path(rel, path));
        partial.into_iter().for_each(|path| pg_sys::add_partial_path(rel, path));
    }
}

unsafe fn implied_by(root: *mut PlannerInfo, clauses: *mut List, indexes: &Indexes) -> *mut List {
    // SAFETY: the list is one of clauses.
    unsafe {
        let clauses = members::<RestrictInfo>(clauses).into_iter();
        list_of(clauses.filter_map(|clause| {
            Some(stand_in(root, &*clause, indexes.weaken(root, (*clause).clause.cast())?))
        }))
    }
}

/// A clause that may be applied just where `original` may.
///
/// It keeps the security level, so under row security it is no index condition unless it could be
/// applied first.
unsafe fn stand_in(
    root: *mut PlannerInfo,
    original: &RestrictInfo,
    expression: *mut Node,
) -> *mut RestrictInfo {
    // SAFETY: all but the expression comes from a clause that the planner made.
    unsafe {
        #[cfg(feature = "pg15")]
        let clause = pg_sys::make_restrictinfo(
            root,
            expression.cast(),
            original.is_pushed_down,
            original.outerjoin_delayed,
            original.pseudoconstant,
            original.security_level,
            original.required_relids,
            original.outer_relids,
            original.nullable_relids,
        );
        #[cfg(not(feature = "pg15"))]
        let clause = {
            let clause = pg_sys::make_restrictinfo(
                root,
                expression.cast(),
                original.is_pushed_down,
                original.has_clone,
                original.is_clone,
                original.pseudoconstant,
                original.security_level,
                original.required_relids,
                original.incompatible_relids,
                original.outer_relids,
            );
            (*clause).rinfo_serial = original.rinfo_serial;
            clause
        };
        (*clause).norm_selec = original.norm_selec;
        clause
    }
}
