//! A call whose arguments are read by position, for functions with several signatures.
#![allow(unsafe_code)]

use super::keys::Reader;
use crate::types::Raw;
use pgrx::pg_sys::{self, Datum, FunctionCallInfo, Oid};

#[derive(Clone, Copy)]
pub struct Call(FunctionCallInfo);

impl Call {
    /// # Safety
    /// `fcinfo` is the running call's, and the result does not outlive that call.
    #[inline]
    pub unsafe fn new(fcinfo: FunctionCallInfo) -> Self {
        Self(fcinfo)
    }

    #[inline]
    pub fn arg_count(self) -> usize {
        // SAFETY: the call is running.
        unsafe { (*self.0).nargs as usize }
    }

    /// `None` if the argument is NULL, or if there is no such argument.
    #[inline(always)]
    pub fn arg(self, index: usize) -> Option<Datum> {
        // SAFETY: the call is running, and its arguments follow its header.
        let args = unsafe { (*self.0).args.as_slice(self.arg_count()) };
        args.get(index).and_then(|arg| (!arg.isnull).then_some(arg.value))
    }

    pub fn arg_type(self, index: usize) -> Oid {
        // SAFETY: the call is running.
        unsafe { pgrx::pg_getarg_type(self.0, index) }
    }

    /// A reader for the values of a polymorphic argument.
    pub fn reader(self, index: usize) -> Reader {
        // SAFETY: the call is running.
        Reader::new(self.arg_type(index), unsafe { (*self.0).fncollation })
    }

    /// What this call site keeps from row to row.
    ///
    /// # Safety
    /// The function always asks for the same `T`, and once in each call.
    pub unsafe fn site<'call, T>(self, make: impl FnOnce() -> T) -> &'call mut T {
        // SAFETY: `fn_extra` is null or that `T`, which lasts as long as the `FmgrInfo`.
        unsafe { &mut *pgrx::pg_func_extra(self.0, make).into_pg() }
    }

    /// What an earlier call to [`Self::site`] made.
    ///
    /// # Safety
    /// As for that function.
    #[inline(always)]
    pub unsafe fn known_site<'call, T>(self) -> Option<&'call mut T> {
        // SAFETY: `fn_extra` is null or that `T`.
        unsafe { (*(*self.0).flinfo).fn_extra.cast::<T>().as_mut() }
    }

    /// The result of a function with OUT parameters.
    ///
    /// # Safety
    /// The columns have the declared types.
    pub unsafe fn row<const N: usize>(self, columns: [Option<Datum>; N]) -> Raw {
        let mut values = columns.map(|column| column.unwrap_or(Datum::null()));
        let mut nulls = columns.map(|column| column.is_none());
        let mut description = std::ptr::null_mut();
        // SAFETY: the call is running, and there is a value of the right type for each column.
        unsafe {
            pg_sys::get_call_result_type(self.0, std::ptr::null_mut(), &mut description);
            assert!(!description.is_null() && (*description).natts as usize == N);
            let description = pg_sys::BlessTupleDesc(description);
            let tuple =
                pg_sys::heap_form_tuple(description, values.as_mut_ptr(), nulls.as_mut_ptr());
            Raw(pg_sys::HeapTupleHeaderGetDatum((*tuple).t_data))
        }
    }

    /// The memory of the aggregate's current group.
    pub fn group_context(self) -> pg_sys::MemoryContext {
        let mut context = std::ptr::null_mut();
        // SAFETY: the call is running.
        let in_aggregate = unsafe { pg_sys::AggCheckCallContext(self.0, &mut context) } != 0;
        assert!(in_aggregate, "an aggregate's function was called outside an aggregate");
        context
    }
}
