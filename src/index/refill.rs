//! Keeps the promise that a LIMIT is filled wherever enough rows pass.
//!
//! A scan leaves out a row that it meets too late for its place. Where rows are being refused, that
//! can leave the LIMIT short, which shows only at the end. So the Limit node holds its rows back
//! until it has them all. If it comes up short after such a loss, it starts again with exact scans.
//!
//! Every error of the plan below passes through [`run`], so that has no guard, and holds nothing
//! that an error's jump would have to drop.

use pgrx::pg_sys::{self, LimitState, LimitStateCond, MinimalTuple, NodeTag, PlanState};
use pgrx::pg_sys::{ExecProcNodeMtd, TupleTableSlot};
use pgrx::{PgMemoryContexts, pg_guard};
use std::cell::RefCell;
use std::collections::VecDeque;
use std::ffi::c_void;

/// A longer answer is passed on as it comes.
const MOST_ROWS: i64 = 10_000;

/// Dropped with the plan's memory.
struct State {
    limit: *mut LimitState,
    run_limit: ExecProcNodeMtd,
    held: VecDeque<MinimalTuple>,
    bytes: usize,
    /// Of the same kind as the Limit's own, which the nodes above are compiled for.
    slot: *mut TupleTableSlot,
    has_lost_rows: bool,
    is_second_try: bool,
}

thread_local! {
    static STATES: RefCell<Vec<*mut State>> = const { RefCell::new(Vec::new()) };
}

impl Drop for State {
    fn drop(&mut self) {
        STATES.with_borrow_mut(|states| states.retain(|state| !std::ptr::eq(*state, self)));
    }
}

fn find(limit: *mut LimitState) -> Option<*mut State> {
    // SAFETY: a state is listed only while it lives.
    STATES.with_borrow(|states| states.iter().copied().rfind(|s| unsafe { (**s).limit == limit }))
}

/// What a Limit and the scans below it tell each other. It lives as long as the plan.
#[derive(Clone, Copy)]
pub struct Refill(*mut State);

impl Refill {
    /// # Safety
    /// The node is started, and has yet to run.
    pub unsafe fn of(limit: *mut LimitState) -> Self {
        // SAFETY: the caller's promise.
        Self(find(limit).unwrap_or_else(|| unsafe {
            let state = State {
                limit,
                run_limit: (*limit).ps.ExecProcNodeReal.replace(run),
                held: VecDeque::new(),
                bytes: 0,
                slot: std::ptr::null_mut(),
                has_lost_rows: false,
                is_second_try: false,
            };
            let mut memory = PgMemoryContexts::For((*(*limit).ps.state).es_query_cxt);
            let state = memory.leak_and_drop_on_delete(state);
            STATES.with_borrow_mut(|states| states.push(state));
            state
        }))
    }

    pub fn note_lost_row(self) {
        // SAFETY: the plan is running.
        unsafe { (*self.0).has_lost_rows = true };
    }

    pub fn is_second_try(self) -> bool {
        // SAFETY: the plan is running.
        unsafe { (*self.0).is_second_try }
    }
}

#[allow(ffi_unwind_calls)]
unsafe extern "C-unwind" fn run(node: *mut PlanState) -> *mut TupleTableSlot {
    // pgrx has no binding for it.
    unsafe extern "C-unwind" {
        fn ExecReScanLimit(limit: *mut LimitState);
    }
    let limit = node.cast::<LimitState>();
    // SAFETY: `Refill::of` listed the state when it put this function in the place of the node's
    // own. A Limit that has ended goes on giving no row.
    unsafe {
        let state = find(limit).unwrap_unchecked();
        let run_limit = (*state).run_limit.unwrap_unchecked();
        if [LimitStateCond::LIMIT_INITIAL, LimitStateCond::LIMIT_RESCAN].contains(&(*limit).lstate)
        {
            discard(state);
            ((*state).has_lost_rows, (*state).is_second_try) = (false, false);
            let mut row = run_limit(node);
            while row.as_ref().is_some_and(|row| row.tts_flags & pg_sys::TTS_FLAG_EMPTY as u16 == 0)
            {
                if (*limit).noCount || (*limit).count > MOST_ROWS {
                    return row;
                }
                if !hold(state, row) {
                    return release(state);
                }
                row = run_limit(node);
            }
            // The first page decides, so that all pages are still cut from one sequence.
            let is_short = !(*limit).noCount && (*limit).position < (*limit).count;
            if is_short && (*state).has_lost_rows && !is_volatile(node, std::ptr::null_mut()) {
                discard(state);
                (*state).is_second_try = true;
                ExecReScanLimit(limit);
            }
        }
        if (*state).held.is_empty() { run_limit(node) } else { release(state) }
    }
}

/// Keeps a copy of the row, and says whether `work_mem` has room for more.
#[pg_guard]
unsafe extern "C-unwind" fn hold(state: *mut State, row: *mut TupleTableSlot) -> bool {
    // SAFETY: the slot holds a row, and the copy is made in the plan's memory.
    unsafe {
        let (state, plan) = (&mut *state, (*(*state).limit).ps.state);
        let copy = PgMemoryContexts::For((*plan).es_query_cxt).switch_to(|_| {
            if state.slot.is_null() {
                state.slot = pg_sys::ExecInitExtraTupleSlot(
                    plan,
                    (*row).tts_tupleDescriptor,
                    (*row).tts_ops,
                );
            }
            pg_sys::ExecCopySlotMinimalTuple(row)
        });
        state.held.push_back(copy);
        state.bytes += (*copy).t_len as usize;
        state.bytes / 1024 < pg_sys::work_mem as usize
    }
}

/// The first of the rows that are held.
#[pg_guard]
unsafe extern "C-unwind" fn release(state: *mut State) -> *mut TupleTableSlot {
    // SAFETY: `hold` made the slot, which takes over the copy.
    unsafe {
        let Some(row) = (*state).held.pop_front() else { return std::ptr::null_mut() };
        pg_sys::ExecForceStoreMinimalTuple(row, (*state).slot, true);
        (*state).slot
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn discard(state: *mut State) {
    // SAFETY: nothing else points to the copies.
    unsafe {
        (*state).held.drain(..).for_each(|row| pg_sys::pfree(row.cast()));
        (*state).bytes = 0;
    }
}

/// Whether running the plan twice could show.
#[pg_guard]
unsafe extern "C-unwind" fn is_volatile(node: *mut PlanState, _unused: *mut c_void) -> bool {
    // SAFETY: the tag gives the node's type, and each list is one of expressions.
    unsafe {
        let plan = (*node).plan;
        let own = match (*plan).type_ {
            NodeTag::T_NestLoop | NodeTag::T_HashJoin | NodeTag::T_MergeJoin => {
                (*plan.cast::<pg_sys::Join>()).joinqual.cast()
            }
            NodeTag::T_FunctionScan => (*plan.cast::<pg_sys::FunctionScan>()).functions.cast(),
            NodeTag::T_ValuesScan => (*plan.cast::<pg_sys::ValuesScan>()).values_lists.cast(),
            NodeTag::T_Result => (*plan.cast::<pg_sys::Result>()).resconstantqual,
            NodeTag::T_Limit => {
                let limit = &*plan.cast::<pg_sys::Limit>();
                super::clauses::nodes::list_of([limit.limitCount, limit.limitOffset]).cast()
            }
            NodeTag::T_ForeignScan
            | NodeTag::T_CustomScan
            | NodeTag::T_SampleScan
            | NodeTag::T_TableFuncScan
            | NodeTag::T_ModifyTable => return true,
            _ => std::ptr::null_mut(),
        };
        let expressions = [own, (*plan).qual.cast(), (*plan).targetlist.cast()];
        expressions.into_iter().any(|list| pg_sys::contain_volatile_functions(list))
            || pg_sys::planstate_tree_walker(node, Some(is_volatile), std::ptr::null_mut())
    }
}
