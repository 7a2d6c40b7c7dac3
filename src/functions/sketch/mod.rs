//! Frequency and threshold sketches, projections and grids.

mod aggregate;
mod answer;
mod call;
mod detoast;
mod frequency;
mod grid;
mod io;
pub mod keys;
mod projection;
mod threshold;

/// What a connection keeps of projections, and again of sketchers.
const CACHE_BYTES: usize = 96 << 20;
