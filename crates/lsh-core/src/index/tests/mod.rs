//! The index over pages in memory, against brute force.

mod answers;
mod crashes;
mod format;
mod memory;
mod races;
mod table;
