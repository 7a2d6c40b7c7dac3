//! Threshold sketches: a few bits that tell "within r" from "beyond (1 + ε)r", under Hamming
//! distance, or L1 on whole numbers. After Kushilevitz, Ostrovsky and Rabani.

mod answer;
mod plan;
mod sketcher;
mod stored;
mod subsets;
#[cfg(test)]
mod tests;
mod unary;

pub use answer::{AnswerTable, answer_key};
pub use plan::{Errors, Gap, MAX_ANSWER_BITS, Scheme, ThresholdPlan, ThresholdSpace};
pub use sketcher::ThresholdSketcher;
pub use stored::{ENVELOPE, ThresholdSketch};
