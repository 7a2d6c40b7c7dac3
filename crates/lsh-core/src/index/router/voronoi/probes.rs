//! Ranks buckets by their centroids, best first, opening no more nodes than it needs.

use super::beam::Beam;
use super::scorer::{Scorer, UNRESOLVED};
use crate::index::directory::entry::link_of;
use crate::index::directory::{Directory, Located};
use crate::index::query::Query;
use crate::index::storage::link::Link;
use crate::index::storage::reader::{LOOKAHEAD, Reader};
use crate::index::storage::store::{Fault, PageNo, Step, Store};
use crate::math::cancel;
use crate::math::kernel::floats::{position_of_least, sortable};
use crate::{Metric, Result};
use std::cmp::Reverse;
use std::collections::binary_heap::PeekMut;
use std::collections::{BinaryHeap, VecDeque};
use std::ops::Range;

/// Further centroids ranked for each that is taken.
const RANKED_PER_TAKEN: usize = 16;

#[derive(Debug, Clone, Copy)]
pub struct Probe {
    pub bucket: Located,
    pub score: f32,
    pub spread: f32,
    /// How many centroids were read before this one.
    pub depth: u32,
    /// Its place among the buckets, from 1.
    pub rank: u32,
}

impl Probe {
    /// Whether its score is a distance. The other buckets come first, and are always probed.
    pub fn is_resolved(&self) -> bool {
        self.score > UNRESOLVED
    }
}

/// The entries of the nodes that are open at one level. Few are ever taken, so only the best of
/// each node is kept in order.
#[derive(Debug, Default)]
struct Level {
    /// Each node, and where its entries lie in the lists below.
    nodes: Vec<(Located, Range<usize>)>,
    /// The link of each entry, and the spread of its rows.
    entries: Vec<(Link, f32)>,
    /// Infinite for the entries that have been taken, and for no others.
    scores: Vec<f32>,
    taken: usize,
    waiting: BinaryHeap<BestOfNode>,
}

/// The best entry of a node: its score, its position and its node.
type BestOfNode = Reverse<(u32, u32, u32)>;

fn best_of(scores: &[f32], entries: Range<usize>, node: u32) -> Option<BestOfNode> {
    let at = entries.start + position_of_least(&scores[entries])?;
    Some(Reverse((sortable(scores[at]), at as u32, node)))
}

impl Level {
    fn enqueue_best_of(&mut self, node: usize) {
        self.waiting.extend(best_of(&self.scores, self.nodes[node].1.clone(), node as u32));
    }

    /// Makes the entry that was nearest before the `penalty` the best of those that are resolved,
    /// since the query's own bucket must never be passed over.
    fn put_nearest_first(&mut self, penalty: f32) {
        let resolved = |score: &f32| if *score > UNRESOLVED { *score } else { f32::INFINITY };
        let distance = |(score, (_, spread)): (&f32, &(Link, f32))| {
            resolved(score) - penalty * spread * spread
        };
        let distances: Vec<f32> = self.scores.iter().zip(&self.entries).map(distance).collect();
        let (Some(nearest), Some(Reverse((_, first, _)))) =
            (position_of_least(&distances), self.waiting.peek())
        else {
            return;
        };
        if nearest != *first as usize {
            let best = self.scores.iter().map(resolved).fold(f32::INFINITY, f32::min);
            self.scores[nearest] = best.next_down();
            self.waiting.clear();
            (0..self.nodes.len()).for_each(|node| self.enqueue_best_of(node));
        }
    }

    fn peek(&self) -> Option<Link> {
        self.waiting.peek().map(|Reverse((_, at, _))| self.entries[*at as usize].0)
    }

    fn take(&mut self) -> Option<Probe> {
        let mut best = self.waiting.peek_mut()?;
        let Reverse((_, depth, node)) = *best;
        let (at, (parent, entries)) = (depth as usize, &self.nodes[node as usize]);
        let (link, spread) = self.entries[at];
        let bucket = parent.child(at - entries.start, link);
        let score = std::mem::replace(&mut self.scores[at], f32::INFINITY);
        self.taken += 1;
        match best_of(&self.scores, entries.clone(), node) {
            Some(next) => *best = next,
            None => _ = PeekMut::pop(best),
        }
        Some(Probe { bucket, score, spread, depth, rank: self.taken as u32 })
    }
}

pub struct Probes<'a, S: Store> {
    directory: &'a Directory<'a, S>,
    reader: Reader<'a, S>,
    scorer: Scorer<'a>,
    beam: Beam,
    /// So much of a bucket's squared spread is added to its score.
    penalty: f32,
    /// Whether the buckets that their codes cannot rank are given first.
    doubts: bool,
    /// From the buckets up.
    levels: Vec<Level>,
    /// Buckets that have been ranked, but not yet given.
    queued: VecDeque<Probe>,
    /// The root, until it is opened.
    top: Option<Located>,
    /// A node that had been replaced, if one was met. Its buckets are missing.
    stale: Option<PageNo>,
}

impl<'a, S: Store> Probes<'a, S> {
    pub fn by_distance(directory: &'a Directory<'a, S>, coords: &'a [f32], beam: Beam) -> Self {
        Self::new(directory, Scorer::by_distance(coords), beam)
    }

    pub fn for_query(directory: &'a Directory<'a, S>, query: &'a Query, beam: Beam) -> Self {
        match query.metric {
            Metric::InnerProduct => {
                Self::new(directory, Scorer::by_product(&query.embedded.coords), beam)
            }
            _ => {
                Self { doubts: true, ..Self::by_distance(directory, &query.embedded.coords, beam) }
            }
        }
    }

    fn new(directory: &'a Directory<'a, S>, scorer: Scorer<'a>, beam: Beam) -> Self {
        let mut levels: Vec<Level> = (0..directory.root.height).map(|_| Level::default()).collect();
        if let Some(buckets) = levels.first_mut() {
            let likely = (directory.root.buckets as usize).min(2 * beam.centroids).min(1 << 16);
            buckets.entries.reserve(likely);
            buckets.scores.reserve(likely);
        }
        let (reader, top) = (Reader::new(directory.store), directory.top());
        Self {
            directory,
            reader,
            scorer,
            beam,
            penalty: 0.0,
            doubts: false,
            levels,
            queued: VecDeque::new(),
            top,
            stale: None,
        }
    }

    pub fn penalising_spread(self, penalty: f32) -> Self {
        Self { penalty, ..self }
    }

    /// The best bucket not yet given. In the end every bucket is given.
    pub fn next_bucket(&mut self) -> Result<Option<Probe>> {
        self.queued.pop_front().map_or_else(|| self.next_at(0), |probe| Ok(Some(probe)))
    }

    /// Lists up to `most` of the buckets that will be given next, while they are `wanted`.
    pub fn coming(
        &mut self,
        most: usize,
        mut wanted: impl FnMut(&Probe) -> bool,
        out: &mut Vec<Link>,
    ) -> Result<()> {
        out.clear();
        while out.len() < most {
            if self.queued.len() == out.len() {
                let Some(probe) = self.next_at(0)? else { break };
                self.queued.push_back(probe);
            }
            let probe = &self.queued[out.len()];
            if !wanted(probe) {
                break;
            }
            out.push(probe.bucket.link);
        }
        Ok(())
    }

    /// Fails if a replaced node has hidden some buckets.
    pub fn check(&self) -> Step<()> {
        self.stale.map_or(Ok(()), |page| Err(Fault::Stale(page)))
    }

    fn next_at(&mut self, level: usize) -> Result<Option<Probe>> {
        if level == self.levels.len() {
            return Ok(self.top.take().map(|bucket| Probe {
                bucket,
                score: 0.0,
                spread: 0.0,
                depth: 0,
                rank: 1,
            }));
        }
        let beam = if level == 0 { self.beam.centroids } else { self.beam.nodes };
        let wanted = beam + RANKED_PER_TAKEN * self.levels[level].taken;
        while self.levels[level].entries.len() < wanted {
            let Some(node) = self.next_at(level + 1)? else { break };
            if let Some(next) = self.levels.get(level + 1).and_then(Level::peek) {
                self.directory.store.prefetch(next.head, 0..LOOKAHEAD);
            }
            let (known, opened) = (self.levels[level].entries.len(), self.open(node.bucket, level));
            self.reader.close();
            cancel::check();
            match opened {
                Err(Fault::Stale(page)) => self.stale = Some(page),
                other => other?,
            }
            let level = &mut self.levels[level];
            level.nodes.push((node.bucket, known..level.entries.len()));
            level.enqueue_best_of(level.nodes.len() - 1);
        }
        if level == 0 && self.levels[0].taken == 0 && self.penalty > 0.0 {
            self.levels[0].put_nearest_first(self.penalty);
        }
        Ok(self.levels[level].take())
    }

    fn open(&mut self, node: Located, level: usize) -> Step<()> {
        let layout = &self.directory.format.node;
        let penalty = if level == 0 { self.penalty } else { 0.0 };
        let Level { entries, scores, .. } = &mut self.levels[level];
        self.reader.open(node.link, layout, node.level)?;
        self.scorer.enter(self.reader.origin(layout)?);
        let doubts = self.doubts && level == 0;
        entries.try_reserve(self.reader.count()).map_err(crate::Error::from)?;
        scores.try_reserve(self.reader.count()).map_err(crate::Error::from)?;
        self.reader.records(layout, |_, records| {
            self.scorer.score(records, doubts, |record, score, spread| {
                entries.push((link_of(record), spread));
                let score = if penalty > 0.0 { score + penalty * spread * spread } else { score };
                // NaN gives way, so that no entry is ever passed over.
                scores.push(score.min(f32::MAX));
            });
        })
    }
}
