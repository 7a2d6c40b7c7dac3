//! Has the planner make index paths as if the query also held the implied threshold clauses, and
//! were ordered by a bare distance.

use super::early_end;
use super::implied::{Deriver, Spellings};
use super::indexes::Indexes;
use super::order::StandIn;
use crate::index::clauses::nodes::{list_of, members};
use pgrx::pg_sys::{self, IndexOptInfo, IndexPath, List, Node, NodeTag, ParamPathInfo, Path};
use pgrx::pg_sys::{PlannerInfo, RelOptInfo, RestrictInfo};
use std::ptr::null_mut;

/// Makes the relation's index paths again.
pub unsafe fn remake(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    indexes: &Indexes,
    order: Option<StandIn>,
) {
    // SAFETY: the list is the planner's own, and is put back as it was.
    unsafe {
        drop_index_paths(root, rel);
        if !(*root).query_pathkeys.is_null() {
            add_ordered(root, rel, indexes, order);
        }
        // With no sort keys, no path is ordered by a distance.
        let keys = std::mem::replace(&mut (*root).query_pathkeys, null_mut());
        add_with(
            root,
            rel,
            indexes,
            implied(rel, &Deriver { root, indexes, spellings: Spellings::All }),
        );
        (*root).query_pathkeys = keys;
    }
}

/// An index condition makes an ordered scan exact, so arithmetic on a distance does not become one
/// here. It only tells the scan where to end, which the scan reads from its filter.
unsafe fn add_ordered(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    indexes: &Indexes,
    order: Option<StandIn>,
) {
    // SAFETY: the lists and indexes are the planner's own, and each is put back as it was.
    unsafe {
        let implied = implied(rel, &Deriver { root, indexes, spellings: Spellings::Plain });
        let (own_keys, earlier) = ((*root).query_pathkeys, (*rel).pathlist);
        // Another kind of index would not know where a stand-in puts NULL and NaN.
        let mut rivals = members::<IndexOptInfo>((*rel).indexlist);
        rivals.retain(|index| {
            order.is_some() && (**index).amcanorderbyop && !indexes.all.contains(index)
        });

        rivals.iter().for_each(|&index| (*index).amcanorderbyop = false);
        (*root).query_pathkeys = order.as_ref().map_or(own_keys, |order| order.keys(root));
        (*rel).pathlist = null_mut();
        add_with(root, rel, indexes, implied);
        let made = members::<Path>((*rel).pathlist);
        ((*root).query_pathkeys, (*rel).pathlist) = (own_keys, earlier);
        rivals.iter().for_each(|&index| (*index).amcanorderbyop = true);

        for path in made {
            if let Some(scan) =
                pgrx::is_a(path.cast(), NodeTag::T_IndexPath).then(|| path.cast::<IndexPath>())
                && indexes.all.contains(&(*scan).indexinfo)
            {
                if order.as_ref().is_some_and(|order| !order.restore(scan)) {
                    continue;
                }
                early_end::discount(root, scan, implied[0]);
            }
            pg_sys::add_path(rel, path);
        }
    }
}

/// The clauses that the relation's restrictions imply, and those that its joins do.
unsafe fn implied(rel: *mut RelOptInfo, deriver: &Deriver) -> [*mut List; 2] {
    // SAFETY: both are lists of clauses.
    unsafe { [(*rel).baserestrictinfo, (*rel).joininfo].map(|list| implied_by(deriver, list)) }
}

/// The implied clauses are in the relation's lists only for the length of this call. Afterwards
/// they are known only to the paths that took them as index conditions.
unsafe fn add_with(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    indexes: &Indexes,
    [restrictions, joins]: [*mut List; 2],
) {
    // SAFETY: the lists are the relation's own, and each is put back as it was.
    unsafe {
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
unsafe fn drop_index_paths(root: *mut PlannerInfo, rel: *mut RelOptInfo) {
    // SAFETY: nothing points to the relation's paths yet but its two lists.
    unsafe {
        let lists = [&raw mut (*rel).pathlist, &raw mut (*rel).partial_pathlist];
        let [whole, partial] = lists.map(|list| {
            let mut paths = members::<Path>(list.replace(null_mut()));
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

unsafe fn implied_by(deriver: &Deriver, clauses: *mut List) -> *mut List {
    // SAFETY: the list is one of clauses.
    unsafe {
        let clauses = members::<RestrictInfo>(clauses).into_iter();
        list_of(clauses.filter_map(|clause| {
            Some(stand_in(deriver.root, &*clause, deriver.weaken((*clause).clause.cast())?))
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
