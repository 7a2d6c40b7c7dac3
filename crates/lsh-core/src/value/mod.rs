//! The values that have distances: their kinds, their metrics and their text.

pub mod distance;
mod kind;
pub mod metric;
mod owned;
pub mod point;
pub mod text;

pub use kind::ValueKind;
pub use metric::Metric;
pub use owned::Owned;
pub use point::{Bits, Point};
