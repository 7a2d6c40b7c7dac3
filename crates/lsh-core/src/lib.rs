//! The algorithms of pg_lsh. Nothing here knows PostgreSQL.

pub mod error;
pub mod index;
pub mod join;
pub mod lsh;
pub mod math;
pub mod sketches;
pub mod value;

pub use error::{Error, Result};
pub use value::{Bits, Metric, Owned, Point, ValueKind};
