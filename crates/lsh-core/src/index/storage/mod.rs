//! Pages, the metapage, and the chains of pages that hold buckets and directory nodes.

pub mod chain;
pub mod columns;
pub mod layout;
pub mod link;
pub mod meta;
pub mod reader;
pub mod record;
pub mod store;
