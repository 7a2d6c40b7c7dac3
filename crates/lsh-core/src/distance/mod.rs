//! Exact distances.
