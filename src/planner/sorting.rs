//! Charges for pgvector's distances in a plan that would sort by them.
//!
//! pgvector declares the cost of an addition. A btree and a sort would then look cheaper than a
//! filtered `lsh` scan even where each row has to be fetched from TOAST.

use super::cost;
use super::indexes::Indexes;
use super::order::NearestFirst;
use crate::index::clauses::formula::Author;
use crate::index::clauses::nodes::members;
use pgrx::pg_sys::{Path, PlannerInfo, RelOptInfo};

/// It applies only beside an index of several columns, which is the one that vies with a btree.
pub unsafe fn charge(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    indexes: &Indexes,
    order: &NearestFirst,
) -> Option<()> {
    // SAFETY: the indexes and paths are the relation's.
    unsafe {
        indexes.all.iter().any(|index| (**index).nkeycolumns > 1).then_some(())?;
        let distance = order.formula_for(root, rel)?.distance;
        (distance.author == Author::Pgvector).then_some(())?;
        indexes.serving(&distance)?;
        let each = cost::of_distance(distance.operands)?;
        for path in [members::<Path>((*rel).pathlist), members((*rel).partial_pathlist)].concat() {
            (*path).total_cost += (*path).rows * each;
        }
        Some(())
    }
}
