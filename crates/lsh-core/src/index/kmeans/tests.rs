//! The search and k-means, against brute force.

use super::*;
use crate::index::Workers;
use crate::math::random::Random;

/// Points around some centres, in turn. They lie about `spread` from theirs in each coordinate.
fn clustered(count: usize, dims: usize, centres: usize, spread: f64) -> Vec<Vec<f32>> {
    let mut random = Random::new(1, "test points");
    let centres: Vec<Vec<f64>> =
        (0..centres).map(|_| (0..dims).map(|_| random.gaussian()).collect()).collect();
    let near = |centre: &Vec<f64>| {
        centre.iter().map(|x| (x + spread * random.gaussian()) as f32).collect()
    };
    centres.iter().cycle().take(count).map(near).collect()
}

fn slices(points: &[Vec<f32>]) -> Vec<&[f32]> {
    points.iter().map(Vec::as_slice).collect()
}

/// The fraction of the points after the first `centroids` that are not given the nearest of those.
fn misplaced(points: &[Vec<f32>], centroids: usize) -> f64 {
    let (points, workers) = (slices(points), Workers::new(2).unwrap());
    let groups = (0..centroids).map(|centroid| vec![centroid]).collect();
    // The beam is fitted to points that are not centroids, as it is in a build.
    let all =
        [&points[..centroids], &points[centroids..].repeat(20 * centroids / points.len())].concat();
    let search = centroid_search(&all, groups, Care::Close, &workers);
    let queries = &points[centroids..];
    let is_wrong = |(query, home): &(&&[f32], usize)| {
        let found = squared_distance(query, &search.centroids()[*home].coords);
        points[..centroids].iter().any(|centroid| squared_distance(query, centroid) < found)
    };
    let wrong = queries.iter().zip(search.assign(queries, &workers)).filter(is_wrong);
    wrong.count() as f64 / queries.len() as f64
}

#[test]
fn among_few_centroids_the_nearest_is_always_found() {
    for dims in [1, 2, 7, 64, 301] {
        for spread in [1.0, 1e-3, 1e-6, 0.0] {
            let fraction = misplaced(&clustered(1_000, dims, 5, spread), 500);
            assert_eq!(fraction, 0.0, "{dims} dimensions, spread {spread}");
        }
    }
}

#[test]
fn among_many_centroids_it_nearly_always_is() {
    for (dims, centres, spread) in [(2, 3, 1e-4), (24, 1, 1.0), (64, 400, 1.0), (64, 3_000, 0.7)] {
        let fraction = misplaced(&clustered(8_000, dims, centres, spread), 6_000);
        assert!(fraction < 0.015, "{fraction} in {dims} dimensions, around {centres} centres");
    }
}

#[test]
fn groups_hold_each_point_once_whatever_the_threads() {
    let mut points = clustered(30_000, 9, 50, 0.3);
    points[..15_000].fill(vec![0.0; 9]);
    (points[7], points[8]) = (vec![1e14; 9], vec![1e-25; 9]);
    let (points, random) = (slices(&points), Random::new(2, "test"));
    let group = |workers| bounded_kmeans(&points, 9_000, 12, &random, &workers);
    let groups = group(Workers::alone());
    assert_eq!(groups, group(Workers::new(3).unwrap()));
    assert!(groups.iter().all(|group| (1..=12).contains(&group.len())));
    let mut members = groups.concat();
    members.sort_unstable();
    assert!(members.into_iter().eq(0..points.len()));
}

#[test]
fn points_that_float32_cannot_compare_are_still_grouped() {
    let odd = [f32::NAN, f32::INFINITY, 1e-25, 2e-25, 0.0];
    for first in [1.0, f32::NAN] {
        let points: Vec<Vec<f32>> =
            (0..200).map(|i| vec![first, odd[2 + i % 3], odd[i % 5] * (first - 1.0)]).collect();
        let groups = kmeans(&slices(&points), 5, &Random::new(3, "test"), &Workers::alone());
        assert_eq!(groups.concat().len(), 200);
    }
}
