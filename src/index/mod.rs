//! The `lsh` access method: one file for each step.
