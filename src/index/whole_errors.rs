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

/// Copies the reports that are made while its scan runs.
///
/// It lies in the scan's memory, and not on the stack. A filter may start a parallel subquery, which
/// notes the callbacks of that moment, and calls them whenever one of its workers reports.
pub struct Catcher {
    callback: pg_sys::ErrorContextCallback,
    /// Null unless [`guard`] is running.
    memory: MemoryContext,
    /// The latest report of any level. A function may catch an error and go on.
    report: *mut ErrorData,
}

/// Runs the body of a callback, in place of `#[pg_guard]`.
///
/// # Safety
/// The caller was called by PostgreSQL, and holds nothing that an error's jump would have to drop.
/// The catcher is not in use, and lasts as long as the plan.
#[inline]
pub unsafe fn guard<T>(catcher: *mut Catcher, work: impl FnOnce() -> T) -> T {
    // SAFETY: the caller's promise. No reference to the catcher is held while `work` runs.
    unsafe {
        let previous = pg_sys::error_context_stack;
        ((*catcher).callback.previous, (*catcher).memory) =
            (previous, pg_sys::CurrentMemoryContext);
        pg_sys::error_context_stack = &raw mut (*catcher).callback;
        let result = catch_unwind(AssertUnwindSafe(work));
        (pg_sys::error_context_stack, (*catcher).memory) = (previous, std::ptr::null_mut());
        let panic = match result {
            Ok(value) => {
                (*catcher).replace(std::ptr::null_mut());
                return value;
            }
            Err(panic) => panic,
        };
        if (*catcher).is(&*panic) {
            drop(panic);
            ThrowErrorData(std::mem::take(&mut (*catcher).report));
            unreachable!("an ERROR does not return");
        }
        pgrx_extern_c_guard(|| resume_unwind(panic))
    }
}

impl Catcher {
    /// A new one, in the current memory context.
    pub fn allocate() -> *mut Self {
        // SAFETY: zeros are null pointers and no callback.
        unsafe {
            let catcher = pg_sys::palloc0(size_of::<Self>()).cast::<Self>();
            (*catcher).callback.callback = Some(copy);
            (*catcher).callback.arg = catcher.cast();
            catcher
        }
    }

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

unsafe extern "C-unwind" fn copy(catcher: *mut c_void) {
    // SAFETY: the argument is the catcher that holds this callback, and a report is being made.
    unsafe {
        let catcher = &mut *catcher.cast::<Catcher>();
        if !catcher.memory.is_null() {
            let outer = pg_sys::CurrentMemoryContext;
            pg_sys::CurrentMemoryContext = catcher.memory;
            catcher.replace(CopyErrorData());
            pg_sys::CurrentMemoryContext = outer;
        }
    }
}
