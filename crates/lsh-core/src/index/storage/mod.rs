//! Pages, and the chains of pages that hold buckets and directory nodes.

pub mod chain;
pub mod layout;
pub mod reader;
pub mod store;
