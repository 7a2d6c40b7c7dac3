//! Some points, in groups, and the search of them for a batch of queries.

use super::Centroid;
use super::packed::{PackedCentroids, Rounded, Scale};
use super::scores::Scores;
use crate::math::kernel::floats::{sortable, squared_distance};
use crate::math::kernel::{LANES, TOGETHER};
use std::array::from_fn;
use std::ops::Range;

pub struct Queries<'a> {
    pub points: &'a [&'a [f32]],
    pub rounded: Rounded,
}

impl Queries<'_> {
    /// The visits to a level whose points are all one group.
    pub fn visit_one_group(&self) -> Vec<Visit> {
        (0..self.points.len() as u32).map(|query| Visit { group: 0, query }).collect()
    }
}

/// A query is compared with a group.
#[derive(Clone, Copy)]
pub struct Visit {
    group: u32,
    query: u32,
}

pub struct SearchLevel {
    pub points: Vec<Centroid>,
    packed: PackedCentroids,
    /// The position in `points` of each lane of the packed.
    lanes: Vec<u32>,
    /// The blocks that hold each group.
    groups: Vec<Range<usize>>,
}

/// The nearest point that a query has met.
#[derive(Clone, Copy)]
struct Closest {
    position: u32,
    score: f32,
    /// A point that scores up to this may be nearer.
    tie_limit: f32,
    /// Its squared distance, once a tie has called for it.
    exact: Option<f32>,
}

impl Closest {
    const NONE: Self =
        Self { position: 0, score: f32::INFINITY, tie_limit: f32::INFINITY, exact: None };

    /// Keeps the nearer of the two points. Only a tie needs `measure`.
    #[inline]
    fn offer(&mut self, position: u32, score: f32, query: Scale, measure: impl Fn(u32) -> f32) {
        let mut other = Self { position, score, tie_limit: query.tie_limit(score), exact: None };
        let exact = |point: &mut Self| *point.exact.get_or_insert_with(|| measure(point.position));
        if self.score > other.tie_limit || exact(&mut other) < exact(self) {
            *self = other;
        }
    }
}

impl SearchLevel {
    pub fn new(points: Vec<Centroid>, members: &[Vec<usize>], origin: &[f32]) -> Self {
        let (mut packed, mut lanes, mut groups) =
            (PackedCentroids::default(), Vec::new(), Vec::new());
        for members in members {
            let first = packed.scales.len();
            for block in members.chunks(LANES) {
                let coords: Vec<&[f32]> = block.iter().map(|i| &points[*i].coords[..]).collect();
                packed.push(&Rounded::new(&coords, origin));
                lanes.extend((0..LANES).map(|lane| block[lane.min(block.len() - 1)] as u32));
            }
            groups.push(first..packed.scales.len());
        }
        Self { points, packed, lanes, groups }
    }

    /// The points as one group.
    pub fn whole(points: Vec<Centroid>, origin: &[f32]) -> Self {
        let all = (0..points.len()).collect();
        Self::new(points, &[all], origin)
    }

    /// Each query visits the groups of its `opened` nearest points, and perhaps a few more.
    pub fn visits(&self, queries: &Queries, opened: usize) -> Vec<Visit> {
        let (mut visits, mut best) =
            (Vec::with_capacity(2 * opened * queries.points.len()), Vec::new());
        self.score(queries, &queries.visit_one_group(), |query, scores, lanes| {
            let are_tied = scores.choose(opened, &mut best);
            // Near copies that tie for a lesser place could be thousands.
            if !are_tied && best.len() > 4 * opened {
                best.sort_by_key(|lane| sortable(scores.of(*lane as usize)));
                best.truncate(4 * opened);
            }
            best.iter_mut().for_each(|lane| *lane = lanes[*lane as usize]);
            if are_tied && best.len() > opened {
                best.sort_by_cached_key(|at| self.exact(queries, query, *at).to_bits());
                best.truncate(opened);
            }
            visits.extend(best.iter().map(|group| Visit { group: *group, query: query as u32 }));
        });
        by_group(&visits, self.points.len())
    }

    /// The position of the point nearest each query, in the groups that it visits.
    pub fn nearest(&self, queries: &Queries, visits: &[Visit]) -> Vec<usize> {
        let (mut nearest, mut best) = (vec![Closest::NONE; queries.points.len()], Vec::new());
        self.score(queries, visits, |query, scores, lanes| {
            let (nearest, scale) = (&mut nearest[query], queries.rounded.scales[query]);
            if scores.least > nearest.tie_limit {
                return;
            }
            scores.choose(1, &mut best);
            for lane in best.iter().map(|lane| *lane as usize) {
                let measure = |position| self.exact(queries, query, position);
                nearest.offer(lanes[lane], scores.of(lane), scale, measure);
            }
        });
        nearest.into_iter().map(|nearest| nearest.position as usize).collect()
    }

    /// Rounding cannot tell apart points that lie close together, far from the origin. This can.
    fn exact(&self, queries: &Queries, query: usize, position: u32) -> f32 {
        squared_distance(queries.points[query], &self.points[position as usize].coords)
    }

    /// Calls `take` with the query of each visit, its scores, and the positions of their lanes.
    /// The packed centroids may be too large for the CPU's caches, so they go a group at a time.
    fn score(
        &self,
        queries: &Queries,
        visits: &[Visit],
        mut take: impl FnMut(usize, &mut Scores, &[u32]),
    ) {
        let (mut sums, mut scores) = (Vec::new(), Scores::default());
        for visits in visits.chunk_by(|a, b| a.group == b.group) {
            let blocks = &self.groups[visits[0].group as usize];
            let scales = &self.packed.scales[blocks.clone()];
            for visits in visits.chunks(TOGETHER) {
                let which = from_fn(|i| visits[i.min(visits.len() - 1)].query as usize);
                let sums =
                    self.packed.multiply(blocks.clone(), (&queries.rounded, which), &mut sums);
                for (slot, query) in which.into_iter().enumerate().take(visits.len()) {
                    scores.set(queries.rounded.scales[query], (sums, slot), scales);
                    take(query, &mut scores, &self.lanes[blocks.start * LANES..]);
                }
            }
        }
    }
}

/// A counting sort, because the groups are few and the visits many.
fn by_group(visits: &[Visit], groups: usize) -> Vec<Visit> {
    let mut starts = vec![0; groups + 1];
    visits.iter().for_each(|visit| starts[visit.group as usize + 1] += 1);
    (1..groups).for_each(|group| starts[group] += starts[group - 1]);
    let mut sorted = visits.to_vec();
    for visit in visits {
        sorted[starts[visit.group as usize]] = *visit;
        starts[visit.group as usize] += 1;
    }
    sorted
}
