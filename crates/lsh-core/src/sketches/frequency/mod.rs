//! Frequency sketches, which estimate join sizes in one pass.
//!
//! A sketch is a linear map of a column's frequencies onto whole-number counters. So sketches add
//! and subtract exactly, and the order of the rows never shows.

mod builder;
mod count;
mod counters;
mod estimate;
mod gaussian;
mod key;
mod shape;
mod stored;
#[cfg(test)]
mod tests;

pub use builder::Builder;
pub use estimate::Estimate;
pub use key::{Class, Key, KeySequence};
pub use shape::{Method, Params, Shape};
pub use stored::{ENVELOPE, Stored};

#[cold]
fn overflow() -> crate::Error {
    crate::Error::Overflow("a freqsketch counter is out of range for bigint".into())
}
