//! Ranks buckets by their anchors, best first, opening no more nodes than it needs.

use super::entry::{LINK, link_of};
use super::{Directory, Placed};
use crate::Result;
use crate::index::codec::code::{HEAD, Head, Offset};
use crate::index::storage::chain::Link;
use crate::index::storage::reader::Reader;
use crate::index::storage::store::{Fault, PageNo, Step, Store};
use crate::kernel::floats;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Further anchors ranked for each that is taken.
const RANKED_PER_TAKEN: usize = 16;
/// Under inner product, how many standard deviations of its rows a bucket is credited with.
const REACHING_DEVIATIONS: f32 = 4.0;

/// How many entries are ranked before the first is taken.
#[derive(Debug, Clone, Copy)]
pub struct Beam {
    anchors: usize,
    /// At each higher level.
    nodes: usize,
}

impl Beam {
    /// The least anchors to search, and to place a row.
    const SEARCH: usize = 1024;
    const INSERT: usize = 384;
    /// Past so many buckets a beam widens, as their count to the power ¾. In many dimensions a
    /// node's middle is only a rough guide to its anchors, so a fixed beam could lose many rows.
    const WIDENS_FROM: f32 = 1024.0;
    /// The middle of a high node, which covers many clusters, is a rougher guide still.
    const NODES_PER_ANCHOR: usize = 4;

    pub fn to_search(buckets: u32) -> Self {
        Self::widened(Self::SEARCH, buckets)
    }

    pub fn to_insert(buckets: u32) -> Self {
        Self::widened(Self::INSERT, buckets)
    }

    fn widened(least: usize, buckets: u32) -> Self {
        let root = (buckets as f32 / Self::WIDENS_FROM).max(1.0).sqrt();
        let anchors = (least as f32 * root * root.sqrt()) as usize;
        Self { anchors, nodes: anchors * Self::NODES_PER_ANCHOR }
    }

    /// Takes back the widening, as far as so many `anchors` are known to be enough.
    pub fn narrowed(self, anchors: f32) -> Self {
        Self { anchors: (anchors as usize).max(Self::SEARCH).min(self.anchors), ..self }
    }
}

/// Scores anchors. Lower is better.
#[derive(Debug)]
pub struct Scorer<'q> {
    query: &'q [f32],
    /// For inner product, what a bucket's spread is worth. Otherwise scores are squared distances.
    credit: Option<f32>,
    offset: Offset,
    base: f32,
    starts: Vec<u32>,
}

impl<'q> Scorer<'q> {
    pub fn by_distance(query: &'q [f32]) -> Self {
        Self { query, credit: None, offset: Offset::default(), base: 0.0, starts: Vec::new() }
    }

    pub fn by_product(query: &'q [f32]) -> Self {
        let credit = Some((REACHING_DEVIATIONS / (query.len() as f32).sqrt()).min(1.0));
        Self { credit, offset: Offset::of(query), ..Self::by_distance(query) }
    }

    pub fn enter(&mut self, origin: &[f32]) {
        if self.credit.is_some() {
            self.base = -floats::dot(self.query, origin);
        } else {
            self.offset.set(self.query, origin);
            self.base = self.offset.squared;
        }
    }

    /// Calls `take` with each of some of the node's records, its score and its spread.
    #[inline]
    pub fn score(&mut self, records: &[u8], mut take: impl FnMut(&[u8], f32, f32)) {
        let width = LINK + HEAD + self.query.len();
        let count = records.len() / width;
        let known = self.starts.len();
        self.starts.extend((known..count).map(|index| (index * width + LINK + HEAD) as u32));
        let unit = self.offset.multiply(records, &self.starts[..count]);
        for (record, product) in records.chunks_exact(width).zip(&self.offset.products) {
            let head = Head::read(&record[LINK..]);
            let product = *product as f32 * unit * head.step;
            let score = match self.credit {
                Some(credit) => self.base - product - credit * head.slack,
                None => self.base + head.size - 2.0 * product,
            };
            take(record, score, head.slack);
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Probe {
    pub bucket: Placed,
    pub score: f32,
    pub spread: f32,
    /// How many anchors were ranked before this one.
    pub ranked: u32,
}

#[derive(Debug, Clone, Copy)]
struct Ranked {
    link: Link,
    score: f32,
    spread: f32,
    /// Its parent among the opened nodes, and its entry there.
    parent: u32,
    slot: u32,
}

#[derive(Debug, Default)]
struct Level {
    ranked: Vec<Ranked>,
    /// Those not yet taken: the score in the high half, the position in `ranked` in the low.
    waiting: BinaryHeap<Reverse<u64>>,
}

pub struct Probes<'a, S: Store> {
    directory: &'a Directory<'a, S>,
    reader: Reader<'a, S>,
    scorer: Scorer<'a>,
    beam: Beam,
    levels: Vec<Level>,
    opened: Vec<Placed>,
    /// A node that had been replaced, if one was met. Its buckets are missing.
    stale: Option<PageNo>,
}

impl<'a, S: Store> Probes<'a, S> {
    pub fn new(directory: &'a Directory<'a, S>, scorer: Scorer<'a>, beam: Beam) -> Self {
        let mut levels: Vec<Level> = (0..directory.root.height).map(|_| Level::default()).collect();
        if let Some(buckets) = levels.first_mut() {
            buckets
                .ranked
                .reserve((directory.root.buckets as usize).min(2 * beam.anchors).min(1 << 16));
        }
        let reader = Reader::new(directory.store);
        Self { directory, reader, scorer, beam, levels, opened: Vec::new(), stale: None }
    }

    /// The best bucket not yet given. In the end every bucket is given.
    pub fn next_bucket(&mut self) -> Result<Option<Probe>> {
        self.next_at(0)
    }

    pub fn likely_next(&self) -> Option<Link> {
        let Level { ranked, waiting } = self.levels.first()?;
        waiting.peek().map(|Reverse(key)| ranked[*key as u32 as usize].link)
    }

    /// Fails if a replaced node has hidden some buckets.
    pub fn check(&self) -> Step<()> {
        self.stale.map_or(Ok(()), |page| Err(Fault::Stale(page)))
    }

    fn next_at(&mut self, level: usize) -> Result<Option<Probe>> {
        if level == self.levels.len() {
            let top = self.directory.top().filter(|_| self.opened.is_empty());
            return Ok(top.map(|bucket| Probe { bucket, score: 0.0, spread: 0.0, ranked: 0 }));
        }
        let known = self.levels[level].ranked.len();
        let taken = known - self.levels[level].waiting.len();
        let beam = if level == 0 { self.beam.anchors } else { self.beam.nodes };
        let wanted = beam + RANKED_PER_TAKEN * taken;
        while self.levels[level].ranked.len() < wanted {
            let Some(node) = self.next_at(level + 1)? else { break };
            let opened = self.open(node.bucket, level);
            self.reader.close();
            match opened {
                Err(Fault::Stale(page)) => self.stale = Some(page),
                other => other?,
            }
        }
        let Level { ranked, waiting } = &mut self.levels[level];
        let fresh = ranked.iter().enumerate().skip(known);
        waiting
            .extend(fresh.map(|(at, r)| Reverse(u64::from(sortable(r.score)) << 32 | at as u64)));
        Ok(waiting.pop().map(|Reverse(key)| {
            let Ranked { link, score, spread, parent, slot } = ranked[key as u32 as usize];
            let bucket = self.opened[parent as usize].child(slot as usize, link);
            Probe { bucket, score, spread, ranked: key as u32 }
        }))
    }

    fn open(&mut self, node: Placed, level: usize) -> Step<()> {
        let layout = &self.directory.shape.node;
        let (parent, ranked) = (self.opened.len() as u32, &mut self.levels[level].ranked);
        self.opened.push(node);
        self.reader.open(node.link, layout, node.level)?;
        self.scorer.enter(self.reader.origin(layout)?);
        ranked.try_reserve(self.reader.count()).map_err(crate::Error::from)?;
        let mut slot = 0;
        self.reader.records(layout, |_, records| {
            self.scorer.score(records, |record, score, spread| {
                ranked.push(Ranked { link: link_of(record), score, spread, parent, slot });
                slot += 1;
            });
        })
    }
}

/// Bits that sort as the float does.
#[inline(always)]
pub fn sortable(value: f32) -> u32 {
    let bits = value.to_bits();
    bits ^ ((bits as i32 >> 31) as u32 | 1 << 31)
}
