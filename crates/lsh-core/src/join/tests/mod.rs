mod data;
mod parts;

use super::MIN_MEMORY;
use crate::Metric::{self, Cosine, Hamming, Jaccard, L1, L2, LInf};
use crate::math::random::Random;
use data::{Data, OwnedPoint, TestHost, with_steps};

/// A metric, dimensions, and a radius that matches some random rows.
const SMALL: [(Metric, usize, f64); 12] = [
    (L2, 1, 0.001),
    (L2, 33, 3.3),
    (Cosine, 3, 0.002),
    (Cosine, 600, 0.88),
    (L1, 2, 0.05),
    (L1, 40, 18.0),
    (LInf, 5, 0.3),
    (Hamming, 13, 1.0),
    (Hamming, 64, 20.0),
    (Hamming, 9000, 4370.0),
    (Jaccard, 20, 0.25),
    (Jaccard, 300, 0.57),
];

#[test]
fn recall_1_equals_brute_force() {
    for (metric, dims, radius) in SMALL {
        let (mut data, host) = (Data::planted(metric, dims, radius, 400, 100), TestHost::default());
        data.values.extend_from_within(..20);
        for radius in [radius, 0.0, -1.0, f64::INFINITY] {
            data.options.radius = radius;
            let mut truth = data.brute_force();
            assert_eq!(data.pairs(&host, None), truth, "{metric}, {dims}, {radius}");
            truth.retain(|(a, b)| *a < 150 && *b >= 150);
            assert_eq!(data.pairs(&host, Some(150)), truth, "{metric}, {dims}, {radius}");
        }
    }
}

/// The fraction of the planted pairs that are found, and the plan that found them.
fn planted_recall(data: &Data, planted: usize, split: Option<usize>) -> (f64, TestHost) {
    let (host, first) = (TestHost::default(), data.values.len() - planted);
    let found = data.pairs(&host, split).iter().filter(|(a, b)| a + first == *b).count();
    (found as f64 / planted as f64, host)
}

#[test]
fn matches_at_the_very_radius_are_found_at_the_recall() {
    let cases = [
        (Cosine, 64, 0.08, "hyperplane"),
        (L2, 64, 1.6, "pstable"),
        (L1, 64, 6.0, "bit_sampling"),
        (LInf, 64, 0.5, ""),
        (Hamming, 256, 30.0, "hashes"),
        (Hamming, 2000, 200.0, ""),
        (Jaccard, 256, 0.3, ""),
    ];
    for (metric, dims, radius, expected) in cases {
        let mut data = Data::planted(metric, dims, radius, 40_000, 2000);
        for recall in [0.8, 0.99] {
            data.options.recall = recall;
            let (found, host) = planted_recall(&data, 2000, None);
            let plan = host.plan.take();
            println!("{metric}: {found} for {recall} by {plan}");
            assert!(found >= recall && plan.contains(expected), "{metric}: {found} by {plan}");
        }
    }
}

#[test]
fn exact_tables_miss_nothing_in_memory_or_spilled() {
    let cases = [
        (L2, 3, 0.01, "grid cells"),
        (Cosine, 4, 1e-4, "grid cells"),
        (L1, 2, 0.002, "grid cells"),
        (LInf, 8, 0.02, "grid cells"),
        (Hamming, 64, 4.0, "disjoint blocks"),
        (Hamming, 700, 9.0, "disjoint blocks"),
        (Jaccard, 128, 0.06, "disjoint blocks"),
    ];
    for (metric, dims, radius, expected) in cases {
        let mut data = Data::planted(metric, dims, radius, 60_000, 1000);
        for (memory, split) in [(1 << 30, None), (MIN_MEMORY, None), (MIN_MEMORY, Some(30_000))] {
            data.options.memory = memory;
            let (found, host) = planted_recall(&data, 1000, split);
            let plan = host.plan.take();
            assert!(found == 1.0 && plan.contains(expected), "{metric}: {found} by {plan}");
            assert_eq!(host.files.get() >= 2, memory == MIN_MEMORY);
        }
    }
}

#[test]
fn a_bucket_larger_than_memory_is_joined_in_pieces() {
    let mut data = Data::planted(Hamming, 256, 90.0, 24_000, 1000);
    for split in [None, Some(100), Some(12_000), Some(24_900)] {
        data.options.memory = 1 << 30;
        let whole = data.pairs(&TestHost::default(), split);
        data.options.memory = MIN_MEMORY;
        let host = TestHost::default();
        assert_eq!(data.pairs(&host, split), whole);
        assert!(whole.len() >= 100 && host.plan.take().contains("sweep") && host.files.get() == 3);
    }
}

#[test]
fn vectors_that_are_tiny_huge_or_far_from_the_origin_match() {
    for (scale, shift) in [(1e-30, 0.0), (1e37, 0.0), (1.0, 1e4)] {
        for (metric, radius, recall) in
            [(L2, 0.8, 0.99), (L2, 0.8, 1.0), (L1, 3.0, 0.99), (LInf, 0.2, 0.99)]
        {
            let mut data = Data::planted(metric, 32, 0.98 * radius, 10_000, 500);
            for value in &mut data.values {
                let OwnedPoint::Vector(coords) = value else { unreachable!() };
                coords.iter_mut().for_each(|x| *x = *x * scale + shift);
            }
            (data.options.radius, data.options.recall) = (radius * f64::from(scale), recall);
            let (found, host) = planted_recall(&data, 500, None);
            assert!(found >= recall, "{metric} at {scale}: {found} by {}", host.plan.take());
        }
    }
}

#[test]
fn clusters_are_the_connected_groups() {
    for (metric, dims, radius) in SMALL {
        let mut data = Data::planted(metric, dims, radius, 300, 100);
        let mut random = Random::new(5, "join tests");
        // Duplicate groups, with rows at their edges that only some of the group match.
        for _ in 0..300 {
            let near = data.values[random.below(2)].at_radius(metric, radius / 2.0, &mut random);
            data.values.push(near);
        }
        for _ in 0..30 {
            data.values.push(data.values[400 + random.below(300)].at_radius(
                metric,
                radius,
                &mut random,
            ));
        }
        let (pairs, mut truth): (_, Vec<usize>) =
            (data.brute_force(), (0..data.values.len()).collect());
        while let Some((a, b)) = pairs.iter().find(|(a, b)| truth[*a] != truth[*b]) {
            let (low, high) = (truth[*a].min(truth[*b]), truth[*a].max(truth[*b]));
            truth.iter_mut().filter(|cluster| **cluster == high).for_each(|cluster| *cluster = low);
        }
        assert_eq!(data.clusters(&TestHost::default()), truth, "{metric}, {dims}");
    }
}

#[test]
fn masses_of_duplicates_are_clustered_in_linear_work() {
    for (metric, dims, radius) in [(Hamming, 64, 4.0), (Cosine, 32, 0.01)] {
        let mut data = Data::planted(metric, dims, radius, 20_000, 0);
        let mut random = Random::new(6, "join tests");
        let near: Vec<_> =
            (0..500).map(|_| data.values[1].at_radius(metric, radius / 4.0, &mut random)).collect();
        for copy in 0..40_000 {
            data.values.extend([data.values[0].clone(), near[copy % 500].clone()]);
        }
        for memory in [1 << 30, 4 * MIN_MEMORY] {
            (data.options.memory, data.options.recall) = (memory, 0.99);
            let host = TestHost::default();
            let (clusters, steps) = with_steps(|| data.clusters(&host));
            let expected = |row: usize| if row < 20_000 { row } else { row % 2 };
            assert!(clusters.iter().enumerate().all(|(row, cluster)| *cluster == expected(row)));
            assert!((100_000..200 * 100_000).contains(&steps), "{metric}: {steps} steps");
        }
    }
}

/// Over 100 seeds: how often the interval holds the truth, and the estimate is within 25%.
fn coverage(data: &mut Data) -> (usize, usize, f64) {
    let host = TestHost::default();
    let mut truth = 0.0;
    data.options.recall = 1.0;
    data.load(&host, None).pairs(|_, _, _| truth += 1.0).unwrap();
    let (mut held, mut close) = (0, 0);
    for seed in 0..100 {
        (data.options.seed, data.options.recall) = (seed, 0.99);
        let count = data.load(&host, None).count().unwrap();
        held += usize::from(count.low <= truth && truth <= count.high);
        close += usize::from((count.value - truth).abs() <= 0.25 * truth);
        assert!(count.high - count.low <= 0.6 * truth + 400.0, "{count:?} for {truth}");
    }
    (held, close, truth)
}

#[test]
fn the_interval_of_a_count_holds_from_no_pairs_to_most() {
    let hashes = |radius, planted| Data::planted(Hamming, 64, radius, 2000, planted);
    let mut duplicates = hashes(4.0, 0);
    duplicates.values.extend(vec![duplicates.values[0].clone(); 150]);
    let vectors = Data::planted(Cosine, 16, 0.4, 2000, 0);
    let cases = [
        hashes(4.0, 0),
        hashes(4.0, 3),
        hashes(6.0, 300),
        hashes(22.0, 0),
        hashes(36.0, 0),
        duplicates,
        vectors,
    ];
    for mut data in cases {
        let (held, close, truth) = coverage(&mut data);
        println!("{truth} pairs: held {held}, close {close}");
        assert!(held >= 90 && (truth <= 10_000.0 || close == 100), "{truth}: {held}, {close}");
    }
}
