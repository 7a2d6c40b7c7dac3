//! Finds the anchors nearest many points, in memory.
//!
//! In many dimensions the middle of a large group says little of what lies in it. So a point meets
//! every anchor while that is cheap, and after that the middle of every small group of them.

use super::level::{Level, Queries};
use super::panel::Rounded;
use super::{Anchor, bounded_kmeans};
use crate::index::workers::Workers;
use crate::random::Random;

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
/// The fewest points that a thread places at a time.
const BATCH: usize = 64;
/// Under groups, a batch grows until its points open so many, or have so many coordinates.
const BATCH_OPENS: usize = 1 << 14;
const BATCH_COORDS: usize = 1 << 18;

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
        workers.map_runs(points, self.batch(), |batch| self.nearest(batch)).concat()
    }

    pub fn anchors(&self) -> &[Anchor] {
        &self.levels[0].points
    }

    /// How many points are best placed at a time. Those that open the same group share its loads.
    pub fn batch(&self) -> usize {
        match self.levels.len() - 1 {
            0 => BATCH,
            top => {
                (BATCH_OPENS / self.beam_at(top)).min(BATCH_COORDS / self.origin.len()).max(BATCH)
            }
        }
    }

    /// The position of each point's nearest anchor. Among many anchors it is now and then another.
    pub fn nearest(&self, points: &[&[f32]]) -> Vec<usize> {
        let queries = Queries { points, rounded: Rounded::new(points, &self.origin) };
        let (top, below) = self.levels.split_last().expect("there is a level");
        let mut chosen = top.choose_among_all(&queries, self.beam_at(below.len()));
        for (height, level) in below.iter().enumerate().rev() {
            chosen = level.choose_within(&chosen, &queries, self.beam_at(height));
        }
        chosen.lists().map(|list| list.first().map_or(0, |anchor| *anchor as usize)).collect()
    }

    fn beam_at(&self, height: usize) -> usize {
        [1, self.beam, HIGH_BEAM][height.min(2)]
    }
}

fn middles(points: &[&[f32]], groups: Vec<Vec<usize>>, workers: &Workers) -> Vec<Anchor> {
    workers.map(groups, |group| Anchor::of(group.iter().map(|i| points[*i])))
}
