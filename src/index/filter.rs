//! Applies a plan's filter inside an ordered scan.
//!
//! A row that fails it then costs one fetch, and no detoasting or distance. It also takes no place
//! in the order, so it cannot make a row that passes come too late.

use pgrx::pg_guard;
use pgrx::pg_sys::{self, IndexScanState, Node, Oid, TupleTableSlot};
use std::ffi::c_void;

/// The filter of one index scan node. The executor still applies it to the rows that pass.
#[derive(Clone, Copy)]
pub struct Filter(*mut IndexScanState);

impl Filter {
    /// `None` unless the node has a filter that gives the same answer each time it is run.
    ///
    /// An index condition must be checked before the filter, which may leak what it is shown, so a
    /// scan that has one leaves both to the executor.
    ///
    /// # Safety
    /// `scan` is a running node, and outlives the result.
    pub unsafe fn of(scan: *mut IndexScanState) -> Option<Self> {
        // SAFETY: the caller's promise.
        unsafe {
            let clauses = (*(*scan).ss.ps.plan).qual.cast();
            let usable = !(*scan).ss.ps.qual.is_null()
                && (*scan).iss_NumScanKeys == 0
                && !pg_sys::contain_volatile_functions(clauses)
                && !pg_sys::contain_subplans(clauses)
                && !calls_user_function(clauses, (*scan).ss.ps.state.cast());
            usable.then_some(Self(scan))
        }
    }

    /// # Safety
    /// `row` is a slot of the scanned table's own kind, and the node is waiting for its next row.
    pub unsafe fn passes(self, row: *mut TupleTableSlot) -> bool {
        // SAFETY: the caller's promise. The node is done with its last row, and so with the memory
        // of its expressions.
        unsafe {
            let node = &(*self.0).ss.ps;
            let context = node.ps_ExprContext;
            let own = std::mem::replace(&mut (*context).ecxt_scantuple, row);
            let passes = pg_sys::ExecQualAndReset(node.qual, context);
            (*context).ecxt_scantuple = own;
            if let Some(instrument) = node.instrument.as_mut().filter(|_| !passes) {
                instrument.nfiltered1 += 1.0;
            }
            passes
        }
    }
}

/// An error that passes through pgrx keeps only a SQLSTATE that PostgreSQL itself defines, so a
/// user's function is left to the executor. So is a subquery that has yet to run, which may hold one.
#[pg_guard]
unsafe extern "C-unwind" fn calls_user_function(node: *mut Node, state: *mut c_void) -> bool {
    #[pg_guard]
    unsafe extern "C-unwind" fn is_users(function: Oid, _unused: *mut c_void) -> bool {
        function.to_u32() >= pg_sys::FirstNormalObjectId
    }
    // SAFETY: the node is part of a plan's expression.
    !node.is_null()
        && unsafe {
            pgrx::is_a(node, pg_sys::NodeTag::T_CoerceToDomain)
                || awaits_subquery(node, state.cast())
                || pg_sys::check_functions_in_node(node, Some(is_users), state)
                || pg_sys::expression_tree_walker(node, Some(calls_user_function), state)
        }
}

unsafe fn awaits_subquery(node: *mut Node, state: *mut pg_sys::EState) -> bool {
    // SAFETY: the tag gives the node's type, and the plan's state has a place for each parameter.
    unsafe {
        let parameter =
            pgrx::is_a(node, pg_sys::NodeTag::T_Param).then(|| &*node.cast::<pg_sys::Param>());
        parameter.is_some_and(|parameter| {
            parameter.paramkind == pg_sys::ParamKind::PARAM_EXEC
                && !(*(*state).es_param_exec_vals.add(parameter.paramid as usize))
                    .execPlan
                    .is_null()
        })
    }
}
