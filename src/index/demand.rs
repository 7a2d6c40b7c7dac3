//! Tells an ordered scan how many of its rows the plan will ask for.
//!
//! PostgreSQL does not, so a hook looks at each plan as it starts. A scan under a LIMIT or a cursor
//! may leave rows out; any other must return them all. A scan that the hook never saw is exact.

use super::filter::Filter;
use pgrx::pg_guard;
use pgrx::pg_sys::{self, IndexScanState, LimitState, NodeTag, PlanState, QueryDesc, ScanKey};
use std::cell::RefCell;
use std::ffi::{CStr, c_int, c_void};
use std::sync::OnceLock;

/// What stands above a node, with nothing in between that reads all its input first.
#[derive(Clone, Copy)]
struct Above {
    limit: Option<*mut LimitState>,
    cursor: bool,
    /// Whether a node below the Limit may ask for a row before it has passed on the last.
    holds_rows: bool,
}

const NOTHING: Above = Above { limit: None, cursor: false, holds_rows: false };

/// The consumer of one index scan.
#[derive(Clone, Copy)]
pub struct Consumer {
    scan: *mut IndexScanState,
    above: Above,
}

thread_local! {
    /// Those of the running plans. Each leaves with its plan's memory.
    static CONSUMERS: RefCell<Vec<Consumer>> = const { RefCell::new(Vec::new()) };
}

static PREVIOUS_HOOK: OnceLock<pg_sys::ExecutorStart_hook_type> = OnceLock::new();

impl Consumer {
    /// The consumer of the scan that was given these ORDER BY keys. It lives as long as the scan.
    pub fn of(order_keys: ScanKey) -> Option<Self> {
        // SAFETY: a consumer is listed only while its plan lives.
        let is_ours = |consumer: &&Self| unsafe { (*consumer.scan).iss_OrderByKeys == order_keys };
        CONSUMERS.with_borrow(|consumers| consumers.iter().rev().find(is_ours).copied())
    }

    /// The fewest rows that will be asked for, and the planner's guess. `None` if all may be.
    pub fn rows(&self) -> Option<(usize, usize)> {
        // SAFETY: the plan is running, and a Limit works out its count before it asks for a row.
        unsafe {
            let Some(limit) = self.above.limit.map(|limit| &*limit).filter(|limit| !limit.noCount)
            else {
                return self.above.cursor.then_some((1, 1));
            };
            let rows = limit.count.saturating_add(limit.offset) as f64;
            let indexed = f64::from((*(*(*self.scan).iss_RelationDesc).rd_rel).reltuples);
            let per_row = indexed / (*(*limit.ps.lefttree).plan).plan_rows.max(1.0);
            let is_filtered = !(*self.scan).ss.ps.qual.is_null() || per_row > 2.0;
            // The count of rows that pass a filter varies by its square root, so add a margin.
            let expected = if is_filtered { (rows + 1.5 * rows.sqrt()) * per_row } else { rows };
            Some((rows as usize, expected.max(rows) as usize))
        }
    }

    /// How many rows have reached the Limit, if that tells what became of each of the scan's.
    pub fn accepted(&self) -> Option<i64> {
        // SAFETY: the plan is running.
        self.above
            .limit
            .filter(|_| !self.above.holds_rows)
            .map(|limit| unsafe { (*limit).position })
    }

    pub fn filter(&self) -> Option<Filter> {
        // SAFETY: the plan is running.
        unsafe { Filter::of(self.scan) }
    }
}

pub fn register() {
    // SAFETY: a backend has one thread.
    unsafe {
        if PREVIOUS_HOOK.set(pg_sys::ExecutorStart_hook).is_ok() {
            pg_sys::ExecutorStart_hook = Some(start_executor);
        }
    }
}

/// Every statement passes through here, and pgrx's guard would strip fields from their errors. So
/// this has none, and holds nothing that an error's jump would have to drop.
#[allow(ffi_unwind_calls, clashing_extern_declarations)]
unsafe extern "C-unwind" fn start_executor(query: *mut QueryDesc, flags: c_int) {
    unsafe extern "C-unwind" {
        fn standard_ExecutorStart(query: *mut QueryDesc, flags: c_int);
    }
    // SAFETY: the arguments are passed on as they came.
    unsafe {
        PREVIOUS_HOOK.get().copied().flatten().unwrap_or(standard_ExecutorStart)(query, flags);
        find_consumers(query);
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn find_consumers(query: *mut QueryDesc) {
    // SAFETY: the plan has been started. A portal is only "defined" while its own plan starts.
    unsafe {
        let cursor = pg_sys::ActivePortal.as_ref().is_some_and(|portal| {
            portal.status == pg_sys::PortalStatus::PORTAL_DEFINED
                && portal.sourceText == (*query).sourceText
                && portal.cursorOptions & pg_sys::CURSOR_OPT_FAST_PLAN as c_int != 0
        });
        if !(*query).planstate.is_null() {
            walk((*query).planstate, Above { cursor, ..NOTHING });
        }
    }
}

unsafe fn walk(node: *mut PlanState, mut above: Above) {
    #[pg_guard]
    unsafe extern "C-unwind" fn each_child(child: *mut PlanState, parent: *mut c_void) -> bool {
        // SAFETY: `parent` is the pair below.
        unsafe {
            let (parent, above) = *parent.cast::<(*mut PlanState, Above)>();
            walk(child, if streams(parent, child) { above } else { NOTHING });
        }
        false
    }
    // SAFETY: the tag gives the node's type.
    unsafe {
        match (*node).type_ {
            NodeTag::T_LimitState if is_minimum(node) => above = NOTHING,
            NodeTag::T_LimitState => (above.limit, above.holds_rows) = (Some(node.cast()), false),
            NodeTag::T_IndexScanState => remember(Consumer { scan: node.cast(), above }),
            NodeTag::T_MergeAppendState
            | NodeTag::T_IncrementalSortState
            | NodeTag::T_MaterialState
            | NodeTag::T_WindowAggState => above.holds_rows = true,
            _ => {}
        }
        let mut parent = (node, above);
        pg_sys::planstate_tree_walker(node, Some(each_child), (&raw mut parent).cast());
    }
}

/// The planner turns `min(distance)` into a LIMIT 1 that no user asked for. Its column has this name.
unsafe fn is_minimum(limit: *mut PlanState) -> bool {
    // SAFETY: a plan's target list holds target entries, whose names are null or C strings.
    unsafe {
        let Some(columns) = (*(*limit).plan).targetlist.as_ref() else { return false };
        let name = (*pg_sys::list_nth(columns, 0).cast::<pg_sys::TargetEntry>()).resname;
        !name.is_null() && CStr::from_ptr(name) == c"agg_target"
    }
}

/// Whether `parent` asks `child` for rows only as it is asked for its own.
unsafe fn streams(parent: *mut PlanState, child: *mut PlanState) -> bool {
    // SAFETY: the tag gives the node's type, and each array has the length stored beside it.
    unsafe {
        let among = |plans: *mut *mut PlanState, count: c_int| {
            (0..count as usize).any(|i| *plans.add(i) == child)
        };
        match (*parent).type_ {
            NodeTag::T_AppendState => {
                let append = &*parent.cast::<pg_sys::AppendState>();
                among(append.appendplans, append.as_nplans)
            }
            NodeTag::T_MergeAppendState => {
                let append = &*parent.cast::<pg_sys::MergeAppendState>();
                among(append.mergeplans, append.ms_nplans)
            }
            NodeTag::T_SubqueryScanState => {
                (*parent.cast::<pg_sys::SubqueryScanState>()).subplan == child
            }
            NodeTag::T_LimitState
            | NodeTag::T_ResultState
            | NodeTag::T_ProjectSetState
            | NodeTag::T_NestLoopState
            | NodeTag::T_UniqueState
            | NodeTag::T_IncrementalSortState
            | NodeTag::T_LockRowsState
            | NodeTag::T_MaterialState => (*parent).lefttree == child,
            // A right or full join would take a row that was left out for one with no match.
            NodeTag::T_HashJoinState => {
                use pg_sys::JoinType::{JOIN_ANTI, JOIN_INNER, JOIN_LEFT, JOIN_SEMI};
                let join = (*parent.cast::<pg_sys::JoinState>()).jointype;
                (*parent).lefttree == child
                    && [JOIN_INNER, JOIN_LEFT, JOIN_SEMI, JOIN_ANTI].contains(&join)
            }
            // Ranks by distance need only the rows before. Other window functions may need them all.
            NodeTag::T_WindowAggState => {
                let ranks = [pg_sys::F_ROW_NUMBER, pg_sys::F_RANK_, pg_sys::F_DENSE_RANK_];
                let functions = (*parent.cast::<pg_sys::WindowAggState>()).funcs;
                let mut functions = (0..functions.as_ref().map_or(0, |list| list.length))
                    .map(|i| pg_sys::list_nth(functions, i).cast::<pg_sys::WindowFuncExprState>());
                (*parent).lefttree == child
                    && (*(*parent).plan.cast::<pg_sys::WindowAgg>()).ordNumCols > 0
                    && functions.all(|f| ranks.contains(&(*(*f).wfunc).winfnoid.to_u32()))
            }
            _ => false,
        }
    }
}

unsafe fn remember(consumer: Consumer) {
    #[pg_guard]
    unsafe extern "C-unwind" fn forget(scan: *mut c_void) {
        CONSUMERS.with_borrow_mut(|consumers| consumers.retain(|c| c.scan != scan.cast()));
    }
    // SAFETY: the scan node is started, and the callback lives in the memory that calls it.
    unsafe {
        let scan = &*consumer.scan;
        // Under a plain EXPLAIN the index is not opened.
        if scan.iss_NumOrderByKeys == 0
            || scan.iss_RelationDesc.is_null()
            || !super::is_lsh(scan.iss_RelationDesc)
        {
            return;
        }
        let memory = (*scan.ss.ps.state).es_query_cxt;
        let callback =
            pg_sys::MemoryContextAllocZero(memory, size_of::<pg_sys::MemoryContextCallback>())
                .cast::<pg_sys::MemoryContextCallback>();
        (*callback).func = Some(forget);
        (*callback).arg = consumer.scan.cast();
        pg_sys::MemoryContextRegisterResetCallback(memory, callback);
    }
    CONSUMERS.with_borrow_mut(|consumers| consumers.push(consumer));
}
