//! The entries of directory nodes: a link, and a route that says what lies behind it.

use crate::index::cluster::Anchor;
use crate::index::codec::code::{self, Head};
use crate::index::storage::chain::Link;
use crate::index::storage::layout::{Layout, Rows};
use crate::math::kernel::floats;

/// Bytes of a link, and of a range of keys.
pub const LINK: usize = size_of::<Link>();
pub const RANGE: usize = 2 * size_of::<u64>();

/// Places from `low` to `high`, both included. Neighbouring ranges leave no gap. They share an
/// end where rows of one key fill more than a bucket.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Range {
    pub low: u64,
    pub high: u64,
}

impl Range {
    #[inline]
    pub fn read(record: &[u8]) -> Self {
        let [low, high] = bytemuck::pod_read_unaligned(&record[LINK..LINK + RANGE]);
        Self { low, high }
    }

    pub fn contains(self, key: u64) -> bool {
        (self.low..=self.high).contains(&key)
    }

    pub fn join(self, other: Self) -> Self {
        Self { low: self.low.min(other.low), high: self.high.max(other.high) }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum Route {
    Anchor(Anchor),
    Range(Range),
}

#[derive(Debug, Clone)]
pub struct Entry {
    pub link: Link,
    pub route: Route,
}

#[inline(always)]
pub fn link_of(record: &[u8]) -> Link {
    bytemuck::pod_read_unaligned(&record[..LINK])
}

impl Entry {
    /// Anchors are coded against the node's `origin`. A node of ranges has none.
    pub fn read(record: &[u8], origin: &[f32]) -> Self {
        let route = if origin.is_empty() {
            Route::Range(Range::read(record))
        } else {
            let code = &record[LINK..];
            Route::Anchor(Anchor {
                coords: code::restore(origin, code),
                spread: Head::read(code).slack,
            })
        };
        Self { link: link_of(record), route }
    }

    fn write(&self, origin: &[f32], record: &mut [u8]) {
        let (link, route) = record.split_at_mut(LINK);
        link.copy_from_slice(bytemuck::bytes_of(&self.link));
        match &self.route {
            Route::Range(range) => {
                route.copy_from_slice(bytemuck::bytes_of(&[range.low, range.high]))
            }
            Route::Anchor(anchor) => {
                let mut offset = vec![0.0; origin.len()];
                let largest = floats::offset(&anchor.coords, origin, &mut offset).1;
                Head { slack: anchor.spread, ..code::round(&offset, largest, route) }.write(route);
            }
        }
    }

    pub fn anchor(&self) -> Option<&Anchor> {
        match &self.route {
            Route::Anchor(anchor) => Some(anchor),
            Route::Range(_) => None,
        }
    }

    /// The anchor's coordinates. A range has none.
    pub fn coords(&self) -> &[f32] {
        self.anchor().map_or(&[], |anchor| &anchor.coords)
    }

    pub fn range(&self) -> Option<Range> {
        match self.route {
            Route::Anchor(_) => None,
            Route::Range(range) => Some(range),
        }
    }
}

/// A node of the directory, in memory. It is never empty.
#[derive(Debug, Clone)]
pub struct Node {
    /// Kept while entries come and go, so that anchors are rounded only once.
    pub origin: Vec<f32>,
    pub entries: Vec<Entry>,
}

impl Node {
    pub fn new(entries: Vec<Entry>) -> Self {
        Self { origin: Anchor::of(entries.iter().map(Entry::coords)).coords, entries }
    }

    pub fn rows(&self, layout: &Layout) -> Rows {
        let mut rows = Rows::new(layout);
        self.entries.iter().for_each(|entry| entry.write(&self.origin, rows.grow()));
        rows
    }

    /// The node's route in its parent.
    pub fn route(&self) -> Route {
        if let Some(range) = self.entries.iter().filter_map(Entry::range).reduce(Range::join) {
            return Route::Range(range);
        }
        let mut anchor = Anchor::of(self.entries.iter().map(Entry::coords));
        let spreads = self.entries.iter().filter_map(Entry::anchor).map(|anchor| anchor.spread);
        anchor.spread = anchor.spread.hypot(spreads.sum::<f32>() / self.entries.len() as f32);
        Route::Anchor(anchor)
    }
}
