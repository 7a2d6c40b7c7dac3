//! Recognises an ORDER BY that puts the nearest rows first without being a bare distance operator,
//! such as `1 - (v <=> q) DESC`.
//!
//! The planner is shown the bare operator in its place while it makes index paths. Those that take
//! it are then marked as giving the order that the query asked for.

use super::indexes::Indexes;
use crate::index::clauses::arithmetic::{Operation, is_monotone, rises};
use crate::index::clauses::formula::{Author, Formula};
use crate::index::clauses::nodes::{constant_number, list_of, members, operator_call};
use crate::index::null_order::NullOrder;
use lsh_core::ValueKind;
use pgrx::pg_sys::{self, EquivalenceClass, EquivalenceMember, IndexPath, List, Node, NodeTag};
use pgrx::pg_sys::{PathKey, PlannerInfo, RelOptInfo};
use pgrx::{PgBox, is_a};

/// The query's first sort key, where that puts the rows in rising order of a distance.
pub struct NearestFirst {
    key: *mut PathKey,
    expression: *mut Node,
    formula: Formula,
}

/// A key that stands in for the query's own.
pub struct StandIn {
    own: *mut PathKey,
    key: *mut PathKey,
    null_order: NullOrder,
}

#[cfg(not(feature = "pg18"))]
fn ascends(key: &PathKey) -> bool {
    key.pk_strategy == pg_sys::BTLessStrategyNumber as i32
}

#[cfg(feature = "pg18")]
fn ascends(key: &PathKey) -> bool {
    key.pk_cmptype == pg_sys::CompareType::COMPARE_LT
}

impl NearestFirst {
    pub unsafe fn of(root: *mut PlannerInfo) -> Option<Self> {
        // SAFETY: the lists are the planner's, of sort keys and of their classes' members.
        unsafe {
            let key = pg_sys::list_nth((*root).query_pathkeys.as_ref()?, 0).cast::<PathKey>();
            let class = Some(&*(*key).pk_eclass).filter(|class| !class.ec_has_volatile)?;
            members::<EquivalenceMember>(class.ec_members).into_iter().find_map(|member| {
                // No index orders the nullable side of a join, whose columns may have no form in a child.
                #[cfg(not(feature = "pg15"))]
                if pg_sys::bms_overlap((*member).em_relids, (*root).outer_join_rels) {
                    return None;
                }
                let expression =
                    Some(&*member).filter(|member| !member.em_is_child)?.em_expr.cast();
                let formula = Formula::of(expression)?;
                let is_nearest_first = direction(&formula)? == ascends(&*key);
                is_nearest_first.then_some(Self { key, expression, formula })
            })
        }
    }

    /// Whether the query wants only the rows that are nearest by this very distance. A scan in that
    /// order does no more work for a wider threshold, while any other plan may do far more.
    pub unsafe fn is_limited_by(root: *mut PlannerInfo, operands: [*mut Node; 2]) -> bool {
        // SAFETY: the operands are expressions, and a variable's number indexes the relations.
        unsafe {
            let Some(order) = Self::of(root).filter(|_| (*root).tuple_fraction > 0.0) else {
                return false;
            };
            let (mut number, both) = (0, pg_sys::pull_varnos(root, list_of(operands).cast()));
            if !pg_sys::bms_get_singleton_member(both, &mut number) {
                return false;
            }
            let keys =
                order.formula.distance.operands.map(|key| in_terms_of(root, number as u32, key));
            let is_key =
                |node: *mut Node| keys.iter().any(|key| pg_sys::equal(key.cast(), node.cast()));
            operands.into_iter().any(|node| pg_sys::contain_var_clause(node) && is_key(node))
        }
    }

    /// The key's formula, in the columns of `rel`.
    pub unsafe fn formula_for(
        &self,
        root: *mut PlannerInfo,
        rel: *mut RelOptInfo,
    ) -> Option<Formula> {
        // SAFETY: the expression is the query's.
        unsafe { Formula::of(in_terms_of(root, (*rel).relid, self.expression)) }
    }

    /// `None` where the planner matches the order by itself, or no index of `rel` gives it.
    pub unsafe fn stand_in(
        &self,
        root: *mut PlannerInfo,
        rel: *mut RelOptInfo,
        indexes: &Indexes,
    ) -> Option<StandIn> {
        // SAFETY: the nodes are the planner's. The new ones have all that matching an index reads.
        unsafe {
            let own = &*self.key;
            let null_order =
                NullOrder { nulls_first: own.pk_nulls_first, nan_first: !ascends(own) };
            let is_bare = self.formula.steps.is_empty() && is_a(self.expression, NodeTag::T_OpExpr);
            // An index scan's order is one of floats, and of the operator's own two types.
            let is_usual = is_bare && null_order == NullOrder::default();
            let on_bits = self.formula.distance.metric.compares(ValueKind::Bits);
            if is_usual && !on_bits || self.formula.distance.author == Author::Postgres {
                return None;
            }
            let formula = self.formula_for(root, rel)?;
            let served = indexes.serving(&formula.distance)?;
            if is_usual && served.is_as_written(self.expression, served.operator, &formula.distance)
            {
                return None;
            }
            let sorts_floats = pg_sys::get_op_opfamily_sortfamily(served.operator, served.family);
            (sorts_floats == own.pk_opfamily).then_some(())?;

            let mut member = PgBox::<EquivalenceMember>::alloc_node(NodeTag::T_EquivalenceMember);
            let operands = [served.key, served.centre];
            member.em_expr = operator_call(served.operator, pg_sys::FLOAT8OID, operands).cast();
            member.em_relids = pg_sys::pull_varnos(root, member.em_expr.cast());
            member.em_datatype = pg_sys::FLOAT8OID;
            let mut class = PgBox::<EquivalenceClass>::alloc_node(NodeTag::T_EquivalenceClass);
            (class.ec_relids, class.ec_members) = (member.em_relids, list_of([member.into_pg()]));
            let mut key = PgBox::<PathKey>::alloc_node(NodeTag::T_PathKey);
            (key.pk_eclass, key.pk_opfamily) = (class.into_pg(), own.pk_opfamily);
            #[cfg(not(feature = "pg18"))]
            {
                key.pk_strategy = pg_sys::BTLessStrategyNumber as i32;
            }
            #[cfg(feature = "pg18")]
            {
                key.pk_cmptype = pg_sys::CompareType::COMPARE_LT;
            }
            Some(StandIn { own: self.key, key: key.into_pg(), null_order })
        }
    }
}

impl StandIn {
    /// The query's sort keys, with this one first.
    pub unsafe fn keys(&self, root: *mut PlannerInfo) -> *mut List {
        // SAFETY: the list is one of sort keys.
        let keys = unsafe { members::<PathKey>((*root).query_pathkeys) };
        list_of([self.key].into_iter().chain(keys.into_iter().skip(1)))
    }

    /// Gives a path that was made for this key the query's own. False if it cannot have it.
    pub unsafe fn restore(&self, path: *mut IndexPath) -> bool {
        // SAFETY: a path that has the key has an operator for it.
        unsafe {
            let path = &mut *path;
            match members::<PathKey>(path.path.pathkeys)[..] {
                [] => return true,
                [_] => {}
                _ => return false,
            }
            path.indexorderbys = pg_sys::copyObjectImpl(path.indexorderbys.cast()).cast();
            (*pg_sys::list_nth(path.indexorderbys, 0).cast::<pg_sys::OpExpr>()).inputcollid =
                self.null_order.collation();
            path.path.pathkeys = list_of([self.own]);
            true
        }
    }
}

/// Whether the formula rises with its distance, if it keeps one direction whatever its parameters.
unsafe fn direction(formula: &Formula) -> Option<bool> {
    use Operation::{Add, DivideInto, Ln, Power, Sqrt, Subtract, SubtractFrom};
    // SAFETY: the formula holds expressions.
    unsafe {
        // A term that is not known keeps the direction, but may move a later step across its pole.
        let mut unknown = formula.steps.iter().skip_while(|step| constant_number(step.1).is_some());
        let is_safe = unknown.all(|&(operation, operand)| match operation {
            Add | Subtract | SubtractFrom => true,
            DivideInto | Power | Sqrt | Ln => false,
            _ => constant_number(operand).is_some(),
        });
        let steps = formula.likely_steps();
        (is_safe && is_monotone(formula.distance.metric, &steps)).then(|| rises(&steps))
    }
}

/// An expression of the query, with the columns of relation `number` in place of those of its parents.
unsafe fn in_terms_of(root: *mut PlannerInfo, number: u32, node: *mut Node) -> *mut Node {
    // SAFETY: the array, if there is one, has a place for each relation.
    unsafe {
        let (links, mut chain, mut child) = ((*root).append_rel_array, Vec::new(), number);
        while !links.is_null() && !(*links.add(child as usize)).is_null() {
            chain.push(links.add(child as usize));
            child = (**links.add(child as usize)).parent_relid;
        }
        chain
            .into_iter()
            .rfold(node, |node, link| pg_sys::adjust_appendrel_attrs(root, node, 1, link))
    }
}
