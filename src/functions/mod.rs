//! SQL functions that are not part of a type or of the access method.

mod cache;
mod hashing;
mod index;
mod input;
mod join;
mod sets;
pub mod sketch;

use crate::error::OrRaise;
use std::str::FromStr;

pub fn register() {
    join::register();
}

/// The family, method or metric that a `text` argument names.
///
/// Text comes as bytes, since pgrx's `&str` panics on what is not UTF-8.
fn named<T: FromStr<Err = lsh_core::Error>>(name: &[u8]) -> T {
    String::from_utf8_lossy(name).parse().or_raise()
}
