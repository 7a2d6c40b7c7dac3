//! Finds the sketches of a join's columns, in a table or in each partition that a query reads.

use super::clauses::{Equality, Equijoin};
use super::{bare, column_number, members};
use crate::stats::meta::{Meta, Sketch};
use crate::stats::pages::Pages;
use crate::stats::rights::may_select;
use crate::stats::{NO_LOCK, is_lsh_stats, page_count};
use pgrx::pg_sys::{self, AppendRelInfo, IndexOptInfo, Node, Oid, PlannerInfo, RelOptInfo};

/// A table of a query, all of whose partitions have an `lsh_stats` index.
pub struct Table {
    pub rel: *mut RelOptInfo,
    /// Those that pruning left. A plain table is its own.
    partitions: Vec<*mut RelOptInfo>,
}

/// One stored sketch of just the joined columns.
pub struct Candidate {
    pub index: Oid,
    pub meta: Meta,
    pub sketch: Sketch,
    /// The partition's rows as the planner has them, and as far as they are known.
    pub rows_planned: f64,
    pub rows_now: f64,
    /// For each column of the sketch's key: which equality compares it, and its class.
    key: Vec<(usize, u8)>,
}

/// For each table, a sketch of each partition.
pub type Sides<'a> = [Vec<&'a Candidate>; 2];

impl Table {
    pub unsafe fn of(root: *mut PlannerInfo, rel: *mut RelOptInfo) -> Option<Self> {
        let mut table = Self { rel, partitions: Vec::new() };
        // SAFETY: the nodes are the planner's.
        unsafe {
            let is_table = (*rel).reloptkind == pg_sys::RelOptKind::RELOPT_BASEREL
                && (*rel).rtekind == pg_sys::RTEKind::RTE_RELATION;
            (is_table && table.add_partitions(root, rel) && !table.partitions.is_empty())
                .then_some(table)
        }
    }

    /// Stops at the first partition that has rows and no index, and then returns false.
    unsafe fn add_partitions(&mut self, root: *mut PlannerInfo, rel: *mut RelOptInfo) -> bool {
        // SAFETY: the nodes are the planner's.
        unsafe {
            if pg_sys::is_dummy_rel(rel) {
                return true;
            }
            if entry(root, rel).inh {
                return members::<AppendRelInfo>((*root).append_rel_list)
                    .filter(|link| (**link).parent_relid == (*rel).relid)
                    .map(|link| *(*root).simple_rel_array.add((*link).child_relid as usize))
                    .all(|child| child.is_null() || self.add_partitions(root, child));
            }
            if indexes(rel).next().is_some() {
                self.partitions.push(rel);
                return true;
            }
            (*rel).tuples == 0.0 && (*rel).fdwroutine.is_null()
        }
    }

    /// The sketches that each partition has for its side of the join, if the user may use them.
    pub unsafe fn candidates(
        &self,
        root: *mut PlannerInfo,
        join: &Equijoin,
        side: usize,
    ) -> Option<Vec<Vec<Candidate>>> {
        let operands: Vec<_> = join.equalities.iter().map(|e| e.operands[side]).collect();
        // SAFETY: the nodes are the planner's.
        unsafe {
            // Under a view the rights are its owner's. A partition's own rights are never asked.
            let (entry, owner) = (entry(root, self.rel), (*self.rel).userid);
            let user = if owner == Oid::INVALID { pg_sys::GetUserId() } else { owner };
            let columns = operands.iter().map(|operand| column_number(*operand));
            if !entry.securityQuals.is_null() || !may_select(user, entry.relid, columns) {
                return None;
            }
            let of_partition = |rel: &*mut RelOptInfo| {
                let operands: Vec<_> = operands.iter().map(|o| translate(root, *rel, *o)).collect();
                let found: Vec<_> =
                    indexes(*rel).filter_map(|i| sketches(i, join, &operands)).flatten().collect();
                (!found.is_empty()).then_some(found)
            };
            self.partitions.iter().map(of_partition).collect()
        }
    }
}

/// The most accurate sketches that can be combined: of one size, and with their keys made alike.
pub fn matching<'a>(left: &'a [Vec<Candidate>], right: &'a [Vec<Candidate>]) -> Option<Sides<'a>> {
    let like = |model: &'a Candidate| {
        let form = |c: &'a Candidate| (c.meta.epsilon, c.meta.delta, &c.key);
        let pick =
            |partition: &'a Vec<Candidate>| partition.iter().find(|c| form(c) == form(model));
        let [left, right] = [left, right].map(|side| side.iter().map(pick).collect::<Option<_>>());
        Some([left?, right?])
    };
    let epsilon = |sides: &Sides| sides[0][0].meta.epsilon;
    left[0].iter().filter_map(like).min_by(|a, b| epsilon(a).total_cmp(&epsilon(b)))
}

unsafe fn entry<'a>(root: *mut PlannerInfo, rel: *mut RelOptInfo) -> &'a pg_sys::RangeTblEntry {
    // SAFETY: every table of the query has an entry.
    unsafe { &**(*root).simple_rte_array.add((*rel).relid as usize) }
}

unsafe fn indexes(rel: *mut RelOptInfo) -> impl Iterator<Item = *mut IndexOptInfo> {
    // SAFETY: the nodes are the planner's.
    unsafe {
        members::<IndexOptInfo>((*rel).indexlist).filter(|index| {
            let index = &**index;
            is_lsh_stats(index.amcostestimate.map(|f| f as *const ()))
                && !index.hypothetical
                && index.pages > 0
        })
    }
}

/// An expression of a partitioned table, as one of a partition, whose columns may lie elsewhere.
unsafe fn translate(root: *mut PlannerInfo, rel: *mut RelOptInfo, node: *mut Node) -> *mut Node {
    // SAFETY: the nodes are the planner's, and each partition has a link to its parent.
    unsafe {
        if (*rel).reloptkind == pg_sys::RelOptKind::RELOPT_BASEREL {
            return node;
        }
        let mut link = *(*root).append_rel_array.add((*rel).relid as usize);
        let parent = *(*root).simple_rel_array.add((*link).parent_relid as usize);
        pg_sys::adjust_appendrel_attrs(root, translate(root, parent, node), 1, &mut link)
    }
}

/// The index's sketches, if its columns are just these operands. One that cannot be read has none:
/// no query should fail for want of an estimate.
unsafe fn sketches(
    info: *mut IndexOptInfo,
    join: &Equijoin,
    operands: &[*mut Node],
) -> Option<Vec<Candidate>> {
    // SAFETY: the planner has the index locked, and has seen that it has a page.
    unsafe {
        let (count, oid) = ((*info).ncolumns as usize, (*info).indexoid);
        if count != operands.len() {
            return None;
        }
        let equality_of = |column| {
            (0..count).find(|at| compares(info, column, &join.equalities[*at], operands[*at]))
        };
        let equalities: Vec<usize> = (0..count).map(equality_of).collect::<Option<_>>()?;
        if !(0..count).all(|at| equalities.contains(&at)) {
            return None;
        }
        let index = pg_sys::index_open(oid, NO_LOCK);
        let (meta, table) = (Pages::of(index).known_meta(), (*(*index).rd_index).indrelid);
        pg_sys::index_close(index, NO_LOCK);
        let (meta, rows_planned) = (meta.ok()?, (*(*info).rel).tuples);
        let rows_now = rows_if_uncounted(table, &meta).unwrap_or(rows_planned);
        let candidate = |sketch: &Sketch| {
            let part = |column: usize| Some((*equalities.get(column)?, meta.classes[column]));
            let key = sketch.order[..count].iter().map(|c| part(usize::from(*c)));
            let key = key.collect::<Option<_>>()?;
            Some(Candidate { index: oid, meta, sketch: *sketch, rows_planned, rows_now, key })
        };
        meta.stored().map(candidate).collect()
    }
}

/// Until something counts a table's rows, as after a restore, the planner guesses them from the
/// types of its columns. That guess is no sign of growth, and the table's pages are.
unsafe fn rows_if_uncounted(table: Oid, meta: &Meta) -> Option<f64> {
    // SAFETY: the planner has the table locked, and it is closed after its last use.
    let pages = unsafe {
        let table = pg_sys::table_open(table, NO_LOCK);
        let class = &*(*table).rd_rel;
        let pages = (class.reltuples < 0.0 || class.relpages == 0).then(|| page_count(table));
        pg_sys::table_close(table, NO_LOCK);
        pages?
    };
    let rows = f64::from(pages) * meta.rows as f64 / meta.table_pages.max(1) as f64;
    (pages == 0 || meta.rows > 0).then_some(rows)
}

/// Whether an equality compares this column of the index, and counts as equal the values that the
/// sketch does. That fails for a `varchar` that is compared with a `char(n)`, for one.
unsafe fn compares(
    index: *mut IndexOptInfo,
    column: usize,
    equality: &Equality,
    operand: *mut Node,
) -> bool {
    // SAFETY: the nodes are the planner's, with an entry for each column of the index.
    unsafe {
        let is_operand = match *(*index).indexkeys.add(column) {
            0 => pg_sys::match_index_to_operand(operand, column as i32, index),
            number => number == i32::from(column_number(bare(operand))),
        };
        let Some(target) = members::<pg_sys::TargetEntry>((*index).indextlist).nth(column) else {
            return false;
        };
        let bytewise = |collation| {
            collation == Oid::INVALID || pg_sys::get_collation_isdeterministic(collation)
        };
        let collations = [equality.collation, *(*index).indexcollations.add(column)];
        is_operand
            && is_own_equality(pg_sys::exprType((*target).expr.cast()), equality.operator)
            && (collations[0] == collations[1] || collations.into_iter().all(bytewise))
    }
}

fn is_own_equality(type_oid: Oid, operator: Oid) -> bool {
    let families = pg_sys::TYPECACHE_BTREE_OPFAMILY | pg_sys::TYPECACHE_HASH_OPFAMILY;
    // SAFETY: catalog look-ups. Entries of the type cache last as long as the backend.
    unsafe {
        let entry = pg_sys::lookup_type_cache(pg_sys::getBaseType(type_oid), families as i32);
        let families = [(*entry).btree_opf, (*entry).hash_opf];
        families.into_iter().any(|family| pg_sys::op_in_opfamily(operator, family))
    }
}
