//! Measures how far a search must probe, on the index's own rows.
//!
//! A bucket's *gap* says how much worse its anchor scores than the best one, for a given reach.
//! Rows are drawn as queries, and the gaps at which they meet their neighbours go into a histogram
//! in the metapage. A search then probes up to the gap that held the share it is asked for.

use super::directory::Directory;
use super::directory::probes::Probe;
use super::filter::{self, Candidate, Confidence};
use super::meta::Meta;
use super::query::Query;
use super::search::Sink;
use super::search::best::Best;
use super::search::bucket::Visitor;
use super::shape::{DEAD, Shape, Tid};
use super::storage::chain::Link;
use super::storage::reader::Reader;
use super::storage::store::{Step, Store};
use crate::random::Random;
use crate::{Metric, Result};
use bytemuck::{Pod, Zeroable};
use std::sync::Arc;

/// There is a histogram for each of these numbers of neighbours.
const NEIGHBOURS: [usize; 2] = [10, 100];
/// Bins of equal ratio, from 2⁻⁷ up to 2³. The first holds all below, and the last all above.
const BINS: usize = 120;
const BINS_PER_OCTAVE: f32 = 12.0;
const LEAST_GAP: f32 = 1.0 / 128.0;
/// The histograms remember about this many queries.
const WINDOW: usize = 512;
/// With fewer queries than this every bucket is probed. So few buckets are not worth choosing from.
const FEWEST_QUERIES: f32 = 48.0;
const FEWEST_BUCKETS: u32 = 20;
/// A row with more copies than this is no sample. It would be drawn again and again.
const MOST_COPIES: usize = 200;
/// The share of the allowed misses that probing may use. The rest covers the filter's misses, and
/// queries that are less like the rows than rows are.
const MARGIN: f64 = 0.7;
/// A share p of misses, measured on q queries, is uncertain by about this times √(p / q). It is
/// more than for independent neighbours, because a hard query misses several at once.
const NOISE: f64 = 0.7;

#[derive(Debug, Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Calibration {
    /// Each query adds a weight of 1 to each histogram.
    histograms: [[f32; BINS]; 2],
}

impl Calibration {
    pub fn queries(&self) -> f32 {
        self.histograms[0].iter().sum()
    }

    pub fn is_sound(&self) -> bool {
        self.histograms
            .as_flattened()
            .iter()
            .all(|weight| (0.0..=2.0 * WINDOW as f32).contains(weight))
    }

    /// The widest gap to probe for `recall` of the `wanted` nearest rows, or of those in a radius.
    pub fn widest_gap(&self, buckets: u32, recall: f64, wanted: Option<usize>) -> f32 {
        let (allowed, queries) = ((1.0 - recall) * MARGIN, self.queries());
        let misses = allowed - NOISE * (allowed / f64::from(queries)).sqrt();
        if buckets < FEWEST_BUCKETS || queries < FEWEST_QUERIES || misses <= 0.0 {
            return f32::INFINITY;
        }
        let gap = |which: usize| gap_missing(&self.histograms[which], misses as f32 * queries);
        match wanted {
            Some(wanted) if wanted <= NEIGHBOURS[0] => gap(0),
            Some(wanted) if wanted >= NEIGHBOURS[1] => gap(1),
            _ => gap(0).max(gap(1)),
        }
    }

    fn add(&mut self, which: usize, gap: f32, weight: f32) {
        let bin = ((gap / LEAST_GAP).log2() * BINS_PER_OCTAVE).ceil() as usize;
        self.histograms[which][bin.min(BINS - 1)] += weight;
    }

    /// Adds newer queries, and lets older ones fade to make room.
    fn absorb(&mut self, newer: &Self) {
        let kept = ((WINDOW as f32 - newer.queries()) / self.queries()).clamp(0.0, 1.0);
        let bins = self.histograms.as_flattened_mut().iter_mut();
        for (old, new) in bins.zip(newer.histograms.as_flattened()) {
            *old = if kept > 0.0 { *old * kept + new } else { *new };
        }
    }
}

/// The gap beyond which lies a weight of `allowed`.
fn gap_missing(histogram: &[f32; BINS], mut allowed: f32) -> f32 {
    for (bin, weight) in histogram.iter().enumerate().rev() {
        if *weight > allowed && bin == BINS - 1 {
            return f32::INFINITY;
        } else if *weight > allowed {
            return LEAST_GAP * ((bin as f32 - allowed / weight) / BINS_PER_OCTAVE).exp2();
        }
        allowed -= weight;
    }
    f32::INFINITY
}

/// Whether a search for more rows than the calibration covers may stop. `gains` holds its count of
/// good rows after each bucket. So many rows show how fast they are still coming, and the latest
/// buckets must have given no more than may be missed.
pub fn has_dried_up(gains: &[usize], wanted: Option<usize>, recall: f64) -> bool {
    let total = gains.last().copied().unwrap_or(0);
    let rows = wanted.unwrap_or(total);
    let latest = (gains.len() * 2 / 5).max(4);
    let before = gains.len().checked_sub(latest + 1).map_or(0, |index| gains[index]);
    rows <= NEIGHBOURS[1] || (total - before) as f64 <= MARGIN * (1.0 - recall) * rows as f64
}

impl Query {
    /// The gap of an anchor that scores `score`, where `first` scored best.
    pub(super) fn gap(&self, first: &Probe, score: f32, reach: f32) -> f32 {
        if reach.is_infinite() || score <= first.score {
            return 0.0;
        }
        if self.metric == Metric::InnerProduct {
            // How many spreads the bucket falls short of the best one and of the reach, on average.
            return (4.0 * (score - first.score.midpoint(reach)) / first.spread).exp();
        }
        // The difference of squares is twice the distance to the border between the two anchors,
        // times the distance between them. The first must be under the reach, and the second is
        // about the spread. The floors cover duplicates, for which either can be 0.
        let (reach, spread) = (self.among_anchors(reach), first.spread);
        (score - first.score) / (reach.max(spread / 2.0) * spread.max(reach / 2.0))
    }
}

/// Calibrates from nothing, after a build.
pub fn calibrate<S: Store>(store: &S, shape: &Arc<Shape>) -> Result<()> {
    measure(store, shape, |_| WINDOW as f64)
}

/// Adds the queries that are due after so many buckets were rebuilt. So the calibration is renewed
/// before the index doubles or turns over, and no single insert pays for all of it.
pub fn keep_up<S: Store>(store: &S, shape: &Arc<Shape>, rebuilt: usize) -> Result<()> {
    if rebuilt == 0 {
        return Ok(());
    }
    measure(store, shape, |buckets| {
        // A small index changes its nature faster, and costs little to measure.
        let renewals = 1.5 + 160.0 / f64::from(buckets);
        (renewals * rebuilt as f64 / f64::from(buckets)).min(1.0) * WINDOW as f64
    })
}

fn measure<S: Store>(store: &S, shape: &Arc<Shape>, due: impl Fn(u32) -> f64) -> Result<()> {
    let meta = Meta::read(store)?;
    if shape.is_keyed() || meta.roots[0].buckets < FEWEST_BUCKETS {
        return Ok(());
    }
    let mut random = Random::new(shape.settings.seed, "index calibration").stream(meta.version);
    let queries = (due(meta.roots[0].buckets) + random.uniform()) as usize;
    let mut newer = Calibration::zeroed();
    // Some draws give no sample.
    for _ in 0..4 * queries {
        if newer.queries().round() as usize >= queries {
            break;
        }
        Directory::current(store, shape)?.retry(|directory| {
            let Some((tid, home, query)) = directory.draw(shape, &mut random)? else {
                return Ok(());
            };
            directory.measure(tid, home, &query, &mut newer)
        })?;
    }
    if queries == 0 {
        return Ok(());
    }
    Meta::update(store, |meta| meta.calibration.absorb(&newer))
}

/// Gathers a row's neighbours as a query from outside would meet them: without the row's copies.
struct Neighbours<'q> {
    best: Best<'q>,
    own: Tid,
    /// Under inner product no length marks a copy.
    has_zero: bool,
    copies: usize,
    others: Vec<Candidate>,
}

impl Sink for Neighbours<'_> {
    fn reach(&self) -> f32 {
        self.best.reach()
    }

    fn missing(&self) -> usize {
        self.best.missing()
    }

    fn gains(&self) -> usize {
        self.best.gains()
    }

    fn accept(&mut self, found: &[Candidate]) -> Result<()> {
        let is_copy = |row: &Candidate| row.tid == self.own || (self.has_zero && row.lower <= 0.0);
        self.others.clear();
        self.others.extend(found.iter().filter(|row| !is_copy(row)));
        self.copies += found.len() - self.others.len();
        self.best.accept(&self.others)
    }
}

impl<S: Store> Directory<'_, S> {
    /// A row drawn about uniformly, unless too few are live.
    fn draw(&self, shape: &Arc<Shape>, random: &mut Random) -> Step<Option<(Tid, Link, Query)>> {
        let (mut reader, layout) = (Reader::new(self.store), &shape.bucket);
        for _ in 0..32 {
            let bucket = self.descend(|node| Ok(random.below(node.count())))?;
            reader.open(bucket.link, layout, 0)?;
            let number = random.below(layout.capacity);
            let row =
                if number < reader.count() { Some(reader.read_row(layout, number)?) } else { None };
            if let Some(row) = row.filter(|row| shape.tid(row) != DEAD) {
                let item = shape.decode(&row, reader.origin(layout)?);
                let query = Query::from_row(shape.clone(), item);
                return Ok((!query.is_blind()).then(|| (shape.tid(&row), bucket.link, query)));
            }
            reader.close();
        }
        Ok(None)
    }

    /// Finds the neighbours of one row by probing far, and notes the gap at which each was met.
    fn measure(
        &self,
        own: Tid,
        home: Link,
        query: &Query,
        calibration: &mut Calibration,
    ) -> Step<()> {
        let filter = filter::for_query(query, Confidence::Errors(2.5));
        let mut visitor = Visitor::new(self.store, &self.shape.bucket, filter);
        let best = Best::new(query, NEIGHBOURS[1], f32::INFINITY);
        let has_zero = query.metric != Metric::InnerProduct;
        let mut found = Neighbours { best, own, has_zero, copies: 0, others: Vec::new() };
        let (mut probes, mut first) = (self.probes(query), None);
        // For each candidate, the worst score that a search had to accept to reach its bucket.
        let (mut scores, mut worst) = (Vec::new(), f32::NEG_INFINITY);
        let (mut probed, mut last_useful, mut met_home) = (0, 0, false);
        visitor.pass(|visitor| {
            while probed < 2 * last_useful + 16 && found.copies <= MOST_COPIES {
                let Some(probe) = probes.next_bucket()? else { break };
                first.get_or_insert(probe);
                let gains = found.gains();
                probes.likely_next().into_iter().for_each(|next| visitor.expect(next));
                visitor.visit(probe.bucket.link, &mut found)?;
                probed += 1;
                met_home |= probe.bucket.link.id == home.id;
                if found.gains() > gains {
                    last_useful = probed;
                }
                worst = worst.max(probe.score);
                scores.resize(found.best.candidates.len(), worst);
            }
            probes.check()
        })?;

        let mut met: Vec<_> = found.best.candidates.iter().zip(scores).collect();
        met.sort_by(|a, b| a.0.upper.total_cmp(&b.0.upper));
        let is_typical = met.len() >= NEIGHBOURS[1] && found.copies <= MOST_COPIES;
        let Some(first) = first.filter(|_| is_typical) else { return Ok(()) };

        // Neighbours that lie in far buckets were not seen. The row's own bucket is one of those
        // just as often, so it stands in for them.
        let is_astray = !met_home && has_zero;
        while let Some(probe) = probes.next_bucket()?.filter(|_| is_astray && !met_home) {
            (worst, met_home) = (worst.max(probe.score), probe.bucket.link.id == home.id);
        }
        for (which, count) in NEIGHBOURS.into_iter().enumerate() {
            for (_, score) in &met[..count] {
                let score = if is_astray { worst } else { *score };
                let gap = query.gap(&first, score, met[count - 1].0.upper);
                calibration.add(which, gap, 1.0 / count as f32);
            }
        }
        Ok(())
    }
}
