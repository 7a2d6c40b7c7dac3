//! `avg` and `sum` of `lshvec`.
//!
//! The state is a `float8[]`: the count of rows, then the sum of each coordinate. An ordinary type
//! can pass between parallel workers and between shards.
#![allow(unsafe_code)]

use super::arithmetic::computed;
use super::{Lshvec, Raw, Varlena};
use crate::error::{OrRaise, fail};
use lsh_core::value::point::MAX_DIMS;
use pgrx::array::FlatArray;
use pgrx::pg_sys::{self, ArrayType, FunctionCallInfo};
use pgrx::{PgSqlErrorCode as Code, memcx, pg_extern};
use std::ptr::{null_mut, slice_from_raw_parts_mut};

/// A one-dimensional array with no nulls, as PostgreSQL lays it out.
#[repr(C)]
struct ArrayHeader {
    array: ArrayType,
    len: i32,
    lower_bound: i32,
}

/// A checked, detoasted state that lives as long as the call.
struct SumState(*mut ArrayHeader);

impl SumState {
    fn read(state: Raw) -> Self {
        // SAFETY: the argument is declared `float8[]`; `len` is read only if it has a dimension.
        unsafe {
            let header = pg_sys::pg_detoast_datum(state.0.cast_mut_ptr()).cast::<ArrayHeader>();
            let flat = (*header).array.ndim == 1 && (*header).array.dataoffset == 0;
            if !flat || !(1..=MAX_DIMS as i32 + 1).contains(&(*header).len) {
                fail(Code::ERRCODE_INVALID_PARAMETER_VALUE, "invalid lshvec aggregate state", "");
            }
            Self(header)
        }
    }

    fn new(numbers: &[f64]) -> Self {
        // `construct_array` goes element by element, which slows a query with many small groups.
        memcx::current_context(|context| {
            let array = FlatArray::new_from_slice(numbers, context);
            let mut array = array.expect("a state is far under the size limit");
            Self(std::ptr::from_mut::<FlatArray<f64>>(&mut array).cast())
        })
    }

    fn elements(&self) -> *mut [f64] {
        // SAFETY: the elements follow the header, aligned.
        unsafe { slice_from_raw_parts_mut(self.0.add(1).cast(), (*self.0).len as usize) }
    }

    fn numbers(&self) -> &[f64] {
        // SAFETY: the array outlives `self`.
        unsafe { &*self.elements() }
    }

    fn dims(&self) -> usize {
        self.numbers().len() - 1
    }

    fn raw(self) -> Raw {
        Raw(self.0.into())
    }
}

#[pg_extern]
fn lshvec_accum(state: Raw, vector: Lshvec, fcinfo: FunctionCallInfo) -> Raw {
    let mut state = SumState::read(state);
    if state.dims() == 0 {
        state = SumState::new(&vec![0.0; vector.len() + 1]);
    }
    vector.point().expect_dims(state.dims()).or_raise();
    // SAFETY: an aggregate may change its state in place; any other caller gets a copy.
    let numbers = unsafe {
        if pg_sys::AggCheckCallContext(fcinfo, null_mut()) == 0 {
            state = SumState::new(state.numbers());
        }
        &mut *state.elements()
    };
    numbers[0] += 1.0;
    numbers[1..].iter_mut().zip(vector.iter()).for_each(|(sum, x)| *sum += f64::from(*x));
    state.raw()
}

#[pg_extern]
fn lshvec_combine(a: Raw, b: Raw) -> Raw {
    let (a, b) = (SumState::read(a), SumState::read(b));
    match (a.dims(), b.dims()) {
        (_, 0) => a.raw(),
        (0, _) => b.raw(),
        (ours, theirs) if ours != theirs => {
            let message = format!("expected {ours} dimensions, not {theirs}");
            fail(Code::ERRCODE_DATA_EXCEPTION, message, "")
        }
        _ => {
            let sums: Vec<f64> = a.numbers().iter().zip(b.numbers()).map(|(x, y)| x + y).collect();
            SumState::new(&sums).raw()
        }
    }
}

/// `result` of each sum and the count, or NULL for no rows.
fn finish(state: Raw, result: impl Fn(f64, f64) -> f64) -> Option<Varlena> {
    let state = SumState::read(state);
    let (count, sums) = state.numbers().split_first().filter(|(count, _)| **count > 0.0)?;
    Some(computed(sums.iter().map(|sum| result(*sum, *count) as f32)))
}

#[pg_extern]
fn lshvec_avg(state: Raw) -> Option<Varlena> {
    finish(state, |sum, count| sum / count)
}

#[pg_extern]
fn lshvec_sum(state: Raw) -> Option<Varlena> {
    finish(state, |sum, _| sum)
}
