//! What the planner is told about distances and `lsh` indexes.
