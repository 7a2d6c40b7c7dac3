//! Threshold sketches: a few bits that tell "within r" from "beyond (1 + ε)r", under Hamming
//! distance, or L1 on whole numbers. After Kushilevitz, Ostrovsky and Rabani.
//!
//! `envelope`, `tails` and [`Poll`] also serve the frequency sketches and the projections.

mod answer;
pub mod envelope;
mod plan;
mod sketcher;
mod stored;
mod subsets;
pub mod tails;
#[cfg(test)]
mod tests;
mod unary;

pub use answer::{AnswerTable, MAX_ANSWER_BITS, answer_key};
pub use plan::{Errors, Gap, Plan, Scheme, Space};
pub use sketcher::Sketcher;
pub use stored::{ENVELOPE, Stored};

/// Called now and then in long loops, so that the caller may cancel them by unwinding.
pub type Poll = fn();
