//! Draws rows as queries, and finds where their neighbours lie.

use super::ranked::Places;
use super::{Calibration, FEWEST_BUCKETS, NEIGHBOURS, WINDOW, gap};
use crate::index::directory::Directory;
use crate::index::filter::Filter;
use crate::index::quantizer::{Candidate, Confidence};
use crate::index::query::Query;
use crate::index::router::voronoi::Voronoi;
use crate::index::router::voronoi::beam::Beam;
use crate::index::router::voronoi::probes::{Probe, Probes};
use crate::index::storage::link::Link;
use crate::index::storage::reader::Reader;
use crate::index::storage::record::{DEAD, Tid};
use crate::index::storage::store::{Step, Store};
use crate::index::visit::{Best, FORESEEN, Sink, Visitor};
use crate::math::cancel;
use crate::math::random::Random;
use crate::{Metric, Result};
use bytemuck::Zeroable;

/// A row with more copies than this is no sample. It would be drawn again and again.
const MOST_COPIES: usize = 200;
/// A directory that has shrunk may be tall and nearly empty. Its last walk is taken as it is.
const MOST_WALKS: usize = 256;

/// Calibrates from nothing, after a build.
pub fn calibrate<S: Store>(router: Voronoi, directory: Directory<S>) -> Step<()> {
    measure(router, directory, |_| WINDOW as f64)
}

/// Adds the queries that are due after so many buckets were rebuilt. So the calibration is renewed
/// before the index doubles or turns over, and no single insert pays for all of it.
pub fn keep_up<S: Store>(router: Voronoi, directory: Directory<S>, rebuilt: usize) -> Step<()> {
    if rebuilt == 0 {
        return Ok(());
    }
    measure(router, directory, |buckets| {
        // A small index changes its nature faster, and costs little to measure.
        let renewals = 1.5 + 160.0 / f64::from(buckets);
        // A large one would lag behind its rows, so it measures a query for each bucket at least.
        let each = (renewals * WINDOW as f64 / f64::from(buckets)).max(1.0);
        (each * rebuilt as f64).min(WINDOW as f64)
    })
}

fn measure<S: Store>(
    router: Voronoi,
    directory: Directory<S>,
    due: impl Fn(u32) -> f64,
) -> Step<()> {
    let directory = directory.reloaded()?;
    if directory.root.buckets < FEWEST_BUCKETS {
        return Ok(());
    }
    let mut random = Random::new(router.seed, "index calibration").stream(directory.version);
    let queries = (due(directory.root.buckets) + random.uniform()) as usize;
    let mut newer = Calibration::zeroed();
    // Some draws give no sample.
    for _ in 0..4 * queries {
        if newer.queries().round() as usize >= queries {
            break;
        }
        directory.reloaded()?.retry(|directory| {
            let drawn = draw(directory, router.metric, &mut random)?;
            drawn.map_or(Ok(()), |row| find_neighbours(directory, &row, &mut newer))
        })?;
    }
    if queries == 0 {
        return Ok(());
    }
    directory
        .update_calibration(|stored| bytemuck::cast_mut::<_, Calibration>(stored).absorb(&newer))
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
    /// The centroids read before its own.
    depth: u32,
    id: u64,
}

impl Way {
    const START: Self = Self { score: f32::NEG_INFINITY, depth: 0, id: 0 };

    fn on_to(self, probe: &Probe) -> Self {
        Self { score: self.score.max(probe.score), depth: probe.depth, id: probe.bucket.link.id }
    }
}

/// Gathers a row's neighbours as a query from outside would meet them: without the row's copies.
struct Neighbours<'q> {
    best: Best<'q>,
    own: Tid,
    /// Whether a copy of the row lies at distance 0. Under inner product it does not.
    copies_are_near: bool,
    copies: usize,
    others: Vec<Candidate>,
}

impl Sink for Neighbours<'_> {
    fn radius(&self) -> f32 {
        self.best.radius()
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

/// Any bucket as likely as any other, however uneven the nodes: a slot is drawn in each node
/// below the root, and the walk starts again if that slot is empty.
fn draw_bucket<S: Store>(directory: &Directory<S>, random: &mut Random) -> Step<Link> {
    let mut walks = 0;
    loop {
        cancel::check();
        let (mut slots, mut missed) = (None, false);
        let bucket = directory.descend(|node| {
            let slot =
                random.below(slots.replace(directory.format.node.capacity).unwrap_or(node.count()));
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
fn draw<S: Store>(
    directory: &Directory<S>,
    metric: Metric,
    random: &mut Random,
) -> Step<Option<Drawn>> {
    let (mut reader, format) = (Reader::new(directory.store), &directory.format.bucket);
    let layout = &format.layout;
    for _ in 0..32 {
        let home = draw_bucket(directory, random)?;
        reader.open(home, layout, 0)?;
        let number = random.below(layout.capacity);
        let row =
            if number < reader.count() { Some(reader.read_row(layout, number)?) } else { None };
        if let Some(row) = row.filter(|row| format.row.tid(row) != DEAD) {
            let value = format.decode(&row, reader.origin(layout)?);
            let query = Query::from_row(format.quantizer.clone(), metric, value);
            let drawn = Drawn { tid: format.row.tid(&row), home, query };
            return Ok(Some(drawn).filter(|drawn| !drawn.query.is_blind()));
        }
        reader.close();
    }
    Ok(None)
}

/// Finds the neighbours of one row by probing far, and notes the way to each.
fn find_neighbours<S: Store>(
    directory: &Directory<S>,
    row: &Drawn,
    calibration: &mut Calibration,
) -> Step<()> {
    let Drawn { tid: own, home, ref query } = *row;
    let (layout, confidence) = (directory.layout(0), Confidence::Errors(2.5));
    let mut visitor = Visitor::new(directory.store, query.estimator(confidence), Filter::default());
    let best = Best::new(query, NEIGHBOURS[1], f32::INFINITY);
    let copies_are_near = query.metric != Metric::InnerProduct;
    let mut found = Neighbours { best, own, copies_are_near, copies: 0, others: Vec::new() };
    let beam = Beam::widest(directory.root.buckets);
    let (mut probes, mut first) = (Probes::for_query(directory, query, beam), None);
    // The way to each of the candidates, in their order.
    let (mut ways, mut way) = (Vec::new(), Way::START);
    let (mut probed, mut last_useful, mut met_home, mut coming) = (0, 0, false, Vec::new());
    visitor.pass(|visitor| {
        while probed < 2 * last_useful + 16 && found.copies <= MOST_COPIES {
            let Some(probe) = probes.next_bucket()? else { break };
            first = first.or(probe.is_resolved().then_some(probe));
            let gains = found.gains();
            probes.coming(FORESEEN, |_| true, &mut coming)?;
            visitor.visit(layout, probe.bucket.link, &coming, &mut found)?;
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

    // The search stopped before the far buckets, so it missed any neighbours there. A row's own
    // bucket is that far about as often as a neighbour's is. So when this row's own bucket was
    // not reached, its neighbours are counted as lying there.
    if !met_home && copies_are_near {
        while let Some(probe) = probes.next_bucket()?.filter(|_| !met_home) {
            (way, met_home) = (way.on_to(&probe), probe.bucket.link.id == home.id);
        }
        met.iter_mut().for_each(|(_, to_neighbour)| *to_neighbour = way);
    }
    let ids = met[..NEIGHBOURS[1]].iter().map(|(_, way)| way.id);
    let places = Places::find(directory, query, beam, ids)?;
    for (which, count) in NEIGHBOURS.into_iter().enumerate() {
        let radius = met[count - 1].0.upper;
        for (_, way) in &met[..count] {
            let gap = gap(query, &first, way.score, radius);
            let ranked_gap = places.as_ref().map(|places| places.gap(query, way.id, radius));
            calibration.add(which, gap, way.depth as f32 / beam.centroids as f32, ranked_gap);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::index::config::Config;
    use crate::index::kmeans::Centroid;
    use crate::index::storage::meta::Meta;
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
        let config = Config::of(&Meta::read(&store).unwrap().settings).unwrap().unwrap();
        let directory = Directory::current(&store, &config.values.format).unwrap();
        let nodes = directory.list(|_| true).unwrap().into_iter().filter(|chain| chain.level == 1);
        let sizes =
            nodes.map(|node| directory.read_node::<Centroid>(node.link, 1).unwrap().entries.len());
        assert!(sizes.min().unwrap() <= 12, "the far rows have a node to themselves");

        let mut random = Random::new(42, "test");
        let drawn = (0..4_000).filter_map(|_| draw(&directory, Metric::L2, &mut random).unwrap());
        let far_drawn = drawn.filter(|row| row.tid > common).count();
        assert!((150..=235).contains(&far_drawn), "{far_drawn} of 4,000");
    }
}
