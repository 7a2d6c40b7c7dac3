//! Applies a plan's filter inside an ordered scan.
//!
//! A row that fails it then costs one fetch, and no detoasting or distance. It also takes no place
//! in the order, so it cannot make a row that passes come too late. A row that passes is not tested
//! again, so the filter is asked once about each row, as in any other scan.

use super::clauses::nodes::members;
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, Datum, ExprContext, ExprState, IndexScanState, TupleTableSlot};

/// The filter of one index scan node, which may have no clauses.
#[derive(Clone, Copy)]
pub struct Quals {
    node: *mut IndexScanState,
    /// Whether the index conditions are tested first.
    conditions_first: bool,
    /// Whether any is on a tenant or filter column.
    has_column_conditions: bool,
    /// A volatile filter is asked only about rows that the plan needs, so the executor applies it
    /// to each row in its turn. Only a pass over the table does so itself.
    pub is_volatile: bool,
}

/// The executor's test of the filter, switched off for the row that is on its way to it.
pub struct Waiver(*mut ExprState, pg_sys::ExprStateEvalFunc);

impl Quals {
    /// So many of the node's index conditions are `on_columns` other than the distance column.
    ///
    /// # Safety
    /// `node` is running, and outlives the result.
    pub unsafe fn of(node: *mut IndexScanState, on_columns: usize) -> Self {
        // SAFETY: the caller's promise.
        unsafe {
            let clauses = (*(*node).ss.ps.plan).qual;
            // Quals codes let some wrong rows through. Testing those here spares their distances,
            // unless a threshold is among the conditions, which takes the distance anyway.
            let has_column_conditions = on_columns > 0;
            let are_cheap = has_column_conditions && on_columns == (*node).iss_NumScanKeys as usize;
            // An index condition may be a policy, and the filter may leak what it is shown.
            let conditions_first = are_cheap
                || !clauses.is_null() && (*node).iss_NumScanKeys > 0 && may_have_policy(node);
            let is_volatile =
                !clauses.is_null() && pg_sys::contain_volatile_functions(clauses.cast());
            Self { node, conditions_first, has_column_conditions, is_volatile }
        }
    }

    pub fn is_empty(self) -> bool {
        // SAFETY: the node is running.
        !self.conditions_first && unsafe { (*self.node).ss.ps.qual.is_null() }
    }

    /// A pass over the table also meets the rows that the index would have kept from the scan.
    pub fn for_table_pass(self) -> Self {
        Self { conditions_first: self.conditions_first || self.has_column_conditions, ..self }
    }

    /// The cost of its first clause, which every row meets, in `cpu_operator_cost`.
    pub fn least_operators(self) -> f64 {
        let mut cost = pg_sys::QualCost::default();
        // SAFETY: the node is running, and its clauses are expressions, which need no planner.
        unsafe {
            if let Some(clause) = members((*(*self.node).ss.ps.plan).qual).first() {
                pg_sys::cost_qual_eval_node(&mut cost, *clause, std::ptr::null_mut());
            }
            cost.per_tuple / pg_sys::cpu_operator_cost.max(f64::MIN_POSITIVE)
        }
    }

    /// # Safety
    /// `row` is a slot of the scanned table's own kind, and the node is waiting for its next row.
    pub unsafe fn passes(self, row: *mut TupleTableSlot) -> bool {
        // SAFETY: the caller's promise.
        unsafe { pg_guard_ffi_boundary(|| self.passes_unguarded(row, std::ptr::null_mut())) }
    }

    /// For a loop that has one guard for all its rows. `predicate` is tested first, unless null.
    ///
    /// # Safety
    /// As for [`Quals::passes`], inside a guard.
    #[inline]
    #[allow(ffi_unwind_calls, clashing_extern_declarations)]
    pub unsafe fn passes_unguarded(
        self,
        row: *mut TupleTableSlot,
        predicate: *mut ExprState,
    ) -> bool {
        unsafe extern "C-unwind" {
            fn MemoryContextReset(memory: pg_sys::MemoryContext);
        }
        // SAFETY: the caller's promise. The node is done with its last row, and so with the memory
        // of its expressions. A compiled list of clauses never gives NULL.
        unsafe {
            let context = (*self.node).ss.ps.ps_ExprContext;
            let holds = move |clauses: *mut ExprState| {
                let run = clauses.as_ref().and_then(|clauses| clauses.evalfunc);
                run.is_none_or(|run| run(clauses, context, &mut false).value() as u8 != 0)
            };
            let (outer, scratch) = (pg_sys::CurrentMemoryContext, (*context).ecxt_per_tuple_memory);
            let own = std::mem::replace(&mut (*context).ecxt_scantuple, row);
            pg_sys::CurrentMemoryContext = scratch;
            let is_scanned =
                holds(predicate) && (!self.conditions_first || holds((*self.node).indexqualorig));
            let passes = is_scanned && holds((*self.node).ss.ps.qual);
            pg_sys::CurrentMemoryContext = outer;
            (*context).ecxt_scantuple = own;
            if !(*scratch).isReset {
                MemoryContextReset(scratch);
            }
            if let Some(counts) = (*self.node).ss.ps.instrument.as_mut() {
                counts.nfiltered1 += f64::from(u8::from(is_scanned && !passes));
            }
            passes
        }
    }

    /// Spares the executor a row that has passed. Call [`Waiver::end`] before the next row.
    pub fn waive(self) -> Option<Waiver> {
        extern "C-unwind" fn passed(_: *mut ExprState, _: *mut ExprContext, _: *mut bool) -> Datum {
            Datum::from(true)
        }
        // SAFETY: the node is running, and only the executor's next test reads the function.
        let clauses = unsafe { (*self.node).ss.ps.qual.as_mut() }?;
        let own = clauses.evalfunc.replace(passed);
        Some(Waiver(clauses, own))
    }
}

impl Waiver {
    /// # Safety
    /// The node is still running.
    pub unsafe fn end(self) {
        // SAFETY: the caller's promise.
        unsafe { (*self.0).evalfunc = self.1 };
    }
}

/// Whether the table has row security, or a parent in the plan does.
unsafe fn may_have_policy(node: *mut IndexScanState) -> bool {
    let none = pg_sys::CheckEnableRlsResult::RLS_NONE as i32;
    // SAFETY: the node is running, and its range table holds entries.
    unsafe {
        let entries = members::<pg_sys::RangeTblEntry>((*(*node).ss.ps.state).es_range_table);
        (*(*(*node).ss.ss_currentRelation).rd_rel).relrowsecurity
            || entries.into_iter().any(|entry| {
                (*entry).inh
                    && (*entry).rtekind == pg_sys::RTEKind::RTE_RELATION
                    && pg_sys::check_enable_rls((*entry).relid, pg_sys::InvalidOid, true) != none
            })
    }
}
