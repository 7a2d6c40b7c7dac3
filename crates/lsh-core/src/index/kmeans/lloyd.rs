//! Groups points by k-means. Bisection gives the first groups, but each of its cuts goes through
//! some cluster; Lloyd's rounds then return the strays to the centroid that is nearest them.

use super::bisect::{Group, partition};
use super::{Care, CentroidSearch};
use crate::index::workers::Workers;
use crate::math::random::Random;
use std::iter::repeat_n;

/// The early work is done on about this many points to a group.
const FEW: usize = 24;
/// Lloyd's rounds on those, and then on all the points.
const ROUNDS_ON_FEW: usize = 2;
const ROUNDS_ON_ALL: usize = 2;

/// At most `parts` groups of positions in `points`. None is empty.
pub fn kmeans(
    points: &[&[f32]],
    parts: usize,
    random: &Random,
    workers: &Workers,
) -> Vec<Vec<usize>> {
    // One cut is 2-means already, and keeps its halves even.
    if parts <= 2 {
        return bisect(points, parts, random, workers);
    }
    let few: Vec<&[f32]> =
        points.iter().copied().step_by((points.len() / parts / FEW).max(1)).collect();
    let (mut grouped, mut groups) = (&few[..], bisect(&few, parts, random, workers));
    for next in repeat_n(&few[..], ROUNDS_ON_FEW).chain(repeat_n(points, ROUNDS_ON_ALL)) {
        let search = centroid_search(grouped, groups, Care::Rough, workers);
        (grouped, groups) = (next, vec![Vec::new(); search.centroids().len()]);
        for (point, home) in search.assign(next, workers).into_iter().enumerate() {
            groups[home].push(point);
        }
        groups.retain(|group| !group.is_empty());
    }
    groups
}

/// A search among the means of some groups of `points`.
pub fn centroid_search(
    points: &[&[f32]],
    groups: Vec<Vec<usize>>,
    care: Care,
    workers: &Workers,
) -> CentroidSearch {
    CentroidSearch::of_groups(points, groups, care, workers, bounded_kmeans)
}

/// About `parts` groups, none of more than `largest` points.
pub fn bounded_kmeans(
    points: &[&[f32]],
    parts: usize,
    largest: usize,
    random: &Random,
    workers: &Workers,
) -> Vec<Vec<usize>> {
    let cut = |group: Vec<usize>| {
        let members: Vec<&[f32]> = group.iter().map(|i| points[*i]).collect();
        let pieces = partition(&members, 1, largest, random);
        pieces.into_iter().map(move |piece| piece.into_iter().map(|i| group[i]).collect())
    };
    kmeans(points, parts, random, workers).into_iter().flat_map(cut).collect()
}

fn bisect(points: &[&[f32]], parts: usize, random: &Random, workers: &Workers) -> Vec<Vec<usize>> {
    let (mut open, mut groups) = (vec![Group::all(points.len(), parts)], Vec::new());
    while !open.is_empty() {
        let (done, cut): (Vec<_>, _) =
            open.into_iter().partition(|group| group.is_final(usize::MAX));
        groups.extend(done.into_iter().map(|group| group.members));
        open = workers.map(cut, |group| group.halve(points, random)).into_flattened();
    }
    groups
}
