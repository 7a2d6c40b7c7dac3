//! Learns anchors from a sample, and finds the one nearest a row.

use super::Workers;
use crate::index::cluster::{Anchor, Group};
use crate::index::directory::entry::{Entry, Route, link_of};
use crate::index::directory::probes::Scorer;
use crate::index::directory::switch::group;
use crate::index::storage::chain::Link;
use crate::index::storage::layout::{Layout, Rows};
use crate::random::Random;

/// Rounds of k-means after the anchors are first cut.
const REFINEMENTS: usize = 4;
/// The anchors that a row is compared with, and the nodes. Higher nodes are poor guides, so up to
/// that many the lowest ones are all compared.
const BEAM: [usize; 2] = [256, 4096];
/// Entries in one of the lowest nodes, few enough for its middle to stand for them, and in a higher.
const FANOUT: usize = 16;
const HIGH_FANOUT: usize = 256;

/// Anchors, under a tree like the directory's.
pub struct Anchors {
    pub anchors: Vec<Anchor>,
    /// From the root down. The id in a link is a position in the next level, or in `anchors`.
    levels: Vec<Vec<(Vec<f32>, Rows)>>,
}

impl Anchors {
    pub fn learn(
        points: &[&[f32]],
        count: usize,
        seed: i64,
        layout: &Layout,
        workers: &Workers,
    ) -> Self {
        let random = Random::new(seed, "index anchors");
        let (mut open, mut groups) = (vec![Group::all(points.len(), count)], Vec::new());
        while !open.is_empty() {
            let (done, cut): (Vec<_>, _) =
                open.into_iter().partition(|group| group.is_final(usize::MAX));
            groups.extend(done.into_iter().map(|group| group.members));
            open = workers.map(cut, |group| group.halve(points, &random)).into_flattened();
        }
        let anchors_of = |groups| {
            let middle = |group: Vec<usize>| Anchor::of(group.iter().map(|i| points[*i]));
            Self::new(workers.map(groups, middle), layout, workers)
        };
        let mut anchors = anchors_of(groups);
        for _ in 0..REFINEMENTS {
            let mut groups = vec![Vec::new(); anchors.anchors.len()];
            let homes = workers.map(points.to_vec(), |point| anchors.nearest(point));
            homes.into_iter().enumerate().for_each(|(point, home)| groups[home].push(point));
            groups.retain(|group| !group.is_empty());
            anchors = anchors_of(groups);
        }
        anchors
    }

    fn new(anchors: Vec<Anchor>, layout: &Layout, workers: &Workers) -> Self {
        let mut routes: Vec<Route> = anchors.iter().cloned().map(Route::Anchor).collect();
        let mut levels = Vec::new();
        while routes.len() > 1 || levels.is_empty() {
            let entry = |(id, route)| Entry { link: Link { id, ..Link::default() }, route };
            let size = if levels.is_empty() { FANOUT } else { HIGH_FANOUT };
            let nodes =
                group((0..).zip(routes).map(entry).collect(), size, 3 * size, workers.pause);
            routes = nodes.iter().map(|node| node.route()).collect();
            levels
                .push(nodes.iter().map(|node| (node.origin.clone(), node.rows(layout))).collect());
        }
        levels.reverse();
        Self { anchors, levels }
    }

    pub fn nearest(&self, point: &[f32]) -> usize {
        let mut scorer = Scorer::by_distance(point);
        let (mut open, mut scored) =
            (vec![(0.0, 0)], Vec::with_capacity(self.anchors.len() / FANOUT + 1));
        let mut best = (f32::INFINITY, 0);
        for (depth, level) in self.levels.iter().enumerate() {
            let below = self.levels.len() - 1 - depth;
            for (_, node) in open.drain(..) {
                let (origin, rows) = &level[node as usize];
                scorer.enter(origin);
                scorer.score(rows.as_bytes(), |record, score, _| match below {
                    0 if score < best.0 => best = (score, link_of(record).id),
                    0 => {}
                    _ => scored.push((score, link_of(record).id)),
                });
            }
            let beam = if below > 1 { BEAM[1] / HIGH_FANOUT } else { BEAM[0] / FANOUT };
            if scored.len() > beam {
                scored.select_nth_unstable_by(beam, |a, b| a.0.total_cmp(&b.0));
            }
            open.extend(scored.drain(..).take(beam));
        }
        best.1 as usize
    }
}
