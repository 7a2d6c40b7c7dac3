//! What the planner is told about distances and `lsh` indexes.

/// Installs the planner hooks.
pub fn register() {}
