//! The algorithms of pg_lsh. Nothing here knows PostgreSQL.

pub mod distance;
pub mod error;
pub mod family;
pub mod frequency;
pub mod grid;
pub mod index;
pub mod join;
pub mod kernel;
pub mod metric;
pub mod point;
pub mod projection;
pub mod random;
pub mod rotation;
pub mod simd;
pub mod text;
pub mod threshold;

pub use error::{Error, Result};
pub use metric::Metric;
pub use point::{Bits, Point};
