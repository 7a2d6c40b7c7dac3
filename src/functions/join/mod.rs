//! Similarity joins.

/// Defines the settings of joins.
pub fn register() {}
