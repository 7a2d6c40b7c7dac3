//! Similarity joins.
