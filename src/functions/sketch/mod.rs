//! Sketches, projections and grids.
