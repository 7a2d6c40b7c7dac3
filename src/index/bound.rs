//! Finds the clauses of a plan's filter that bound the distance which the scan is ordered by.
//!
//! The scan ends once it is past them. They stay in the filter, in their place after any policy,
//! and only their constants are evaluated here, so no hidden row is shown to anything.

use super::clauses::arithmetic::Step;
use super::clauses::comparison::Comparison;
use super::clauses::formula::Distance;
use super::clauses::nodes::{members, number};
use crate::types::{Kind, Value};
use lsh_core::Point;
use pgrx::pg_sys::{self, Datum, ExprState, IndexScanState, Node, NodeTag, Oid};

/// The rows that a scan needs to return.
#[derive(Clone, Copy)]
pub struct Bound {
    pub radius: f64,
    /// Whether those at a NaN distance are among them.
    pub holds_nan: bool,
}

impl Bound {
    pub fn and(self, other: Self) -> Self {
        Self { radius: self.radius.min(other.radius), holds_nan: self.holds_nan && other.holds_nan }
    }
}

/// An expression that has one value throughout a scan.
struct Operand {
    node: *mut Node,
    type_oid: Oid,
    /// Null for a constant.
    compiled: *mut ExprState,
}

struct Clause {
    comparison: Comparison,
    /// `None` if it is written as the ORDER BY argument is. Two parameters may still be equal.
    centre: Option<Operand>,
    /// The threshold, then the operand of each step.
    numbers: Vec<Operand>,
}

pub struct Bounds {
    node: *mut IndexScanState,
    clauses: Vec<Clause>,
}

impl Bounds {
    /// # Safety
    /// `node` is a running ordered scan. It and the current memory context outlive the result.
    pub unsafe fn of(node: *mut IndexScanState) -> Self {
        // SAFETY: the caller's promise. The index's key is the left operand of the order.
        unsafe {
            let plan = &*(*node).ss.ps.plan.cast::<pg_sys::IndexScan>();
            let clause = |clause| {
                let comparison = Comparison::of(clause)?;
                let order = Distance::of(pg_sys::list_nth(plan.indexorderbyorig, 0).cast())?;
                let centre = comparison.formula.distance.centre_if_like(&order)?;
                let is_same = pg_sys::equal(centre.cast(), order.operands[1].cast());
                let centre = if is_same { None } else { Some(Operand::of(centre, node)?) };
                let numbers = comparison.numbers().map(|number| Operand::of(number, node));
                Some(Clause { centre, numbers: numbers.collect::<Option<_>>()?, comparison })
            };
            Self {
                node,
                clauses: members(plan.scan.plan.qual).into_iter().filter_map(clause).collect(),
            }
        }
    }

    /// The tightest bound around `query`, with the parameters as they are now.
    ///
    /// # Safety
    /// The node is waiting for its first row.
    pub unsafe fn around(&self, query: Point) -> Option<Bound> {
        // SAFETY: the caller's promise. Each datum has its operand's type, and is not kept.
        let bound = |clause: &Clause| unsafe {
            let nothing = Bound { radius: f64::NEG_INFINITY, holds_nan: false };
            if let Some(centre) = &clause.centre {
                let Some(datum) = centre.value(self.node) else { return Some(nothing) };
                let centre = Value::try_from_datum(Kind::of(centre.type_oid)?, datum).ok()?;
                (centre.point() == query).then_some(())?;
            }
            let numbers =
                clause.numbers.iter().map(|x| Some(number(x.type_oid, x.value(self.node)?)));
            let Some(numbers) = numbers.collect::<Option<Vec<_>>>() else { return Some(nothing) };
            let Comparison { formula, test, .. } = &clause.comparison;
            let steps: Vec<Step> = formula.with_operands(numbers[1..].iter().copied());
            let radius = test.radius(formula.distance.metric, &steps, numbers[0]);
            let holds_nan = test.passes(f64::NAN, numbers[0]);
            (radius < f64::INFINITY).then_some(Bound { radius, holds_nan })
        };
        self.clauses.iter().filter_map(bound).reduce(Bound::and)
    }
}

impl Operand {
    unsafe fn of(node: *mut Node, scan: *mut IndexScanState) -> Option<Self> {
        // SAFETY: the node is an expression of the scan's plan.
        unsafe {
            let compiled = if pgrx::is_a(node, NodeTag::T_Const) {
                std::ptr::null_mut()
            } else if pg_sys::contain_var_clause(node)
                || pg_sys::contain_subplans(node)
                || pg_sys::contain_volatile_functions(node)
            {
                return None;
            } else {
                pg_sys::ExecInitExpr(node.cast(), scan.cast())
            };
            Some(Self { node, type_oid: pg_sys::getBaseType(pg_sys::exprType(node)), compiled })
        }
    }

    /// `None` for NULL. The value lasts until the filter is next applied.
    unsafe fn value(&self, scan: *mut IndexScanState) -> Option<Datum> {
        // SAFETY: the node is a constant unless it was compiled for this scan.
        unsafe {
            if self.compiled.is_null() {
                let constant = &*self.node.cast::<pg_sys::Const>();
                return (!constant.constisnull).then_some(constant.constvalue);
            }
            let (context, mut null) = ((*scan).ss.ps.ps_ExprContext, false);
            let datum = pg_sys::ExecEvalExprSwitchContext(self.compiled, context, &mut null);
            (!null).then_some(datum)
        }
    }
}
