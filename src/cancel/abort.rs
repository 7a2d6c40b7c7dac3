//! The last resort: turns Rust's abort over a failed allocation into a FATAL error, which ends this
//! connection and disturbs no other. Stable Rust has no hook for that abort, but it is a signal.
#![allow(unsafe_code)]

use pgrx::{PgSqlErrorCode, pg_sys};
use std::ffi::{c_char, c_int};
use std::ptr::null;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

/// The `pthread_t` of the thread that may call PostgreSQL. A fork keeps it.
static BACKEND_THREAD: AtomicUsize = AtomicUsize::new(0);
static INTERCEPTING: AtomicBool = AtomicBool::new(false);

// pgrx's own way to report an error allocates.
unsafe extern "C" {
    fn errstart(level: c_int, domain: *const c_char) -> bool;
    fn errcode(code: c_int) -> c_int;
    fn errmsg(format: *const c_char, ...) -> c_int;
    fn errfinish(file: *const c_char, line: c_int, function: *const c_char);
}

fn this_thread() -> usize {
    // SAFETY: it cannot fail.
    unsafe { libc::pthread_self() as usize }
}

pub fn note_backend_thread() {
    BACKEND_THREAD.store(this_thread(), Relaxed);
}

/// From now on an abort is taken to mean that memory ran out.
pub fn intercept() {
    INTERCEPTING.store(true, Relaxed);
    // SAFETY: the handler has the right type. PostgreSQL sets none for this signal.
    unsafe { libc::signal(libc::SIGABRT, end_connection as *const () as libc::sighandler_t) };
}

/// Any other abort may have left shared memory wrong, and must restart the server.
pub fn stop_intercepting() {
    if INTERCEPTING.swap(false, Relaxed) {
        // SAFETY: this is the default that `intercept` replaced.
        unsafe { libc::signal(libc::SIGABRT, libc::SIG_DFL) };
    }
}

extern "C" fn end_connection(signal: c_int) {
    let backend = BACKEND_THREAD.load(Relaxed);
    // SAFETY: the signal comes from a call to `abort` in Rust code, or from a worker that the
    // backend is waiting for. So PostgreSQL is not interrupted, and FATAL releases all that it holds.
    unsafe {
        if this_thread() != backend {
            libc::pthread_kill(backend as libc::pthread_t, signal);
            loop {
                libc::pause();
            }
        }
        // Other workers may fail too while the backend exits.
        if INTERCEPTING.swap(false, Relaxed) && errstart(pg_sys::FATAL as c_int, null()) {
            errcode(PgSqlErrorCode::ERRCODE_OUT_OF_MEMORY as c_int);
            errmsg(c"out of memory".as_ptr());
            errfinish(c"abort.rs".as_ptr(), line!() as c_int, c"end_connection".as_ptr());
        }
    }
}
