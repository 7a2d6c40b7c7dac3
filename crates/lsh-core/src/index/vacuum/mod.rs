//! VACUUM: removes dead rows, and then takes back their room.
//!
//! Removing changes pages in place, so it works on a full disk. Tidying is optional: what it has no
//! room for is left to a later VACUUM.

mod inventory;
mod mark;
mod remove;
mod room;
mod tidy;

pub use tidy::Tidied;
