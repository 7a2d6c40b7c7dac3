//! Lets an error from a user's function through a scan unchanged.
//!
//! pgrx turns each of PostgreSQL's errors into a panic and back, and on the way drops its context,
//! the names of its objects, and a SQLSTATE of the user's own. So the error is copied as it is
//! raised, and the copy is raised in its place once Rust has unwound.
#![allow(ffi_unwind_calls, clashing_extern_declarations)]

use pgrx::pg_sys::panic::{CaughtError, pgrx_extern_c_guard};
use pgrx::pg_sys::{self, ErrorData, MemoryContext};
use std::any::Any;
use std::ffi::{CStr, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

// These go without pgrx's guard, which would start the error over.
unsafe extern "C-unwind" {
    fn CopyErrorData() -> *mut ErrorData;
    fn FreeErrorData(error: *mut ErrorData);
    fn ThrowErrorData(error: *mut ErrorData);
}

/// The latest report of any level. A function may catch an error and go on.
struct Latest {
    memory: MemoryContext,
    report: *mut ErrorData,
}

/// Runs the body of a callback, in place of `#[pg_guard]`.
///
/// # Safety
/// The caller was called by PostgreSQL, and holds nothing that an error's jump would have to drop.
#[inline]
pub unsafe fn guard<T>(work: impl FnOnce() -> T) -> T {
    // SAFETY: the callback is taken off the stack before it and its argument go.
    unsafe {
        let mut latest =
            Latest { memory: pg_sys::CurrentMemoryContext, report: std::ptr::null_mut() };
        let (previous, arg) = (pg_sys::error_context_stack, (&raw mut latest).cast());
        let mut callback = pg_sys::ErrorContextCallback { previous, callback: Some(copy), arg };
        pg_sys::error_context_stack = &raw mut callback;
        let result = catch_unwind(AssertUnwindSafe(work));
        pg_sys::error_context_stack = previous;
        let panic = match result {
            Ok(value) => {
                latest.replace(std::ptr::null_mut());
                return value;
            }
            Err(panic) => panic,
        };
        if latest.is(&*panic) {
            drop(panic);
            ThrowErrorData(latest.report);
            unreachable!("an ERROR does not return");
        }
        pgrx_extern_c_guard(|| resume_unwind(panic))
    }
}

impl Latest {
    unsafe fn replace(&mut self, report: *mut ErrorData) {
        let old = std::mem::replace(&mut self.report, report);
        if !old.is_null() {
            // SAFETY: it is a copy that nothing else points to.
            unsafe { FreeErrorData(old) };
        }
    }

    /// Whether this is the error that the panic stands for.
    unsafe fn is(&self, panic: &(dyn Any + Send)) -> bool {
        let Some(CaughtError::PostgresError(caught)) = panic.downcast_ref() else { return false };
        // SAFETY: a report is null or a copy, whose message is null or a C string.
        unsafe {
            self.report.as_ref().is_some_and(|report| {
                report.elevel == pg_sys::PGERROR as i32
                    && !report.message.is_null()
                    && CStr::from_ptr(report.message).to_string_lossy() == caught.message()
            })
        }
    }
}

unsafe extern "C-unwind" fn copy(latest: *mut c_void) {
    // SAFETY: the argument is the one that `guard` gave, and a report is being made.
    unsafe {
        let latest = &mut *latest.cast::<Latest>();
        let outer = pg_sys::CurrentMemoryContext;
        pg_sys::CurrentMemoryContext = latest.memory;
        latest.replace(CopyErrorData());
        pg_sys::CurrentMemoryContext = outer;
    }
}
