//! The values that have distances: their kinds, their metrics and their text.

mod bit_logic;
mod bits;
pub mod distance;
mod kind;
pub mod metric;
mod owned;
pub mod point;
pub mod set;
pub mod shingles;
pub mod sparse;
pub mod text;

pub use bits::{BitBuf, Bits};
pub use kind::ValueKind;
pub use metric::Metric;
pub use owned::Owned;
pub use point::Point;
pub use sparse::Sparse;
