//! Finds the anchors nearest many points, in memory.
//!
//! In many dimensions the middle of a large group says little of what lies in it. So a point meets
//! every anchor while that is cheap, and after that the middle of every small group of them.

use super::panel::{Panel, Products, Rounded};
use super::{Anchor, bounded_kmeans};
use crate::index::workers::Workers;
use crate::kernel::floats::{across, larger, smaller, squared_distance};
use crate::kernel::{Kernels, LANES};
use crate::random::Random;
use crate::vectorised;
use std::ops::Range;

/// Anchors are not grouped while they have this many coordinates in all, within these counts.
const UNGROUPED_COORDS: usize = 1 << 19;
const UNGROUPED_ANCHORS: [usize; 2] = [512, 4096];
/// Groups are grouped in their turn when they are more than this.
const UNGROUPED_GROUPS: usize = 8192;
/// The typical members of a group, and the most.
const MEMBERS: [usize; 2] = [14, 48];
/// The numbers of groups that may be opened for a point. Some data needs far more than other.
const BEAMS: [usize; 9] = [4, 6, 8, 12, 16, 24, 36, 54, 96];
/// A beam is tried on so many points, and may place so many of them unlike the widest.
const TRIAL: [usize; 2] = [1024, 4];
/// The groups of groups that are opened.
const HIGH_BEAM: usize = 256;
/// Points that meet the top level together.
const TOGETHER: usize = 4;
/// Points that a thread places at a time.
const BATCH: usize = 64;

pub struct Finder {
    origin: Vec<f32>,
    /// The anchors, then the middles of their groups, and so on. The last level is one group.
    levels: Vec<Level>,
    beam: usize,
}

struct Level {
    points: Vec<Anchor>,
    panel: Panel,
    /// The position in `points` of each lane of the panel.
    lanes: Vec<u32>,
    /// The blocks that hold each group.
    groups: Vec<Range<u32>>,
}

impl Finder {
    /// Its anchors are the middles of some groups of `points`.
    pub fn of_groups(points: &[&[f32]], groups: Vec<Vec<usize>>, workers: &Workers) -> Self {
        let mut anchors = middles(points, groups, workers);
        let origin = Anchor::of(anchors.iter().map(|anchor| &anchor.coords[..])).coords;
        let [fewest, most] = UNGROUPED_ANCHORS;
        let mut ungrouped = (UNGROUPED_COORDS / origin.len()).clamp(fewest, most);
        let (random, mut levels) = (Random::new(0, "anchor groups"), Vec::new());
        while anchors.len() > ungrouped {
            let points: Vec<&[f32]> = anchors.iter().map(|anchor| &anchor.coords[..]).collect();
            let parts = points.len() / MEMBERS[0];
            let groups = bounded_kmeans(&points, parts, MEMBERS[1], &random, workers);
            let above = middles(&points, groups.clone(), workers);
            levels.push(Level::new(std::mem::replace(&mut anchors, above), &groups, &origin));
            ungrouped = UNGROUPED_GROUPS;
        }
        let all = (0..anchors.len()).collect();
        levels.push(Level::new(anchors, &[all], &origin));
        let mut finder = Self { origin, levels, beam: BEAMS[BEAMS.len() - 1] };
        if finder.levels.len() > 1 {
            finder.narrow(points, workers);
        }
        finder
    }

    /// Takes the narrowest beam that serves these points.
    fn narrow(&mut self, points: &[&[f32]], workers: &Workers) {
        let trial: Vec<&[f32]> =
            points.iter().copied().step_by(points.len().div_ceil(TRIAL[0])).collect();
        let best = self.place(&trial, workers);
        for beam in BEAMS {
            self.beam = beam;
            let misses =
                self.place(&trial, workers).iter().zip(&best).filter(|(a, b)| a != b).count();
            if misses <= TRIAL[1] {
                break;
            }
        }
    }

    /// As [`Self::nearest`], on the workers.
    pub fn place(&self, points: &[&[f32]], workers: &Workers) -> Vec<usize> {
        workers.map(points.chunks(BATCH).collect(), |batch| self.nearest(batch)).concat()
    }

    pub fn anchors(&self) -> &[Anchor] {
        &self.levels[0].points
    }

    /// The position of each point's nearest anchor. Among many anchors it is now and then another.
    pub fn nearest(&self, points: &[&[f32]]) -> Vec<usize> {
        let (top, below) = self.levels.split_last().expect("there is a level");
        let every: Vec<u32> = (0..top.panel.blocks()).collect();
        let mut queries: [Rounded; TOGETHER] = Default::default();
        let (mut together, mut alone) = (Products::default(), Products::default());
        let (mut ranking, mut blocks) = (Ranking::default(), Vec::new());
        let beam = |height: usize| [1, self.beam, HIGH_BEAM][height.min(2)];
        let mut nearest = Vec::with_capacity(points.len());
        for points in points.chunks(TOGETHER) {
            queries.iter_mut().zip(points).for_each(|(query, p)| query.set(p, &self.origin));
            together.set(&queries, &top.panel, &every);
            for (which, (point, query)) in points.iter().zip(&queries).enumerate() {
                together.scores((which, query), &top.panel, &every, &mut ranking.scores);
                ranking.choose(point, query, top, &every, beam(below.len()));
                for (height, level) in below.iter().enumerate().rev() {
                    blocks.clear();
                    for group in &ranking.chosen {
                        level.groups[*group as usize].clone().for_each(|block| blocks.push(block));
                    }
                    alone.set(std::array::from_ref(query), &level.panel, &blocks);
                    alone.scores((0, query), &level.panel, &blocks, &mut ranking.scores);
                    ranking.choose(point, query, level, &blocks, beam(height));
                }
                nearest.push(ranking.chosen.first().map_or(0, |anchor| *anchor as usize));
            }
        }
        nearest
    }
}

fn middles(points: &[&[f32]], groups: Vec<Vec<usize>>, workers: &Workers) -> Vec<Anchor> {
    workers.map(groups, |group| Anchor::of(group.iter().map(|i| points[*i])))
}

impl Level {
    fn new(points: Vec<Anchor>, members: &[Vec<usize>], origin: &[f32]) -> Self {
        let (mut panel, mut lanes, mut groups) = (Panel::default(), Vec::new(), Vec::new());
        for members in members {
            let first = panel.blocks();
            for block in members.chunks(LANES) {
                panel.push(block.iter().map(|i| &points[*i].coords[..]), origin);
                lanes.extend((0..LANES).map(|lane| block[lane.min(block.len() - 1)] as u32));
            }
            groups.push(first..panel.blocks());
        }
        Self { points, panel, lanes, groups }
    }
}

#[derive(Default)]
struct Ranking {
    scores: Vec<[f32; LANES]>,
    least: Vec<[f32; LANES]>,
    chosen: Vec<u32>,
}

impl Ranking {
    /// Sets `chosen` to the `beam` points of `level` that scored best, or a few more if it is not 1.
    fn choose(
        &mut self,
        point: &[f32],
        query: &Rounded,
        level: &Level,
        blocks: &[u32],
        beam: usize,
    ) {
        // Sorting the scores would take longer than making them. The least of each of some hands
        // show a limit that enough are under.
        self.least.resize((beam * 4 / 3).div_ceil(LANES), [0.0; LANES]);
        least_of_hands(&self.scores, &mut self.least);
        let [best, last] = first_and_nth(&self.least, beam as u32);
        let blurred = query.blur(best);
        let limit = last.max(blurred);
        self.chosen.clear();
        Kernels::current().select(
            self.scores.as_flattened(),
            limit.min(f32::MAX),
            &mut self.chosen,
        );
        for at in &mut self.chosen {
            *at = level.lanes[blocks[*at as usize / LANES] as usize * LANES + *at as usize % LANES];
        }
        // Rounding cannot tell apart points that lie close together, far from the origin.
        if limit == blurred && self.chosen.len() > beam {
            let exact = |at: &u32| squared_distance(point, &level.points[*at as usize].coords);
            self.chosen.sort_by_cached_key(|at| exact(at).to_bits());
            self.chosen.truncate(beam);
        }
    }
}

vectorised! {
    /// Deals the scores out to the lanes of `least`, each of which keeps its lowest.
    fn least_of_hands(scores: &[[f32; LANES]], least: &mut [[f32; LANES]]) {
        let hands = least.len();
        for (first, least) in least.iter_mut().enumerate() {
            let mut lanes = [f32::INFINITY; LANES];
            for scores in scores.iter().skip(first).step_by(hands) {
                for i in 0..LANES {
                    lanes[i] = smaller(lanes[i], scores[i]);
                }
            }
            *least = lanes;
        }
    }
}

vectorised! {
    /// The least value, and the `n`-th least.
    fn first_and_nth(values: &[[f32; LANES]], n: u32) -> [f32; 2] {
        let (mut first, mut nth) = ([f32::INFINITY; LANES], [f32::NEG_INFINITY; LANES]);
        for lanes in values {
            let mut below = [0; LANES];
            for value in values.as_flattened() {
                for i in 0..LANES {
                    below[i] += u32::from(*value < lanes[i]);
                }
            }
            for i in 0..LANES {
                first[i] = smaller(first[i], lanes[i]);
                nth[i] = if below[i] < n { larger(nth[i], lanes[i]) } else { nth[i] };
            }
        }
        [across(first, smaller), across(nth, larger)]
    }
}
