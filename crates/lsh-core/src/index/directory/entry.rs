//! The entries of directory nodes: a link, and a route that says what lies behind it.

use crate::index::storage::layout::{Layout, Rows, Widths};
use crate::index::storage::link::Link;

/// Bytes of the link that starts an entry's record.
pub const LINK: usize = size_of::<Link>();

/// What a router keeps in an entry: a centroid, or a range of keys.
pub trait Route: Clone {
    /// `origin` is that of the node.
    fn read(bytes: &[u8], origin: &[f32]) -> Self;

    fn write(&self, origin: &[f32], bytes: &mut [u8]);

    /// The origin for a new node of these entries.
    fn origin_of(entries: &[Entry<Self>]) -> Vec<f32>;

    /// The route that leads to a node of these entries.
    fn covering(entries: &[Entry<Self>]) -> Self;

    /// Divides entries into about `parts` groups, none of more than `largest`.
    fn group(entries: Vec<Entry<Self>>, parts: usize, largest: usize) -> Vec<Vec<Entry<Self>>>;

    /// The most entries for a node that has room for `capacity`, among so many `buckets`.
    fn fanout(capacity: usize, _buckets: u32) -> usize {
        capacity
    }

    /// For the checker: what is wrong with the route, given the node that it leads to, if any.
    fn fault(&self, node: Option<&[Entry<Self>]>) -> Option<&'static str>;
}

/// The layout of a node with an origin of so many coordinates.
pub fn node_layout(origin: usize, route_bytes: usize, capacity: usize) -> Layout {
    Layout::new(Widths { origin, record: LINK + route_bytes, ..Widths::default() }, capacity)
}

#[inline(always)]
pub fn link_of(record: &[u8]) -> Link {
    bytemuck::pod_read_unaligned(&record[..LINK])
}

#[derive(Debug, Clone)]
pub struct Entry<R> {
    pub link: Link,
    pub route: R,
}

impl<R: Route> Entry<R> {
    pub fn read(record: &[u8], origin: &[f32]) -> Self {
        Self { link: link_of(record), route: R::read(&record[LINK..], origin) }
    }
}

/// A node of the directory, in memory. It is never empty.
#[derive(Debug, Clone)]
pub struct Node<R> {
    /// Kept while entries come and go, so that centroids are rounded only once.
    pub origin: Vec<f32>,
    pub entries: Vec<Entry<R>>,
}

impl<R: Route> Node<R> {
    pub fn new(entries: Vec<Entry<R>>) -> Self {
        Self { origin: R::origin_of(&entries), entries }
    }

    pub fn rows(&self, layout: &Layout) -> Rows {
        let mut rows = Rows::new(layout);
        for entry in &self.entries {
            let (link, route) = rows.grow().split_at_mut(LINK);
            link.copy_from_slice(bytemuck::bytes_of(&entry.link));
            entry.route.write(&self.origin, route);
        }
        rows
    }
}
