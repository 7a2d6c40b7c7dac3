//! Groups a chunk of targets around centroids.

use super::bytes;
use super::chunks::Chunk;
use super::packed::{PackedPoints, Precision, Rounded};
use super::space::{Side, Space};
use crate::index::Workers;
use crate::index::kmeans::{Centroid, kmeans};
use crate::math::cancel;
use crate::math::kernel::floats::position_of_least;
use crate::math::random::Random;
use crate::{Metric, ValueKind};
use rustc_hash::FxHashMap;
use xxhash_rust::xxh3::xxh3_64;

/// Smaller buckets would spend more on each probe than on their rows.
const FEWEST_ROWS: usize = 128;
/// The sampled rows that place each centroid, at least and at most.
const TRAINING: [usize; 2] = [12, 24];
/// Making the buckets costs about what an exact search does for this many queries to a bucket.
const QUERIES_A_BUCKET: usize = 4;
/// The bytes of rounded points that are scored at a time. They fit the second-level cache.
const RUN_BYTES: usize = 256 << 10;
/// The most values in a bucket whose copies are counted at once.
const MOST_REMEMBERED: usize = 4096;

/// The most buckets for so many rows. A query meets every centroid, so they grow as a square root.
pub fn most_for(rows: usize) -> usize {
    (2 * rows.isqrt()).min(rows / FEWEST_ROWS).max(1)
}

pub struct Buckets {
    pub space: Space,
    centroids: PackedPoints,
    /// The same, where coarse products may pay.
    coarse_centroids: Option<PackedPoints>,
    /// The rows of each bucket.
    pub members: Vec<Vec<u32>>,
    /// No row of a bucket is further than this from its centroid.
    pub radii: Vec<f32>,
}

impl Buckets {
    /// The most memory that it takes for each row.
    pub const ROW_BYTES: usize = 2 * size_of::<u32>();

    /// `None` for values that have no points. `memory` is for the training.
    pub fn new(
        targets: &Chunk,
        (metric, k): (Metric, usize),
        queries: usize,
        memory: usize,
        seed: i64,
    ) -> Option<Self> {
        let space = Space::fit(metric, targets)?;
        // Each sampled row has a few words in the lists of k-means, and a part in a few centroids.
        let room = memory / (5 * space.dims() + 96);
        let count = most_for(targets.len()).min(queries / QUERIES_A_BUCKET).min(room / TRAINING[0]);
        let centroids = place_centroids(targets, &space, count.max(1), room, seed);
        let count = centroids.len();
        let packed = |precision| {
            let write = |at: usize, out: &mut [f32]| out.copy_from_slice(&centroids[at]);
            PackedPoints::new(&Rounded::new(space.dims(), precision, count, write))
        };
        // The ones of a bit string are all rounded alike, so their errors would add up.
        let may_be_coarse =
            targets.point(0).kind() == ValueKind::Vector && bytes::pay_for(space.dims());
        let coarse_centroids = may_be_coarse.then(|| packed(Precision::Coarse));
        let (centroids, members, radii) =
            (packed(Precision::Fine), vec![Vec::new(); count], vec![0.0; count]);
        let mut buckets = Self { space, centroids, coarse_centroids, members, radii };
        buckets.assign(targets);
        buckets.members.iter_mut().for_each(|rows| drop_spare_copies(targets, rows, k));
        Some(buckets)
    }

    pub fn len(&self) -> usize {
        self.members.len()
    }

    pub fn centroids(&self, precision: Precision) -> Option<&PackedPoints> {
        match precision {
            Precision::Fine => Some(&self.centroids),
            Precision::Coarse => self.coarse_centroids.as_ref(),
        }
    }

    /// How many rows to round at a time.
    pub fn run_rows(&self) -> usize {
        (RUN_BYTES / Rounded::point_bytes(self.space.dims())).clamp(16, 512) / 16 * 16
    }

    pub fn round(&self, targets: &Chunk, rows: &[u32], precision: Precision) -> Rounded {
        Rounded::new(self.space.dims(), precision, rows.len(), |at, out| {
            rows.get(at + 1).into_iter().for_each(|next| targets.prefetch(*next as usize));
            self.space.embed(targets.point(rows[at] as usize), Side::Target, out);
        })
    }

    fn assign(&mut self, targets: &Chunk) {
        let positions: Vec<u32> = (0..self.run_rows() as u32).collect();
        for first in (0..targets.len()).step_by(positions.len()) {
            let rows: Vec<u32> =
                (first as u32..targets.len() as u32).take(positions.len()).collect();
            let points = self.round(targets, &rows, Precision::Fine);
            self.centroids.score(&points, &positions[..rows.len()], |at, scores| {
                let home = position_of_least(scores).expect("scores are finite");
                let furthest = self.centroids.upper_bound(home, (&points, at), scores[home]);
                self.members[home].push(rows[at]);
                self.radii[home] = self.radii[home].max(furthest.max(0.0).sqrt());
            });
        }
    }
}

/// At most `count` centroids, by k-means on a sample of at most `room` rows.
fn place_centroids(
    targets: &Chunk,
    space: &Space,
    count: usize,
    room: usize,
    seed: i64,
) -> Vec<Vec<f32>> {
    if count == 1 {
        return vec![vec![0.0; space.dims()]];
    }
    let mut random = Random::new(seed, "knn centroids");
    let rows = random.distinct((count * TRAINING[1]).min(room), targets.len());
    let mut coords = vec![0.0; rows.len() * space.dims()];
    for (row, out) in rows.into_iter().zip(coords.chunks_exact_mut(space.dims())) {
        cancel::check();
        space.embed(targets.point(row as usize), Side::Target, out);
    }
    let points: Vec<&[f32]> = coords.chunks_exact(space.dims()).collect();
    let groups = kmeans(&points, count, &random, &Workers::alone());
    groups.iter().map(|group| Centroid::of(group.iter().map(|at| points[*at])).coords).collect()
}

/// No query takes more than k copies of a value, and each further one would tie and be checked.
fn drop_spare_copies(targets: &Chunk, rows: &mut Vec<u32>, k: usize) {
    if rows.len() <= 4 * FEWEST_ROWS {
        return;
    }
    let mut seen: FxHashMap<u64, (&[u8], usize)> = FxHashMap::default();
    rows.retain(|row| {
        cancel::check();
        if seen.len() == MOST_REMEMBERED {
            seen.clear();
        }
        let value = targets.value(*row as usize);
        let (first, copies) = seen.entry(xxh3_64(value)).or_insert((value, 0));
        *copies += usize::from(*first == value);
        *first != value || *copies <= k
    });
}
