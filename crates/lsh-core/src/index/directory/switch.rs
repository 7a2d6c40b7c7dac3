//! Changes the directory. Every method here needs the structure lock.

use super::entry::{Entry, Node};
use super::{Directory, Placed, no_bucket};
use crate::index::cluster::bounded_kmeans;
use crate::index::meta::{Ids, MAX_HEIGHT, Meta, Root};
use crate::index::shape::Part;
use crate::index::storage::chain::{self, Editor, Link};
use crate::index::storage::layout::Header;
use crate::index::storage::store::Store;
use crate::index::workers::Workers;
use crate::math::random::Random;
use crate::{Error, Result};

/// Past so many anchors a search ranks only some, and smaller nodes are better guides to which.
const SMALL_NODES_FROM: u32 = 4096;

/// The nodes on the way to a bucket, the root first, each with the entry that leads on.
pub struct Path(Vec<(Link, Node, usize)>);

impl Path {
    /// The entries of the bucket's node, and the bucket's place among them.
    pub fn siblings(&mut self) -> (&mut Vec<Entry>, usize) {
        let (_, node, slot) = self.0.last_mut().expect("a bucket has a parent");
        (&mut node.entries, *slot)
    }

    /// Where the entry at `slot` of the bucket's node is.
    pub fn place(&self, slot: usize) -> Placed {
        let ((parent, node, _), above) = self.0.split_last().expect("a bucket has a parent");
        let path = above.iter().fold(0, |path, (_, _, slot)| path << 8 | *slot as u64);
        Placed {
            link: node.entries[slot].link,
            level: 0,
            parent: *parent,
            path: path << 8 | slot as u64,
        }
    }
}

/// Gathers entries into nodes of about `typical`, and at most `largest`, that lie close together.
fn group(entries: Vec<Entry>, typical: usize, largest: usize, pause: impl Fn()) -> Vec<Node> {
    let parts = if entries.len() <= largest { 1 } else { entries.len().div_ceil(typical) };
    if entries[0].range().is_some() {
        let nodes = entries.chunks(entries.len().div_ceil(parts));
        return nodes.map(|entries| Node::new(entries.to_vec())).collect();
    }
    let points: Vec<&[f32]> = entries.iter().map(Entry::coords).collect();
    let random = Random::new(0, "directory nodes");
    let groups = bounded_kmeans(&points, parts, largest, &random, &Workers::alone(&pause));
    let mut entries: Vec<Option<Entry>> = entries.into_iter().map(Some).collect();
    let mut take = |group: Vec<usize>| group.iter().filter_map(|i| entries[*i].take()).collect();
    groups.into_iter().map(|group| Node::new(take(group))).collect()
}

impl<S: Store> Directory<'_, S> {
    /// The way to `bucket`, unless it has been replaced.
    pub fn path_to(&self, bucket: &Placed) -> Result<Option<Path>> {
        if let Some(path) = self.follow(bucket)? {
            return Ok(Some(path));
        }
        // Other changes have moved its entry.
        match self.buckets()?.iter().find(|found| found.link.id == bucket.link.id) {
            Some(found) => self.follow(found),
            None => Ok(None),
        }
    }

    fn follow(&self, bucket: &Placed) -> Result<Option<Path>> {
        let (mut link, mut path) = (self.root.link, Vec::new());
        for level in (1..=self.root.height).rev() {
            let node = self.read_node(link, level)?;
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
        Ok((!path.is_empty()).then_some(Path(path)))
    }

    /// Raises the revision in a bucket's entry. It is the one thing that changes in place.
    pub fn revise(&self, bucket: &mut Placed) -> Result<()> {
        let layout = &self.shape.node;
        bucket.link.revision = bucket.link.revision.wrapping_add(1);
        let mut node = Editor::open(self.store, bucket.parent, layout, 1)?;
        node.put(layout.record_address(bucket.slot()), bytemuck::bytes_of(&bucket.link));
        node.commit()
    }

    /// Puts `buckets` in the place of the one that `path` leads to, and frees what they replace.
    pub fn switch(&self, ids: &mut Ids, mut path: Path, buckets: Vec<Entry>) -> Result<()> {
        let (siblings, slot) = path.siblings();
        let mut replaced = vec![siblings[slot].link];
        let count = self.root.buckets.saturating_add(buckets.len() as u32).saturating_sub(1);
        let mut entries = buckets;
        for (below, (link, mut node, slot)) in path.0.into_iter().rev().enumerate() {
            let level = below as u32 + 1;
            node.entries.splice(slot..=slot, entries);
            replaced.push(link);
            entries = match node.entries.len() {
                0 => Vec::new(),
                len if len <= self.fanout(count) => vec![self.write_node(ids, &node, level)?],
                _ => self.write_level(ids, node.entries, level, count)?,
            };
        }
        self.publish(ids, entries, self.root.height, count)?;
        for (level, link) in replaced.into_iter().enumerate() {
            let layout = if level == 0 { &self.shape.bucket } else { &self.shape.node };
            chain::free(self.store, link, layout, level as u32)?;
        }
        Ok(())
    }

    /// Makes a directory of `buckets`, where there is none.
    pub fn plant(&self, ids: &mut Ids, buckets: Vec<Entry>) -> Result<()> {
        let count = buckets.len() as u32;
        self.publish(ids, buckets, 0, count)
    }

    /// Puts levels on `entries`, which lie at `height`, until one root holds them. Then switches.
    fn publish(
        &self,
        ids: &mut Ids,
        mut entries: Vec<Entry>,
        mut height: u32,
        buckets: u32,
    ) -> Result<()> {
        if entries.is_empty() {
            return Err(no_bucket());
        }
        while entries.len() > 1 || height == 0 {
            height += 1;
            if height > MAX_HEIGHT {
                return Err(Error::Limit("the directory has too many levels".into()));
            }
            entries = self.write_level(ids, entries, height, buckets)?;
        }
        Meta::update(self.store, |meta| {
            meta.version += 1;
            meta.roots[self.shape.part as usize] = Root { link: entries[0].link, height, buckets };
            // The first bucket and the settings that it was written under appear together.
            if self.shape.part == Part::Rows {
                meta.settings = self.shape.settings;
            }
        })
    }

    /// The most entries for a node, in a directory of so many buckets.
    fn fanout(&self, buckets: u32) -> usize {
        let is_large = !self.shape.is_keyed() && buckets > SMALL_NODES_FROM;
        if is_large { self.shape.node.capacity / 2 } else { self.shape.node.capacity }
    }

    fn write_level(
        &self,
        ids: &mut Ids,
        entries: Vec<Entry>,
        level: u32,
        buckets: u32,
    ) -> Result<Vec<Entry>> {
        let fanout = self.fanout(buckets);
        let nodes = group(entries, fanout * 2 / 3, fanout, || self.store.pause());
        nodes.iter().map(|node| self.write_node(ids, node, level)).collect()
    }

    fn write_node(&self, ids: &mut Ids, node: &Node, level: u32) -> Result<Entry> {
        self.store.pause();
        let (layout, id) = (&self.shape.node, ids.take(self.store)?);
        let header = Header { level, ..Header::default() };
        let link = chain::write(self.store, layout, id, header, &node.origin, &node.rows(layout))?;
        Ok(Entry { link, route: node.route() })
    }
}
