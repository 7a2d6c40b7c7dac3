//! Finds the anchors nearest many points, in memory.
//!
//! In many dimensions the middle of a large group says little of what lies in it. So a point meets
//! every anchor while that is cheap, and after that the middle of every small group of them.

use super::panel::{Panel, Products, Rounded};
use super::scores::Scores;
use super::{Anchor, bounded_kmeans};
use crate::index::workers::Workers;
use crate::kernel::LANES;
use crate::kernel::floats::squared_distance;
use crate::random::Random;
use std::ops::Range;

/// Anchors are not grouped while they have this many coordinates in all, within these counts.
const UNGROUPED_COORDS: usize = 1 << 19;
const UNGROUPED_ANCHORS: [usize; 2] = [512, 4096];
/// Groups are grouped in their turn when they are more than this.
const UNGROUPED_GROUPS: usize = 8192;
/// The typical members of a group, and the most.
const MEMBERS: [usize; 2] = [16, 48];
/// The numbers of groups that a point may open. Data differs widely in how many it needs.
const BEAMS: [usize; 10] = [3, 4, 6, 8, 12, 16, 24, 36, 54, 96];
/// The widest while the anchors are still moving.
const ROUGH_BEAM: usize = 8;
/// A beam is tried on so many points, and may place so many of them unlike the widest.
const TRIAL: [usize; 2] = [2048, 8];
/// The groups of groups that a point opens.
const HIGH_BEAM: usize = 256;
/// Points that meet the top level together.
const TOGETHER: usize = 4;
/// Points that a thread places at a time.
const BATCH: usize = 64;

/// How much it matters that each point gets the very nearest anchor.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Care {
    Rough,
    Close,
}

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
    pub fn of_groups(
        points: &[&[f32]],
        groups: Vec<Vec<usize>>,
        care: Care,
        workers: &Workers,
    ) -> Self {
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
        let mut finder = Self { origin, levels, beam: ROUGH_BEAM };
        if care == Care::Close && finder.levels.len() > 1 {
            finder.fit_beam(points, workers);
        }
        finder
    }

    /// Takes the narrowest beam that serves these points.
    fn fit_beam(&mut self, points: &[&[f32]], workers: &Workers) {
        let trial: Vec<&[f32]> =
            points.iter().copied().step_by(points.len().div_ceil(TRIAL[0])).collect();
        self.beam = BEAMS[BEAMS.len() - 1];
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
        let beam = |height: usize| [1, self.beam, HIGH_BEAM][height.min(2)];
        let every: Vec<u32> = (0..top.panel.blocks()).collect();
        let mut queries: [Rounded; TOGETHER] = Default::default();
        let (mut together, mut alone) = (Products::default(), Products::default());
        let (mut scores, mut blocks, mut chosen) = (Scores::default(), Vec::new(), Vec::new());
        let mut nearest = Vec::with_capacity(points.len());
        for points in points.chunks(TOGETHER) {
            queries.iter_mut().zip(points).for_each(|(query, p)| query.set(p, &self.origin));
            together.set(&queries, &top.panel, &every);
            for (which, (point, query)) in points.iter().zip(&queries).enumerate() {
                scores.set(query, together.of(which), &top.panel, &every);
                top.choose(point, &mut scores, &every, beam(below.len()), &mut chosen);
                for (height, level) in below.iter().enumerate().rev() {
                    level.blocks_of(&chosen, &mut blocks);
                    alone.set(std::array::from_ref(query), &level.panel, &blocks);
                    scores.set(query, alone.of(0), &level.panel, &blocks);
                    level.choose(point, &mut scores, &blocks, beam(height), &mut chosen);
                }
                nearest.push(chosen.first().map_or(0, |anchor| *anchor as usize));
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

    fn blocks_of(&self, groups: &[u32], blocks: &mut Vec<u32>) {
        blocks.clear();
        groups.iter().for_each(|group| blocks.extend(self.groups[*group as usize].clone()));
    }

    /// Sets `chosen` to the positions of the points in `blocks` that are nearest `query`: one, or
    /// a `beam` of them and perhaps a few more.
    fn choose(
        &self,
        query: &[f32],
        scores: &mut Scores,
        blocks: &[u32],
        beam: usize,
        chosen: &mut Vec<u32>,
    ) {
        let are_tied = scores.choose(beam, chosen);
        for lane in chosen.iter_mut() {
            let block = blocks[*lane as usize / LANES] as usize;
            *lane = self.lanes[block * LANES + *lane as usize % LANES];
        }
        // Rounding cannot tell apart points that lie close together, far from the origin.
        if are_tied && chosen.len() > beam {
            let exact = |at: &u32| squared_distance(query, &self.points[*at as usize].coords);
            chosen.sort_by_cached_key(|at| exact(at).to_bits());
            chosen.truncate(beam);
        }
    }
}
