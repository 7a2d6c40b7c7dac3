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
use crate::math::random::Random;
use crate::{Metric, Result};
use bytemuck::Zeroable;
use std::sync::Arc;

/// A row with more copies than this is no sample. It would be drawn again and again.
const MOST_COPIES: usize = 200;
/// A directory that has shrunk may be tall and nearly empty. Its last walk is taken as it is.
const MOST_WALKS: usize = 256;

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
        // A large one would lag behind its rows, so it measures a query for each bucket at least.
        let each = (renewals * WINDOW as f64 / f64::from(buckets)).max(1.0);
        (each * rebuilt as f64).min(WINDOW as f64)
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
    /// The anchors read before its own.
    depth: u32,
}

impl Way {
    const START: Self = Self { score: f32::NEG_INFINITY, depth: 0 };

    fn on_to(self, probe: &Probe) -> Self {
        Self { score: self.score.max(probe.score), depth: probe.depth }
    }
}

/// Gathers a row's neighbours as a query from outside would meet them: without the row's copies.
struct Neighbours<'q> {
    best: Best<'q>,
    own: Tid,
    /// Whether a copy of the row lies at length 0. Under inner product it does not.
    copies_are_near: bool,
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
        let is_copy =
            |row: &Candidate| row.tid == self.own || (self.copies_are_near && row.lower <= 0.0);
        self.others.clear();
        self.others.extend(found.iter().filter(|row| !is_copy(row)));
        self.copies += found.len() - self.others.len();
        self.best.accept(&self.others)
    }
}

impl<S: Store> Directory<'_, S> {
    /// Any bucket as likely as any other, however uneven the nodes: a slot is drawn in each node
    /// below the root, and the walk starts again if that slot is empty.
    fn draw_bucket(&self, random: &mut Random) -> Step<Link> {
        let mut walks = 0;
        loop {
            self.store.pause();
            let (mut slots, mut missed) = (None, false);
            let bucket = self.descend(|node| {
                let slot =
                    random.below(slots.replace(self.shape.node.capacity).unwrap_or(node.count()));
                missed |= slot >= node.count();
                Ok(slot % node.count())
            })?;
            walks += 1;
            if !missed || walks == MOST_WALKS {
                return Ok(bucket.link);
            }
        }
    }

    /// A row drawn uniformly, unless too few are live.
    fn draw(&self, shape: &Arc<Shape>, random: &mut Random) -> Step<Option<Drawn>> {
        let (mut reader, layout) = (Reader::new(self.store), &shape.bucket);
        for _ in 0..32 {
            let home = self.draw_bucket(random)?;
            reader.open(home, layout, 0)?;
            let number = random.below(layout.capacity);
            let row =
                if number < reader.count() { Some(reader.read_row(layout, number)?) } else { None };
            if let Some(row) = row.filter(|row| shape.tid(row) != DEAD) {
                let item = shape.decode(&row, reader.origin(layout)?);
                let query = Query::from_row(shape.clone(), item);
                let drawn = Drawn { tid: shape.tid(&row), home, query };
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
        let copies_are_near = query.metric != Metric::InnerProduct;
        let mut found = Neighbours { best, own, copies_are_near, copies: 0, others: Vec::new() };
        let beam = Beam::widest(self.root.buckets);
        let (mut probes, mut first) = (self.probes(query, beam), None);
        // The way to each of the candidates, in their order.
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
        if !met_home && copies_are_near {
            while let Some(probe) = probes.next_bucket()?.filter(|_| !met_home) {
                (way, met_home) = (way.on_to(&probe), probe.bucket.link.id == home.id);
            }
            met.iter_mut().for_each(|(_, to_neighbour)| *to_neighbour = way);
        }
        for (which, count) in NEIGHBOURS.into_iter().enumerate() {
            for (_, way) in &met[..count] {
                let gap = query.gap(&first, way.score, met[count - 1].0.upper);
                calibration.add(which, gap, way.depth as f32 / beam.anchors as f32);
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::index::tests::table::{Source, Table, options};
    use crate::lsh::Family;

    #[test]
    fn rows_in_a_small_node_are_drawn_no_more_than_others() {
        let (common, far) = (70_000, 3_500);
        let mut source = Source::new(Metric::L2, 4, 41);
        let rows = (0..common + far).map(|row| {
            source.placement.1 = if row < common { 0.0 } else { 7.0 };
            source.row()
        });
        let (_, store) = Table::built(options(Metric::L2, Family::Voronoi), rows, 1 << 26);
        let shape = Shape::of(&Meta::read(&store).unwrap().settings).unwrap().unwrap();
        let directory = Directory::current(&store, &shape).unwrap();
        let nodes = directory.list(|_| true).unwrap().into_iter().filter(|chain| chain.level == 1);
        let sizes = nodes.map(|node| directory.read_node(node.link, 1).unwrap().entries.len());
        assert!(sizes.min().unwrap() <= 12, "the far rows have a node to themselves");

        let mut random = Random::new(42, "test");
        let drawn = (0..4_000).filter_map(|_| directory.draw(&shape, &mut random).unwrap());
        let far_drawn = drawn.filter(|row| row.tid > common).count();
        assert!((150..=235).contains(&far_drawn), "{far_drawn} of 4,000");
    }
}
