//! The cost of a distance, from the size of its operands.
//!
//! The planner charges a sequential scan nothing for fetching toasted values, so that is charged
//! here. The unit is `cpu_operator_cost`.

use crate::index::clauses::nodes::binary_call;
use crate::types::{Kind, Raw};
use pgrx::pg_sys::{self, Const, Datum, Node, NodeTag, SupportRequestCost};
use pgrx::{is_a, pg_extern};

const CALL: f64 = 2.0;
const BYTES_PER_UNIT: f64 = 96.0;
/// A row over this size has its largest value moved out of line.
const TOASTED_BYTES: usize = pg_sys::BLCKSZ as usize / 4;
/// A descent of the TOAST index.
const TOAST_FETCH: f64 = 200.0;
const TOASTED_BYTES_PER_UNIT: f64 = 24.0;

/// The size of an operand, by its declared length or its value.
unsafe fn bytes(operand: *mut Node) -> Option<usize> {
    // SAFETY: the operand is an expression, and a constant of length -1 is a varlena.
    unsafe {
        if is_a(operand, NodeTag::T_Const) {
            let constant = &*operand.cast::<Const>();
            if constant.constlen == -1 && !constant.constisnull {
                return Some(pgrx::varsize_any(constant.constvalue.cast_mut_ptr()));
            }
        }
        let mut typmod = pg_sys::exprTypmod(operand);
        let kind = Kind::of(pg_sys::getBaseTypeAndTypmod(pg_sys::exprType(operand), &mut typmod))?;
        let dims = kind.dims_of_typmod(typmod)?;
        Some(match kind {
            Kind::Lshvec | Kind::Vector => dims * 4,
            Kind::Halfvec => dims * 2,
            // Its dimensions say nothing of its size.
            Kind::Sparsevec => return None,
            _ => dims.div_ceil(8),
        })
    }
}

pub unsafe fn of_distance(operands: [*mut Node; 2]) -> Option<f64> {
    // SAFETY: the operands are expressions, and a backend has one thread.
    let (bytes, unit) =
        unsafe { (operands.into_iter().find_map(|x| bytes(x))?, pg_sys::cpu_operator_cost) };
    let toast = if bytes > TOASTED_BYTES {
        TOAST_FETCH + bytes as f64 / TOASTED_BYTES_PER_UNIT
    } else {
        0.0
    };
    Some((CALL + bytes as f64 / BYTES_PER_UNIT + toast) * unit)
}

unsafe fn answer(request: *mut SupportRequestCost) -> Option<*mut SupportRequestCost> {
    // SAFETY: the tag gives the request's type.
    unsafe {
        if !is_a(request.cast(), NodeTag::T_SupportRequestCost) {
            return None;
        }
        let (_, operands) = binary_call((*request).node)?;
        ((*request).startup, (*request).per_tuple) = (0.0, of_distance(operands)?);
    }
    Some(request)
}

/// A null pointer leaves the function's declared COST in force.
#[pg_extern]
fn lsh_distance_support(request: Raw) -> Raw {
    // SAFETY: only the planner can pass `internal`.
    Raw(unsafe { answer(request.0.cast_mut_ptr()) }.map_or(Datum::null(), Datum::from))
}
