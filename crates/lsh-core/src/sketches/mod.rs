//! Summaries that users compute and store themselves, outside any index.

pub mod envelope;
pub mod frequency;
pub mod grid;
pub mod projection;
pub mod threshold;
