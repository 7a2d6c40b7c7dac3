//! Finds the anchors nearest many points, in memory.
//!
//! In many dimensions the middle of a large group says little of what lies in it. So a point meets
//! every anchor while that is cheap, and after that the middle of every small group of them.

use super::panel::Rounded;
use super::tier::{Queries, Tier};
use super::{Anchor, bounded_kmeans};
use crate::index::workers::Workers;
use crate::math::random::Random;
use rustc_hash::FxHashSet;
use xxhash_rust::xxh3::xxh3_128;

/// Between these two counts, anchors are grouped if they have more coordinates than this in all.
const UNGROUPED_COORDS: usize = 1 << 19;
const NEVER_GROUPED: usize = 512;
const ALWAYS_GROUPED: usize = 4096;
/// The typical anchors in a group, for as long as that makes no more than so many groups.
const MEMBERS: usize = 16;
const MOST_GROUPS: usize = 8192;
/// The numbers of groups that a point may open. Data differs widely in how many it needs.
const BEAMS: [usize; 10] = [3, 4, 6, 8, 12, 16, 24, 36, 54, 96];
/// The beam while the anchors are still moving.
const ROUGH_BEAM: usize = 8;
/// A beam is tried on so many points, and may place so many of them unlike the widest.
const TRIAL_POINTS: usize = 2048;
const TRIAL_MISSES: usize = 8;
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
    anchors: Tier,
    /// The middles of the anchors' groups, unless they are all one.
    groups: Option<Tier>,
    /// The groups that a point opens.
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
        let (mut anchors, mut seen) = (middles(points, groups, workers), FxHashSet::default());
        // Copies of one row give copies of one anchor, each of which would tie with all the others.
        anchors.retain(|anchor| seen.insert(xxh3_128(bytemuck::cast_slice(&anchor.coords))));
        let coords: Vec<&[f32]> = anchors.iter().map(|anchor| &anchor.coords[..]).collect();
        let (origin, count) = (Anchor::of(coords.iter().copied()).coords, anchors.len());
        if count <= (UNGROUPED_COORDS / origin.len()).clamp(NEVER_GROUPED, ALWAYS_GROUPED) {
            let anchors = Tier::whole(anchors, &origin);
            return Self { origin, anchors, groups: None, beam: 1 };
        }
        let (parts, random) = ((count / MEMBERS).min(MOST_GROUPS), Random::new(0, "anchor groups"));
        let members = bounded_kmeans(&coords, parts, 3 * count / parts, &random, workers);
        let groups = Some(Tier::whole(middles(&coords, members.clone(), workers), &origin));
        let anchors = Tier::new(anchors, &members, &origin);
        let mut finder = Self { origin, anchors, groups, beam: ROUGH_BEAM };
        if care == Care::Close {
            finder.fit_beam(points, workers);
        }
        finder
    }

    /// Takes the narrowest beam that serves these points.
    fn fit_beam(&mut self, points: &[&[f32]], workers: &Workers) {
        let trial: Vec<&[f32]> =
            points.iter().copied().step_by(points.len().div_ceil(TRIAL_POINTS)).collect();
        self.beam = BEAMS[BEAMS.len() - 1];
        let best = self.place(&trial, workers);
        for beam in BEAMS {
            self.beam = beam;
            let misses =
                self.place(&trial, workers).iter().zip(&best).filter(|(a, b)| a != b).count();
            if misses <= TRIAL_MISSES {
                break;
            }
        }
    }

    /// As [`Self::nearest`], on the workers.
    pub fn place(&self, points: &[&[f32]], workers: &Workers) -> Vec<usize> {
        workers.map_runs(points, self.batch(), |batch| self.nearest(batch)).concat()
    }

    pub fn anchors(&self) -> &[Anchor] {
        &self.anchors.points
    }

    /// How many points are best placed at a time. Those that open the same group share its loads.
    pub fn batch(&self) -> usize {
        match self.groups {
            None => BATCH,
            Some(_) => (BATCH_OPENS / self.beam).min(BATCH_COORDS / self.origin.len()).max(BATCH),
        }
    }

    /// The position of each point's nearest anchor. Among many anchors it is now and then another.
    pub fn nearest(&self, points: &[&[f32]]) -> Vec<usize> {
        let queries = Queries { points, rounded: Rounded::new(points, &self.origin) };
        let visits = match &self.groups {
            Some(groups) => groups.visits(&queries, self.beam),
            None => queries.visit_one_group(),
        };
        self.anchors.nearest(&queries, &visits)
    }
}

fn middles(points: &[&[f32]], groups: Vec<Vec<usize>>, workers: &Workers) -> Vec<Anchor> {
    workers.map(groups, |group| Anchor::of(group.iter().map(|i| points[*i])))
}
