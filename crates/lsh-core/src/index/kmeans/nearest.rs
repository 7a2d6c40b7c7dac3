//! Nearest-centroid search: finds the centroids nearest many points, in memory.
//!
//! In many dimensions the mean of a large group says little of what lies in it. So a point meets
//! every centroid while that is cheap, and after that the mean of every small group of them.

use super::Centroid;
use super::level::{Queries, SearchLevel};
use super::packed::Rounded;
use crate::index::workers::Workers;
use crate::math::random::Random;
use rustc_hash::FxHashSet;
use xxhash_rust::xxh3::xxh3_128;

/// Between these two counts, centroids are grouped if they have more coordinates than this in all.
const UNGROUPED_COORDS: usize = 1 << 19;
const NEVER_GROUPED: usize = 512;
const ALWAYS_GROUPED: usize = 4096;
/// The typical centroids in a group, for as long as that makes no more than so many groups.
const MEMBERS: usize = 16;
const MOST_GROUPS: usize = 8192;
/// The numbers of groups that a point may open. Data differs widely in how many it needs.
const GROUPS_OPENED: [usize; 10] = [3, 4, 6, 8, 12, 16, 24, 36, 54, 96];
/// The groups opened while the centroids are still moving.
const ROUGHLY_OPENED: usize = 8;
/// Each count is tried on so many points, and may assign so many of them unlike the largest count.
const TRIAL_POINTS: usize = 2048;
const TRIAL_MISSES: usize = 8;
/// The fewest points that a thread assigns at a time.
const BATCH: usize = 64;
/// Under groups, a batch grows until its points open so many, or have so many coordinates.
const BATCH_OPENS: usize = 1 << 14;
const BATCH_COORDS: usize = 1 << 18;

/// How much it matters that each point gets the very nearest centroid.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Care {
    Rough,
    Close,
}

/// Makes about so many groups of points, none larger than so many.
type Gather = fn(&[&[f32]], usize, usize, &Random, &Workers) -> Vec<Vec<usize>>;

pub struct CentroidSearch {
    origin: Vec<f32>,
    centroids: SearchLevel,
    /// The means of the centroids' groups, unless they are all one.
    groups: Option<SearchLevel>,
    /// The groups that a point opens.
    opened: usize,
}

impl CentroidSearch {
    /// Its centroids are the means of some groups of `points`. If they are many, `gather` groups
    /// them in turn.
    pub(super) fn of_groups(
        points: &[&[f32]],
        groups: Vec<Vec<usize>>,
        care: Care,
        workers: &Workers,
        gather: Gather,
    ) -> Self {
        let (mut centroids, mut seen) =
            (centroids_of(points, groups, workers), FxHashSet::default());
        // Copies of one row give copies of one centroid, each of which would tie with all the others.
        centroids.retain(|centroid| seen.insert(xxh3_128(bytemuck::cast_slice(&centroid.coords))));
        let coords: Vec<&[f32]> = centroids.iter().map(|centroid| &centroid.coords[..]).collect();
        let (origin, count) = (Centroid::of(coords.iter().copied()).coords, centroids.len());
        if count <= (UNGROUPED_COORDS / origin.len()).clamp(NEVER_GROUPED, ALWAYS_GROUPED) {
            let centroids = SearchLevel::whole(centroids, &origin);
            return Self { origin, centroids, groups: None, opened: 1 };
        }
        // The label seeds what is stored, so it cannot change.
        let (parts, random) = ((count / MEMBERS).min(MOST_GROUPS), Random::new(0, "anchor groups"));
        let members = gather(&coords, parts, 3 * count / parts, &random, workers);
        let groups =
            Some(SearchLevel::whole(centroids_of(&coords, members.clone(), workers), &origin));
        let centroids = SearchLevel::new(centroids, &members, &origin);
        let mut search = Self { origin, centroids, groups, opened: ROUGHLY_OPENED };
        if care == Care::Close {
            search.fit_opened(points, workers);
        }
        search
    }

    /// Takes the fewest groups to open that serve these points.
    fn fit_opened(&mut self, points: &[&[f32]], workers: &Workers) {
        let trial: Vec<&[f32]> =
            points.iter().copied().step_by(points.len().div_ceil(TRIAL_POINTS)).collect();
        self.opened = GROUPS_OPENED[GROUPS_OPENED.len() - 1];
        let best = self.assign(&trial, workers);
        for opened in GROUPS_OPENED {
            self.opened = opened;
            let misses =
                self.assign(&trial, workers).iter().zip(&best).filter(|(a, b)| a != b).count();
            if misses <= TRIAL_MISSES {
                break;
            }
        }
    }

    /// As [`Self::nearest`], on the workers.
    pub fn assign(&self, points: &[&[f32]], workers: &Workers) -> Vec<usize> {
        workers.map_runs(points, self.batch(), |batch| self.nearest(batch)).concat()
    }

    pub fn centroids(&self) -> &[Centroid] {
        &self.centroids.points
    }

    /// How many points are best assigned at a time. Those that open the same group share its loads.
    pub fn batch(&self) -> usize {
        match self.groups {
            None => BATCH,
            Some(_) => (BATCH_OPENS / self.opened).min(BATCH_COORDS / self.origin.len()).max(BATCH),
        }
    }

    /// The position of each point's nearest centroid. Among many centroids it is now and then another.
    pub fn nearest(&self, points: &[&[f32]]) -> Vec<usize> {
        let queries = Queries { points, rounded: Rounded::new(points, &self.origin) };
        let visits = match &self.groups {
            Some(groups) => groups.visits(&queries, self.opened),
            None => queries.visit_one_group(),
        };
        self.centroids.nearest(&queries, &visits)
    }
}

fn centroids_of(points: &[&[f32]], groups: Vec<Vec<usize>>, workers: &Workers) -> Vec<Centroid> {
    workers.map(groups, |group| Centroid::of(group.iter().map(|i| points[*i])))
}
