//! Numerical tools that know nothing of values, hashes or pages.

pub mod cancel;
pub mod kernel;
pub mod random;
pub mod rotation;
pub mod simd;
