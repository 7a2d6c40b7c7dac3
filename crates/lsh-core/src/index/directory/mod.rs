//! The directory: a tree that leads from an anchor or a key to a bucket.
//!
//! Its shape never changes in place. A change writes new nodes along one path, and one record
//! points the metapage at the new root. So whoever starts from one root sees every row, or meets
//! a wrong stamp.

pub mod beam;
pub mod entry;
pub mod probes;
pub mod ranges;
pub mod scorer;
pub mod switch;

use super::meta::{Meta, Root};
use super::shape::Shape;
use super::storage::chain::Link;
use super::storage::reader::Reader;
use super::storage::store::{Fault, Step, Store, damaged};
use crate::Result;
use entry::{Entry, Node, link_of};

/// One directory of an index, as of one root.
pub struct Directory<'a, S> {
    pub store: &'a S,
    pub shape: &'a Shape,
    pub root: Root,
    /// The metapage's version when the root was read.
    pub version: u64,
}

/// A chain, and where the directory holds it.
#[derive(Debug, Clone, Copy)]
pub struct Placed {
    pub link: Link,
    /// 0 for a bucket.
    pub level: u32,
    /// The node that holds the link.
    pub parent: Link,
    /// The entry taken in each node on the way down, the last in the lowest byte.
    pub path: u64,
}

impl Placed {
    pub fn slot(&self) -> usize {
        (self.path & 0xff) as usize
    }

    fn child(&self, slot: usize, link: Link) -> Self {
        Self { link, level: self.level - 1, parent: self.link, path: self.path << 8 | slot as u64 }
    }
}

impl<'a, S: Store> Directory<'a, S> {
    pub fn at(store: &'a S, shape: &'a Shape, meta: &Meta) -> Self {
        Self { store, shape, root: meta.roots[shape.part as usize], version: meta.version }
    }

    pub fn current(store: &'a S, shape: &'a Shape) -> Result<Self> {
        Ok(Self::at(store, shape, &Meta::read(store)?))
    }

    /// Runs `work` on the directory, and again on a newer one for as long as it meets a wrong
    /// stamp. Pages are freed only after a switch, so with no switch a wrong stamp is damage.
    pub fn retry<T>(mut self, mut work: impl FnMut(&Self) -> Step<T>) -> Result<T> {
        loop {
            match work(&self) {
                Err(stale @ Fault::Stale(_)) => {
                    self.store.pause();
                    let newer = Self::current(self.store, self.shape)?;
                    if newer.version == self.version {
                        return Err(stale.into());
                    }
                    self = newer;
                }
                done => return Ok(done?),
            }
        }
    }

    /// The root node, unless there is no bucket.
    pub fn top(&self) -> Option<Placed> {
        let Root { link, height, .. } = self.root;
        (height > 0).then_some(Placed { link, level: height, parent: Link::default(), path: 0 })
    }

    /// Lists the chains whose entries are `wanted`, in order, each node before its children.
    pub fn list(&self, wanted: impl Fn(&[u8]) -> bool) -> Step<Vec<Placed>> {
        let (mut reader, layout) = (Reader::new(self.store), &self.shape.node);
        let (mut open, mut found) = (Vec::from_iter(self.top()), Vec::new());
        while let Some(chain) = open.pop() {
            found.try_reserve(1).map_err(crate::Error::from)?;
            found.push(chain);
            if chain.level == 0 {
                continue;
            }
            self.store.pause();
            let children = open.len();
            reader.open(chain.link, layout, chain.level)?;
            reader.records(layout, |first, records| {
                for (index, record) in records.chunks_exact(layout.widths.record).enumerate() {
                    if wanted(record) {
                        open.push(chain.child(first + index, link_of(record)));
                    }
                }
            })?;
            reader.close();
            open[children..].reverse();
        }
        Ok(found)
    }

    pub fn buckets(&self) -> Step<Vec<Placed>> {
        self.list_buckets(|_| true)
    }

    fn list_buckets(&self, wanted: impl Fn(&[u8]) -> bool) -> Step<Vec<Placed>> {
        let mut chains = self.list(wanted)?;
        chains.retain(|chain| chain.level == 0);
        Ok(chains)
    }

    pub fn read_node(&self, link: Link, level: u32) -> Step<Node> {
        let mut reader = Reader::new(self.store);
        reader.open(link, &self.shape.node, level)?;
        let (origin, rows) = reader.read_all(&self.shape.node)?;
        Ok(Node { entries: rows.iter().map(|row| Entry::read(row, &origin)).collect(), origin })
    }

    pub fn read_entry(&self, chain: &Placed) -> Step<Entry> {
        let (mut reader, layout) = (Reader::new(self.store), &self.shape.node);
        reader.open(chain.parent, layout, chain.level + 1)?;
        let origin = reader.origin(layout)?.to_vec();
        let record = reader.bytes(layout.record_address(chain.slot()), layout.widths.record)?;
        Ok(Entry::read(record, &origin))
    }

    /// Goes down to a bucket. `choose` picks an entry, given the open node.
    pub fn descend(&self, mut choose: impl FnMut(&mut Reader<S>) -> Step<usize>) -> Step<Placed> {
        let (mut reader, layout) = (Reader::new(self.store), &self.shape.node);
        let mut chain = self.top().ok_or_else(no_bucket)?;
        while chain.level > 0 {
            reader.open(chain.link, layout, chain.level)?;
            let slot = choose(&mut reader)?;
            let record = reader.bytes(layout.record_address(slot), layout.widths.record)?;
            chain = chain.child(slot, link_of(record));
        }
        Ok(chain)
    }
}

/// A directory keeps at least one bucket from its first row on.
pub fn no_bucket() -> crate::Error {
    damaged(super::meta::META_PAGE, "its directory has no bucket")
}
