//! Spares the executor the distance that an ordered scan has just computed.
//!
//! The plan's output holds the ORDER BY expression, selected or not, and working it out again means
//! detoasting the row's value again. So the output is compiled anew, with the distance `d` as
//! `coalesce(known, d)`. `known` is the value that a domain's constraint would test: the expression
//! context has room for one, and nothing else in a scan's output reads it from there.

use super::clauses::nodes::{list_of, members};
use pgrx::pg_sys::{self, IndexScanState, Node, NodeTag, OpExpr};
use pgrx::{PgBox, is_a, pg_guard};
use std::ffi::c_void;

/// # Safety
/// `node` is an ordered scan that has been started and has yet to run. The current memory context
/// is its plan's.
pub unsafe fn prepare(node: *mut IndexScanState) {
    // SAFETY: the caller's promise. The plan itself is not changed: the mutator copies it.
    unsafe {
        let state = &raw mut (*node).ss.ps;
        let plan = &*(*state).plan.cast::<pg_sys::IndexScan>();
        let output = plan.scan.plan.targetlist.cast();
        let [distance] = members::<Node>(plan.indexorderbyorig)[..] else { return };
        // A subplan, or code from the JIT, would be set up twice.
        if (*state).ps_ProjInfo.is_null()
            || !is_a(distance, NodeTag::T_OpExpr)
            || (*(*state).state).es_jit_flags != 0
            || pg_sys::contain_subplans(output)
        {
            return;
        }
        (*state).ps_ProjInfo = pg_sys::ExecBuildProjectionInfo(
            replace(output, distance.cast()).cast(),
            (*state).ps_ExprContext,
            (*state).ps_ResultTupleSlot,
            state,
            (*(*node).ss.ss_ScanTupleSlot).tts_tupleDescriptor,
        );
    }
}

/// Gives the distance of the row that the scan is about to return, if it knows it.
///
/// # Safety
/// `node` is running.
#[inline]
pub unsafe fn offer(node: *mut IndexScanState, distance: Option<f64>) {
    // SAFETY: the caller's promise.
    let context = unsafe { &mut *(*node).ss.ps.ps_ExprContext };
    context.domainValue_isNull = distance.is_none();
    context.domainValue_datum = distance.unwrap_or(0.0).to_bits().into();
}

#[pg_guard]
unsafe extern "C-unwind" fn replace(node: *mut Node, distance: *mut c_void) -> *mut Node {
    // SAFETY: `distance` is an operator, and the tag gives the other node's type. Collations are
    // not compared, since that of the scan's own copy says where NULLs go.
    unsafe {
        let (ours, theirs) = (&*distance.cast::<OpExpr>(), node.cast::<OpExpr>());
        if is_a(node, NodeTag::T_OpExpr)
            && (*theirs).opno == ours.opno
            && (*theirs).opresulttype == pg_sys::FLOAT8OID
            && pg_sys::equal((*theirs).args.cast(), ours.args.cast())
        {
            let mut known =
                PgBox::<pg_sys::CoerceToDomainValue>::alloc_node(NodeTag::T_CoerceToDomainValue);
            (known.typeId, known.typeMod) = (pg_sys::FLOAT8OID, -1);
            let mut either = PgBox::<pg_sys::CoalesceExpr>::alloc_node(NodeTag::T_CoalesceExpr);
            either.coalescetype = pg_sys::FLOAT8OID;
            either.args = list_of([known.into_pg().cast(), node]);
            return either.into_pg().cast();
        }
        let each: unsafe extern "C-unwind" fn(_, _) -> _ = replace;
        // These headers declare the callback without its arguments.
        #[cfg(feature = "pg15")]
        #[allow(clippy::missing_transmute_annotations)]
        return pg_sys::expression_tree_mutator(node, Some(std::mem::transmute(each)), distance);
        #[cfg(not(feature = "pg15"))]
        pg_sys::expression_tree_mutator_impl(node, Some(each), distance)
    }
}
