//! Tells an ordered scan how many of its rows the plan will ask for.
//!
//! PostgreSQL does not, so a hook looks at each plan as it starts. A scan under a LIMIT or a cursor
//! may leave rows out; any other must return them all. A scan that the hook never saw is exact.

use super::known_distance;
use super::refill::Refill;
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
    /// The highest node whose rows tell what became of each of the scan's. `None` for the Limit.
    gate: Option<*mut PlanState>,
    /// Whether a node below the Limit may drop a row.
    refuses: bool,
    /// Whether one row more is read, to see whether it ties with the last.
    seeks_ties: bool,
    /// The scans that are merged to give the rows.
    parts: usize,
}

const NOTHING: Above =
    Above { limit: None, cursor: false, gate: None, refuses: false, seeks_ties: false, parts: 1 };

/// The consumer of one index scan.
#[derive(Clone, Copy)]
pub struct Consumer {
    pub scan: *mut IndexScanState,
    above: Above,
    pub refill: Option<Refill>,
}

/// The rows that a LIMIT or a cursor will ask for.
#[derive(Clone, Copy)]
pub struct Window {
    pub rows: usize,
    /// The rows before them, which are skipped.
    pub offset: usize,
    pub spare: usize,
    pub parts: usize,
    /// The planner's guess of the rows scanned for each one that is kept, if any are dropped.
    pub scanned_per_row: Option<f64>,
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

    /// `None` if all rows may be asked for.
    pub fn window(&self) -> Option<Window> {
        let window = Window { rows: 1, offset: 0, spare: 0, parts: 1, scanned_per_row: None };
        // SAFETY: the plan is running, and a Limit works out its count before it asks for a row.
        unsafe {
            let Some(limit) = self.above.limit.map(|limit| &*limit).filter(|limit| !limit.noCount)
            else {
                return self.above.cursor.then_some(window);
            };
            let per_row = self.indexed_rows() / (*(*limit.ps.lefttree).plan).plan_rows.max(1.0);
            let is_filtered = !(*self.scan).ss.ps.qual.is_null() || per_row > 2.0;
            Some(Window {
                rows: limit.count as usize,
                offset: limit.offset as usize,
                spare: usize::from(self.above.seeks_ties),
                parts: self.above.parts,
                scanned_per_row: is_filtered.then_some(per_row),
            })
        }
    }

    /// As of the last build, VACUUM or ANALYZE.
    pub fn indexed_rows(&self) -> f64 {
        // SAFETY: the plan is running.
        f64::from(unsafe { (*(*(*self.scan).iss_RelationDesc).rd_rel).reltuples })
    }

    /// A count that stays the same from one row of the scan to the next only if the first was
    /// dropped. That holds under a Merge Append too, which asks for a row only once the last has
    /// gone up.
    pub fn accepted(&self) -> Option<i64> {
        // SAFETY: the plan is running.
        unsafe {
            match self.above.gate {
                Some(gate) => (*gate).instrument.as_ref().map(|counts| counts.tuplecount as i64),
                None => self.above.limit.map(|limit| (*limit).position),
            }
        }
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
    // SAFETY: the plan has been started.
    unsafe {
        let (top, portal) = ((*query).planstate, starting_portal((*query).sourceText));
        let cursor = portal.is_some_and(|portal| {
            portal.cursorOptions & pg_sys::CURSOR_OPT_FAST_PLAN as c_int != 0
        });
        if !top.is_null() {
            walk(top, Above { cursor, gate: cursor.then_some(top), ..NOTHING });
        }
    }
}

/// The portal whose own plan is being started, which is the only time that it is "defined".
unsafe fn starting_portal<'a>(source: *const std::ffi::c_char) -> Option<&'a pg_sys::PortalData> {
    // SAFETY: the active portal outlives the start of its plan.
    unsafe { pg_sys::ActivePortal.as_ref() }.filter(|portal| {
        portal.status == pg_sys::PortalStatus::PORTAL_DEFINED && portal.sourceText == source
    })
}

unsafe fn walk(node: *mut PlanState, mut above: Above) {
    #[pg_guard]
    unsafe extern "C-unwind" fn each_child(child: *mut PlanState, parent: *mut c_void) -> bool {
        use NodeTag::{T_IncrementalSortState, T_MaterialState, T_WindowAggState};
        // SAFETY: `parent` is the pair below.
        unsafe {
            let (parent, mut above) = *parent.cast::<(*mut PlanState, Above)>();
            // These may ask for a row before they have passed on the last.
            if [T_IncrementalSortState, T_MaterialState, T_WindowAggState]
                .contains(&(*parent).type_)
            {
                above.gate = Some(child);
            }
            walk(child, if streams(parent, child) { above } else { NOTHING });
        }
        false
    }
    // SAFETY: the tag gives the node's type.
    unsafe {
        above.refuses |= !(*node).qual.is_null();
        match (*node).type_ {
            NodeTag::T_LimitState if is_minimum(node) => above = NOTHING,
            NodeTag::T_LimitState => {
                let limit = node.cast::<LimitState>();
                let seeks_ties =
                    (*limit).limitOption == pg_sys::LimitOption::LIMIT_OPTION_WITH_TIES;
                above = Above { limit: Some(limit), cursor: above.cursor, seeks_ties, ..NOTHING };
            }
            NodeTag::T_IndexScanState => remember(node.cast(), above),
            NodeTag::T_IncrementalSortState => above.seeks_ties = true,
            NodeTag::T_MergeAppendState => {
                above.parts *= (*node.cast::<pg_sys::MergeAppendState>()).ms_nplans.max(1) as usize;
            }
            NodeTag::T_NestLoopState | NodeTag::T_HashJoinState | NodeTag::T_UniqueState => {
                above.refuses = true;
            }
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

unsafe fn remember(scan: *mut IndexScanState, above: Above) {
    /// Takes its consumer off the list when the plan's memory goes.
    struct Listed(*mut IndexScanState);
    impl Drop for Listed {
        fn drop(&mut self) {
            CONSUMERS.with_borrow_mut(|consumers| consumers.retain(|c| c.scan != self.0));
        }
    }
    // SAFETY: the nodes are started, and have yet to run.
    let refill = unsafe {
        let (index, state) = ((*scan).iss_RelationDesc, &*(*scan).ss.ps.state);
        // Under a plain EXPLAIN the index is not opened.
        if (*scan).iss_NumOrderByKeys == 0 || index.is_null() || !super::is_lsh(index) {
            return;
        }
        let mut memory = pgrx::PgMemoryContexts::For(state.es_query_cxt);
        memory.leak_and_drop_on_delete(Listed(scan));
        // Values that cannot be toasted are quick to compare.
        if (*(*(*scan).ss.ss_currentRelation).rd_rel).reltoastrelid != pg_sys::InvalidOid {
            memory.switch_to(|_| known_distance::prepare(scan));
        }
        // A node that has room for a count of its rows keeps one.
        if let Some(gate) = above.gate.filter(|gate| above.refuses && (**gate).instrument.is_null())
        {
            let rows = pg_sys::InstrumentOption::INSTRUMENT_ROWS as c_int;
            (*gate).instrument = memory.switch_to(|_| pg_sys::InstrAlloc(1, rows, false));
        }
        // WHERE CURRENT OF can name such a portal, and needs the scan to stand on the latest row.
        let has_current_row = starting_portal(state.es_sourceText).is_some_and(|portal| {
            portal.visible && portal.name.as_ref().is_some_and(|first| *first != 0)
        });
        above.limit.filter(|_| above.refuses && !has_current_row).map(|limit| Refill::of(limit))
    };
    CONSUMERS.with_borrow_mut(|consumers| consumers.push(Consumer { scan, above, refill }));
}
