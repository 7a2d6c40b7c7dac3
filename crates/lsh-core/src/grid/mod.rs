//! Grids that answer near-neighbour queries without error.
