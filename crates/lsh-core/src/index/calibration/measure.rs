//! Draws rows as queries, and finds where their neighbours lie.

use super::{Calibration, FEWEST_BUCKETS, NEIGHBOURS, WINDOW};
use crate::index::directory::Directory;
use crate::index::directory::beam::Beam;
use crate::index::directory::probes::Probe;
use crate::index::filter::{self, Candidate, Confidence};
use crate::index::meta::Meta;
use crate::index::query::Query;
use crate::index::search::Sink;
use crate::index::search::best::Best;
use crate::index::search::bucket::Visitor;
use crate::index::shape::{DEAD, Shape, Tid};
use crate::index::storage::chain::Link;
use crate::index::storage::reader::Reader;
use crate::index::storage::store::{Step, Store};
use crate::random::Random;
use crate::{Metric, Result};
use bytemuck::Zeroable;
use std::sync::Arc;

/// A row with more copies than this is no sample. It would be drawn again and again.
const MOST_COPIES: usize = 200;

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
            let drawn = directory.draw(shape, &mut random)?;
            drawn.map_or(Ok(()), |row| directory.measure(&row, &mut newer))
        })?;
    }
    if queries == 0 {
        return Ok(());
    }
    Meta::update(store, |meta| meta.calibration.absorb(&newer))
}

/// A row of the index, to be asked as a query.
struct Drawn {
    tid: Tid,
    home: Link,
    query: Query,
}

/// What a search must accept to reach a bucket.
#[derive(Clone, Copy)]
struct Way {
    /// The worst score of the buckets up to it.
    score: f32,
    /// The anchors ranked before its own.
    ranked: u32,
}

impl Way {
    const START: Self = Self { score: f32::NEG_INFINITY, ranked: 0 };

    fn on_to(self, probe: &Probe) -> Self {
        Self { score: self.score.max(probe.score), ranked: probe.ranked }
    }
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
    fn draw(&self, shape: &Arc<Shape>, random: &mut Random) -> Step<Option<Drawn>> {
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
                let drawn = Drawn { tid: shape.tid(&row), home: bucket.link, query };
                return Ok(Some(drawn).filter(|drawn| !drawn.query.is_blind()));
            }
            reader.close();
        }
        Ok(None)
    }

    /// Finds the neighbours of one row by probing far, and notes the way to each.
    fn measure(&self, row: &Drawn, calibration: &mut Calibration) -> Step<()> {
        let Drawn { tid: own, home, ref query } = *row;
        let filter = filter::for_query(query, Confidence::Errors(2.5));
        let mut visitor = Visitor::new(self.store, &self.shape.bucket, filter);
        let best = Best::new(query, NEIGHBOURS[1], f32::INFINITY);
        let has_zero = query.metric != Metric::InnerProduct;
        let mut found = Neighbours { best, own, has_zero, copies: 0, others: Vec::new() };
        let (mut probes, mut first) =
            (self.probes(query, Beam::to_search(self.root.buckets)), None);
        // There is a way for each candidate.
        let (mut ways, mut way) = (Vec::new(), Way::START);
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
                way = way.on_to(&probe);
                ways.resize(found.best.candidates.len(), way);
            }
            probes.check()
        })?;

        let mut met: Vec<_> = found.best.candidates.iter().zip(ways).collect();
        met.sort_by(|a, b| a.0.upper.total_cmp(&b.0.upper));
        let is_typical = met.len() >= NEIGHBOURS[1] && found.copies <= MOST_COPIES;
        let Some(first) = first.filter(|_| is_typical) else { return Ok(()) };

        // Neighbours that lie in far buckets were not seen. The row's own bucket is one of those
        // just as often, so it stands in for them.
        if !met_home && has_zero {
            while let Some(probe) = probes.next_bucket()?.filter(|_| !met_home) {
                (way, met_home) = (way.on_to(&probe), probe.bucket.link.id == home.id);
            }
            met.iter_mut().for_each(|(_, to_neighbour)| *to_neighbour = way);
        }
        for (which, count) in NEIGHBOURS.into_iter().enumerate() {
            for (_, way) in &met[..count] {
                let gap = query.gap(&first, way.score, met[count - 1].0.upper);
                calibration.add(which, gap, way.ranked as f32 / self.root.buckets as f32);
            }
        }
        Ok(())
    }
}
