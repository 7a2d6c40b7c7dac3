//! The index over pages in memory, against brute force.

mod answers;
mod crashes;
mod format;
mod large;
pub mod memory;
mod races;
pub mod table;
mod upkeep;
