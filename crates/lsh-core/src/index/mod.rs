//! The index, over any [`Store`] of pages. docs/design.md gives its format and its invariants.

mod bucket;
mod build;
mod calibration;
mod check;
mod cluster;
mod codec;
mod directory;
mod filter;
mod insert;
mod meta;
mod options;
mod query;
mod rebuild;
mod search;
mod shape;
mod storage;
mod survey;
#[cfg(test)]
mod tests;
mod vacuum;
mod workers;

pub use build::{Builder, Loader, sample::Sampler};
pub use check::{Table, Witness};
pub use filter::Candidate;
pub use meta::{FORMAT_VERSION, META_PAGE};
pub use options::Options;
pub use query::Query;
pub use search::nearest::{Demand, Hit, Nearest, Progress};
pub use search::{Class, Counters, check_held};
pub use shape::Tid;
pub use storage::store::{PAGES_PER_RECORD, PAYLOAD, Page, PageNo, Store};
pub use survey::{Census, Summary};
pub use vacuum::Tidied;
pub use workers::Workers;

use crate::{Point, Result};
use meta::Meta;
use shape::Shape;

/// An index. It holds no state: all of that is in the pages.
pub struct Index<'s, S> {
    store: &'s S,
}

impl<'s, S: Store> Index<'s, S> {
    pub fn open(store: &'s S) -> Self {
        Self { store }
    }

    /// Makes an empty index in an empty store.
    pub fn create(store: &'s S, options: &Options) -> Result<Self> {
        options.check(None)?;
        Meta::create(store, options.settings())?;
        Ok(Self { store })
    }

    /// `None` if no row has a distance from `point`: the index has none, or all are NaN.
    pub fn query(&self, point: Point) -> Result<Option<Query>> {
        match Shape::of(&Meta::read(self.store)?.settings)? {
            Some(shape) => Query::new(shape, point),
            None => Ok(None),
        }
    }
}
