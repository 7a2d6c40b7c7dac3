//! Answers the catalog's questions: is an operator class sound, and what can an index do?

use super::columns::{Coding, DistanceColumn, Operator, input_types};
use super::threshold_strategy;
use crate::types::{Kind, c_symbol};
use lsh_core::Metric;
use pgrx::pg_sys::panic::ErrorReport;
use pgrx::pg_sys::{
    self, Datum, FormData_pg_amop, IndexAMProperty, Oid, SysCacheIdentifier as Cache,
};
use pgrx::{PgLogLevel, PgSqlErrorCode as Code, pg_guard};
use std::ffi::{c_char, c_int};

/// A distance class needs a type that has distances and one distance operator, whose strategy is the
/// number of its metric. It may have that metric's threshold operator. A class for tenant and filter
/// columns needs a type that has a coding, and operators that it serves. None has support functions.
#[pg_guard]
pub unsafe extern "C-unwind" fn validate(class: Oid) -> bool {
    // SAFETY: catalog look-ups, which raise an error for an unknown class.
    let (input, operators) = unsafe {
        (pg_sys::get_opclass_input_type(class), operators_of(pg_sys::get_opclass_family(class)))
    };
    let mut operators: Vec<_> =
        operators.into_iter().filter(|op| op.amoplefttype == input).collect();
    let coding = Coding::of(input);
    operators.retain(|op| {
        let served = coding.zip(Operator::of(op.amopstrategy as u16));
        served.is_none_or(|(coding, operator)| !coding.serves(operator))
    });
    let metric_of = |strategy: i16| u8::try_from(strategy).ok().and_then(Metric::from_number);
    let metrics: Vec<Metric> =
        operators.iter().filter_map(|op| metric_of(op.amopstrategy)).collect();
    let problem = match (Kind::of(input), &metrics[..]) {
        (None, _) | (_, []) if coding.is_some() => (!operators.is_empty())
            .then_some("it has an operator that its type's codes cannot serve"),
        (None, _) => Some("its type is not a vector or a bit string"),
        (Some(kind), [metric]) if metric.compares(kind.value_kind()) => {
            // SAFETY: the operators come from the catalog.
            operators.iter().find_map(|operator| unsafe { fault_of(operator, *metric) })
        }
        _ => Some("it needs exactly one distance operator, of a metric that fits its type"),
    };
    if let Some(problem) = problem {
        let message = format!(
            "operator class {} of access method lsh is not valid: {problem}",
            class.to_u32()
        );
        ErrorReport::new(Code::ERRCODE_INVALID_OBJECT_DEFINITION, message, "pg_lsh")
            .report(PgLogLevel::INFO);
    }
    problem.is_none()
}

unsafe fn operators_of(family: Oid) -> Vec<FormData_pg_amop> {
    // SAFETY: the rows are copied before their list is released.
    unsafe {
        let (cache, none) = (Cache::AMOPSTRATEGY as c_int, Datum::null());
        let list = pg_sys::SearchSysCacheList(cache, 1, family.into(), none, none);
        let rows = (*list).members.as_slice((*list).n_members as usize).iter();
        let operators =
            rows.map(|row| *pg_sys::heap_tuple_get_struct(&raw mut (**row).tuple)).collect();
        pg_sys::ReleaseCatCacheList(list);
        operators
    }
}

unsafe fn fault_of(operator: &FormData_pg_amop, metric: Metric) -> Option<&'static str> {
    let orders = operator.amoppurpose as u8 == b'o';
    let (mut input, mut parameter) = (Oid::INVALID, Oid::INVALID);
    // SAFETY: catalog look-ups.
    let result = unsafe {
        pg_sys::getTypeInputInfo(operator.amoprighttype, &mut input, &mut parameter);
        pg_sys::get_op_rettype(operator.amopopr)
    };
    if operator.amopstrategy == metric as i16 {
        let sound = orders
            && result == pg_sys::FLOAT8OID
            && operator.amoprighttype == operator.amoplefttype;
        (!sound).then_some(
            "its distance operator must take two of its values, give float8, and be FOR ORDER BY",
        )
    } else if operator.amopstrategy == threshold_strategy(metric) {
        let takes_ball = c_symbol(input).is_some_and(|(_, symbol)| symbol == "lshball_in_wrapper");
        (orders || result != pg_sys::BOOLOID || !takes_ball)
            .then_some("its threshold operator must take an lshball and give boolean")
    } else {
        Some("it has an operator with an unknown strategy number")
    }
}

/// PostgreSQL leaves it to the access method to say whether a column can be ordered by distance.
#[pg_guard]
pub unsafe extern "C-unwind" fn property(
    index: Oid,
    column: c_int,
    property: IndexAMProperty::Type,
    _name: *const c_char,
    result: *mut bool,
    _is_null: *mut bool,
) -> bool {
    let known = column > 0 && property == IndexAMProperty::AMPROP_DISTANCE_ORDERABLE;
    if known {
        // SAFETY: the output is PostgreSQL's, and the index is read while it is open.
        unsafe {
            let opened = pg_sys::index_open(index, pg_sys::AccessShareLock as i32);
            *result = DistanceColumn::positions(index, input_types(opened))
                .any(|at| at + 1 == column as usize);
            pg_sys::index_close(opened, pg_sys::AccessShareLock as i32);
        }
    }
    known
}
