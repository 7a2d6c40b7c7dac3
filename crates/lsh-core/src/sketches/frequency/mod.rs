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

pub use builder::FrequencyBuilder;
pub use key::{Key, KeyClass, KeySequence};
pub use shape::{FrequencyMethod, FrequencyParams, FrequencyShape};
pub use stored::FrequencySketch;

use super::envelope::Envelope;

pub const ENVELOPE: Envelope = Envelope { name: "freqsketch", tag: b'F', version: 1 };

#[cold]
fn overflow() -> crate::Error {
    crate::Error::Overflow("a freqsketch counter is out of range for bigint".into())
}
