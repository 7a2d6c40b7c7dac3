//! Ends long work, in the core and here, when it is cancelled or memory runs out. Such work calls
//! `math::cancel::check`.
//!
//! Rust aborts the process when most kinds of allocation fail, and the server then restarts. So:
//!
//! 1. The allocator gives up a reserve when it is refused, and the work goes on in that room.
//! 2. The next check takes the reserve back, or else raises an error, which unwinds as any does.
//! 3. If the reserve was not enough, the abort is turned into the end of this one connection.

mod abort;
mod allocator;
pub mod reserve;

use lsh_core::math::cancel;
use pgrx::pg_sys::panic::{CaughtError, ErrorReportWithLevel};

pub fn register() {
    abort::note_backend_thread();
    reserve::restore();
    cancel::set_hook(|| {
        pgrx::check_for_interrupts!();
        reserve::check();
    });
    set_panic_hook();
}

/// pgrx raises every SQL error as a panic, and under `RUST_BACKTRACE` takes a backtrace of each.
/// That needs megabytes, under a lock that the report of a failed allocation would wait for. So only
/// a bug's panic gets one.
fn set_panic_hook() {
    let pgrx_hook = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if panic.payload().is::<ErrorReportWithLevel>() || panic.payload().is::<CaughtError>() {
            // If an allocation was refused, its caller has survived that.
            abort::stop_intercepting();
        } else {
            pgrx_hook(panic);
        }
    }));
}
