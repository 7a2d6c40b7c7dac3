//! The index over pages in memory, against brute force.

mod answers;
mod columns;
mod crashes;
mod format;
mod kinds;
pub mod memory;
mod races;
pub mod table;
mod upkeep;
