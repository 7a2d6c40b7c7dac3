//! The values of a column that ANALYZE kept: the most common ones, and the histogram's bounds.

use super::sample::Sample;
use super::table_sample::{self, Source};
use crate::types::{Kind, Value};
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, HeapTuple, Node, NodeTag, PlannerInfo, Var, VariableStatData};
use pgrx::{PgList, is_a};
use std::rc::Rc;

pub struct Column {
    pub statistics: Sample,
    /// The partitions among which the work of estimating is shared; their errors average out.
    pub parts: usize,
    source: Option<Source>,
}

impl Column {
    /// None unless the expression has statistics and the user may read every row behind them.
    /// An estimate would otherwise tell how many hidden rows lie near any chosen point.
    pub unsafe fn of(root: *mut PlannerInfo, node: *mut Node) -> Option<Self> {
        let mut variable = VariableStatData::default();
        // SAFETY: what is taken from the statistics tuple is copied before its release.
        unsafe {
            pg_sys::examine_variable(root, node, 0, &mut variable);
            let tuple = variable.statsTuple;
            if tuple.is_null() {
                return None;
            }
            let allowed = pg_sys::statistic_proc_security_check(&mut variable, pg_sys::InvalidOid);
            let column = allowed.then(|| Self::read(root, &variable));
            if let Some(release) = variable.freefunc {
                #[allow(ffi_unwind_calls)]
                pg_guard_ffi_boundary(|| release(tuple));
            }
            column
        }
    }

    unsafe fn read(root: *mut PlannerInfo, variable: &VariableStatData) -> Self {
        let tuple = variable.statsTuple;
        // SAFETY: the tuple is one of pg_statistic, and a variable's number indexes the range table.
        unsafe {
            let row = pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_statistic>(tuple);
            let (mut values, common): (Vec<_>, _) =
                slot(tuple, pg_sys::STATISTIC_KIND_MCV).into_iter().unzip();
            values.extend(slot(tuple, pg_sys::STATISTIC_KIND_HISTOGRAM).into_iter().map(|v| v.0));
            let statistics = Sample::new(values, common, 1.0 - f64::from((*row).stanullfrac));

            let rel = variable.rel.as_ref();
            let parts = match rel.map(|rel| rel.reloptkind) {
                Some(pg_sys::RelOptKind::RELOPT_OTHER_MEMBER_REL) => {
                    PgList::<Node>::from_pg((*root).append_rel_list).len().max(1)
                }
                _ => 1,
            };
            let source = rel.filter(|_| is_a(variable.var, NodeTag::T_Var)).and_then(|rel| {
                let var = &*variable.var.cast::<Var>();
                let entry = &**(*root).simple_rte_array.add(rel.relid as usize);
                let plain = entry.rtekind == pg_sys::RTEKind::RTE_RELATION && !entry.inh;
                (plain && var.varattno > 0).then_some(Source {
                    table: entry.relid,
                    column: var.varattno,
                    kind: Kind::of(var.vartype)?,
                    analysis: (
                        (*(*tuple).t_data).t_choice.t_heap.t_xmin,
                        pgrx::itemptr::item_pointer_to_u64((*tuple).t_self),
                    ),
                    parts,
                    rows_per_page: rel.tuples / f64::from(rel.pages.max(1)),
                })
            });
            Self { statistics, parts, source }
        }
    }

    /// Rows of the table itself, if that gives more values than the statistics have.
    pub fn table_sample(&self) -> Option<Rc<Sample>> {
        let source = self.source.as_ref().filter(|s| s.wanted() > self.statistics.values.len())?;
        table_sample::get(source, self.statistics.not_null)
    }
}

/// The values in a slot of the statistics, each with its frequency if the slot has those.
unsafe fn slot(tuple: HeapTuple, slot_kind: u32) -> Vec<(Value, f64)> {
    let numbers =
        if slot_kind == pg_sys::STATISTIC_KIND_MCV { pg_sys::ATTSTATSSLOT_NUMBERS } else { 0 };
    let flags = (pg_sys::ATTSTATSSLOT_VALUES | numbers) as i32;
    let mut slot = pg_sys::AttStatsSlot::default();
    // SAFETY: the slot gives the type and count of its values, which are copied before it is freed.
    unsafe {
        if !pg_sys::get_attstatsslot(&mut slot, tuple, slot_kind as i32, pg_sys::InvalidOid, flags)
        {
            return Vec::new();
        }
        let kind = Kind::of(slot.valuetype);
        let values = (0..slot.nvalues as usize).filter_map(|i| {
            let value = Value::try_from_datum(kind?, *slot.values.add(i)).ok()?.into_owned();
            let frequency = if i < slot.nnumbers as usize { *slot.numbers.add(i) } else { 0.0 };
            Some((value, f64::from(frequency)))
        });
        let values = values.collect();
        pg_sys::free_attstatsslot(&mut slot);
        values
    }
}
