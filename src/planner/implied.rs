//! Derives from a comparison the threshold clause that an index can match.
//!
//! The comparison stays in the plan as a filter, so the derived clause need only be true wherever
//! the comparison is.

use super::comparison::{Comparison, Test};
use super::nodes::{call, float, junction, list_of, members};
use super::symbols::Role;
use crate::index::threshold_strategy;
use lsh_core::Metric;
use pgrx::is_a;
use pgrx::pg_sys::{self, Const, Datum, IndexOptInfo, InvalidOid, Node, NodeTag, Oid};
use pgrx::pg_sys::{PlannerInfo, RelOptInfo, SysCacheIdentifier as Cache};

/// A relation's `lsh` indexes, and what is needed to write a clause for them.
pub struct Indexes {
    pub all: Vec<*mut IndexOptInfo>,
    ball_type: Oid,
    bounding_ball: Oid,
}

/// The `oid` column, which comes first, of the catalog row with these keys.
unsafe fn find(cache: Cache::Type, keys: [Datum; 3]) -> Oid {
    // SAFETY: the caller gives the keys that the cache has.
    unsafe { pg_sys::GetSysCacheOid(cache as i32, 1, keys[0], keys[1], keys[2], 0.into()) }
}

impl Indexes {
    pub unsafe fn of(rel: *mut RelOptInfo) -> Option<Self> {
        // SAFETY: catalog look-ups with keys of the right types; the tuple is read, then released.
        unsafe {
            let method = pg_sys::get_am_oid(c"lsh".as_ptr(), true);
            let mut all = members::<IndexOptInfo>((*rel).indexlist);
            all.retain(|index| (**index).relam == method);
            all.first()?;

            // The extension's objects are in the schema of its access method's handler.
            let tuple = pg_sys::SearchSysCache1(Cache::AMOID as i32, method.into()).as_mut()?;
            let handler =
                (*pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_am>(tuple)).amhandler;
            pg_sys::ReleaseSysCache(tuple);
            let schema = pg_sys::get_func_namespace(handler).into();

            let ball_type =
                find(Cache::TYPENAMENSP, [c"lshball".as_ptr().into(), schema, 0.into()]);
            let types =
                pg_sys::buildoidvector([pg_sys::ANYELEMENTOID, pg_sys::FLOAT8OID].as_ptr(), 2);
            let name = c"lsh_bounding_ball".as_ptr().into();
            let bounding_ball = find(Cache::PROCNAMEARGSNSP, [name, types.into(), schema]);
            (Role::of(bounding_ball)? == Role::Ball).then_some(Self {
                all,
                ball_type,
                bounding_ball,
            })
        }
    }

    /// The threshold operator of an index on `operand` under the comparison's distance.
    pub unsafe fn operator(&self, comparison: &Comparison, operand: *mut Node) -> Option<Oid> {
        // SAFETY: an `lsh` index has one key column.
        self.all.iter().find_map(|&index| unsafe {
            let (family, key, metric) =
                (*(*index).opfamily, *(*index).opcintype, comparison.metric);
            let member =
                |right, strategy| pg_sys::get_opfamily_member(family, key, right, strategy);
            let distance = member(key, metric as i16);
            let threshold = member(self.ball_type, threshold_strategy(metric));
            let serves = pg_sys::get_opcode(distance) == comparison.function
                && threshold != InvalidOid
                && pg_sys::match_index_to_operand(operand, 0, index);
            serves.then_some(threshold)
        })
    }

    /// The expression with a threshold in place of each comparison that an index serves, if any.
    pub unsafe fn weaken(&self, root: *mut PlannerInfo, node: *mut Node) -> Option<*mut Node> {
        // SAFETY: the arms of a junction are expressions.
        unsafe {
            let Some(junction) = junction(node) else {
                return self.threshold(root, &Comparison::of(node)?);
            };
            let arms = members::<Node>((*junction).args);
            let weaker: Vec<_> =
                arms.iter().map(|&arm| self.weaken(root, arm).unwrap_or(arm)).collect();
            (weaker != arms)
                .then(|| pg_sys::makeBoolExpr((*junction).boolop, list_of(weaker), -1).cast())
        }
    }

    /// Whether the centre and radius are stable and free of the indexed row is left to the planner,
    /// which asks that of every index condition.
    unsafe fn threshold(
        &self,
        root: *mut PlannerInfo,
        comparison: &Comparison,
    ) -> Option<*mut Node> {
        if !comparison.test.bounds_above() {
            return None;
        }
        let [a, b] = comparison.operands;
        // SAFETY: the nodes are built from expressions of the types that they take.
        [(a, b), (b, a)].into_iter().find_map(|(key, centre)| unsafe {
            let operator = self.operator(comparison, key)?;
            let ball = call(self.bounding_ball, self.ball_type, &[centre, radius(comparison)]);
            // A ball cannot be made around an empty `bytea`, say, but then neither can a distance.
            let ball = pg_sys::eval_const_expressions(root, ball);
            let (key, ball, none) = (key.cast(), ball.cast(), InvalidOid);
            let clause =
                pg_sys::make_opclause(operator, pg_sys::BOOLOID, false, key, ball, none, none);
            pg_sys::set_opfuncid(clause.cast());
            Some(clause.cast())
        })
    }
}

/// The radius as a `float8`. Hamming distances are whole, so `< 9` searches only as far as 8.
unsafe fn radius(comparison: &Comparison) -> *mut Node {
    let radius = comparison.radius;
    // SAFETY: the radius is an expression, and the tag gives its type.
    unsafe {
        let type_oid = pg_sys::exprType(radius);
        let tighten = comparison.metric == Metric::Hamming && comparison.test == Test::Below;
        match is_a(radius, NodeTag::T_Const).then(|| &*radius.cast::<Const>()) {
            Some(constant) if tighten && !constant.constisnull => {
                let whole = (float(type_oid, constant.constvalue).ceil() - 1.0).to_bits().into();
                pg_sys::makeConst(pg_sys::FLOAT8OID, -1, InvalidOid, 8, whole, false, true).cast()
            }
            _ if pg_sys::getBaseType(type_oid) == pg_sys::FLOAT4OID => {
                call(pg_sys::F_FLOAT8_FLOAT4.into(), pg_sys::FLOAT8OID, &[radius])
            }
            _ => radius,
        }
    }
}
