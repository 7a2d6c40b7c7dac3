//! Changes a directory. Everything here needs the structure lock.

use super::entry::{Entry, Node, Route};
use super::{Directory, Located, no_bucket};
use crate::index::storage::chain::{self, Editor};
use crate::index::storage::layout::Header;
use crate::index::storage::link::Link;
use crate::index::storage::meta::{Ids, MAX_HEIGHT, Root};
use crate::index::storage::store::Store;
use crate::math::cancel;
use crate::{Error, Result};

/// The nodes on the way to a bucket, the root first, each with the entry that leads on.
pub struct Path<R>(Vec<(Link, Node<R>, usize)>);

impl<R: Route> Path<R> {
    /// The way to `bucket`, unless it has been replaced.
    pub fn to<S: Store>(directory: &Directory<S>, bucket: &Located) -> Result<Option<Self>> {
        if let Some(path) = Self::follow(directory, bucket)? {
            return Ok(Some(path));
        }
        // Other changes have moved its entry.
        match directory.buckets()?.iter().find(|found| found.link.id == bucket.link.id) {
            Some(found) => Self::follow(directory, found),
            None => Ok(None),
        }
    }

    fn follow<S: Store>(directory: &Directory<S>, bucket: &Located) -> Result<Option<Self>> {
        let (mut link, mut path) = (directory.root.link, Vec::new());
        for level in (1..=directory.root.height).rev() {
            let node = directory.read_node(link, level)?;
            let slot = match level {
                1 => node.entries.iter().position(|entry| entry.link.id == bucket.link.id),
                _ => Some((bucket.path >> (8 * (level - 1)) & 0xff) as usize),
            };
            let Some(slot) = slot.filter(|slot| *slot < node.entries.len()) else {
                return Ok(None);
            };
            let child = node.entries[slot].link;
            path.push((std::mem::replace(&mut link, child), node, slot));
        }
        Ok((!path.is_empty()).then_some(Self(path)))
    }

    /// The entries of the bucket's node, and the bucket's position among them.
    pub fn siblings(&mut self) -> (&mut Vec<Entry<R>>, usize) {
        let (_, node, slot) = self.0.last_mut().expect("a bucket has a parent");
        (&mut node.entries, *slot)
    }

    /// Where the entry at `slot` of the bucket's node is.
    pub fn locate(&self, slot: usize) -> Located {
        let ((parent, node, _), above) = self.0.split_last().expect("a bucket has a parent");
        let path = above.iter().fold(0, |path, (_, _, slot)| path << 8 | *slot as u64);
        let link = node.entries[slot].link;
        Located { link, level: 0, parent: *parent, path: path << 8 | slot as u64 }
    }

    /// Puts `buckets` in the place of the one that the path leads to, and frees what they replace.
    pub fn switch<S: Store>(
        mut self,
        directory: &Directory<S>,
        ids: &mut Ids,
        buckets: Vec<Entry<R>>,
    ) -> Result<()> {
        let (siblings, slot) = self.siblings();
        let mut replaced = vec![siblings[slot].link];
        let count = directory.root.buckets.saturating_add(buckets.len() as u32).saturating_sub(1);
        let mut writer = NodeWriter { directory, ids, buckets: count };
        let mut entries = buckets;
        for ((link, mut node, slot), level) in self.0.into_iter().rev().zip(1..) {
            node.entries.splice(slot..=slot, entries);
            replaced.push(link);
            entries = match node.entries.len() {
                0 => Vec::new(),
                len if len <= writer.fanout::<R>() => vec![writer.write_node(&node, level)?],
                _ => writer.write_level(node.entries, level)?,
            };
        }
        directory.set_root(writer.write_top(entries, directory.root.height)?)?;
        for (link, level) in replaced.into_iter().zip(0..) {
            chain::free(directory.store, link, directory.layout_of(link, level), level)?;
        }
        Ok(())
    }
}

/// Makes a directory of `buckets`, where there is none.
pub fn plant<S: Store, R: Route>(
    directory: &Directory<S>,
    ids: &mut Ids,
    buckets: Vec<Entry<R>>,
) -> Result<()> {
    let mut writer = NodeWriter { directory, ids, buckets: buckets.len() as u32 };
    directory.set_root(writer.write_top(buckets, 0)?)
}

/// Raises the revision in a bucket's entry. It is the one thing that changes in place.
pub fn revise<S: Store>(directory: &Directory<S>, bucket: &mut Located) -> Result<()> {
    let layout = &directory.format.node;
    bucket.link.revision = bucket.link.revision.wrapping_add(1) % Link::PARTITION;
    let mut node = Editor::open(directory.store, bucket.parent, layout, 1)?;
    node.put(layout.record_address(bucket.slot()), bytemuck::bytes_of(&bucket.link));
    node.commit()
}

/// Writes the nodes of a directory that will have so many `buckets`.
struct NodeWriter<'a, S> {
    directory: &'a Directory<'a, S>,
    ids: &'a mut Ids,
    buckets: u32,
}

impl<S: Store> NodeWriter<'_, S> {
    fn fanout<R: Route>(&self) -> usize {
        R::fanout(self.directory.format.node.capacity, self.buckets)
    }

    /// Puts levels on `entries`, which lie at `height`, until one root holds them.
    fn write_top<R: Route>(&mut self, mut entries: Vec<Entry<R>>, mut height: u32) -> Result<Root> {
        if entries.is_empty() {
            return Err(no_bucket());
        }
        while entries.len() > 1 || height == 0 {
            height += 1;
            if height > MAX_HEIGHT {
                return Err(Error::Limit("the directory has too many levels".into()));
            }
            entries = self.write_level(entries, height)?;
        }
        Ok(Root { link: entries[0].link, height, buckets: self.buckets })
    }

    fn write_level<R: Route>(
        &mut self,
        entries: Vec<Entry<R>>,
        level: u32,
    ) -> Result<Vec<Entry<R>>> {
        let fanout = self.fanout::<R>();
        let parts =
            if entries.len() <= fanout { 1 } else { entries.len().div_ceil(fanout * 2 / 3) };
        let groups = R::group(entries, parts, fanout);
        groups.into_iter().map(|group| self.write_node(&Node::new(group), level)).collect()
    }

    fn write_node<R: Route>(&mut self, node: &Node<R>, level: u32) -> Result<Entry<R>> {
        cancel::check();
        let (store, layout) = (self.directory.store, &self.directory.format.node);
        let (id, header) = (self.ids.take(store)?, Header { level, ..Header::default() });
        let link = chain::write(store, layout, id, header, &node.origin, &node.rows(layout))?;
        Ok(Entry { link, route: R::covering(&node.entries) })
    }
}
