//! Frequency and threshold sketches, projections and grids.

mod aggregate;
mod answer;
mod call;
mod frequency;
mod grid;
mod io;
mod keys;
mod projection;
mod threshold;

use crate::error::OrRaise;
use std::str::FromStr;

/// What a connection keeps of projections, and again of sketchers.
const CACHE_BYTES: usize = 96 << 20;

/// Lets the core's long loops be cancelled.
#[allow(unsafe_code)] // The macro reads the server's flag.
fn poll() {
    pgrx::check_for_interrupts!();
}

/// The method or metric that a `text` argument names, in any server encoding.
fn named<T: FromStr<Err = lsh_core::Error>>(name: &[u8]) -> T {
    String::from_utf8_lossy(name).parse().or_raise()
}
