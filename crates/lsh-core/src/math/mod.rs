//! Numerical tools that know nothing of values, hashes or pages.

pub mod bits;
pub mod cancel;
mod estimate;
pub mod hadamard;
pub mod kernel;
pub mod random;
pub mod rotation;
pub mod simd;
pub mod tails;

pub use estimate::Estimate;
