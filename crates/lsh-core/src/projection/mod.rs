//! Projections that keep L2 distance.
