//! The algorithms of pg_lsh. Nothing here knows PostgreSQL.

pub mod error;
pub mod metric;
pub mod point;
pub mod random;
pub mod rotation;
pub mod simd;

pub use error::{Error, Result};
pub use metric::Metric;
pub use point::{Bits, Point};
