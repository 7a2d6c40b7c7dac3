//! Measured collision rates against the formulas.

use crate::points::{Owned, keyed};
use lsh_core::lsh::{Collision, Family, Problem, Recipe, SimHash, Textbook};
use lsh_core::math::random::Random;
use lsh_core::{Metric, Point};

const TABLES: usize = 20_000;

fn shared_keys(recipe: &Recipe, a: &Owned, b: &Owned) -> usize {
    let hashes = Textbook::new(recipe).unwrap();
    let (a, b) = (hashes.keys(a.point()), hashes.keys(b.point()));
    a.iter().zip(&b).filter(|(a, b)| a == b).count()
}

fn recipe(family: Family, metric: Metric, dims: usize) -> Recipe {
    Recipe { family, metric, dims, hashes: 1, tables: TABLES, width: 1.0, low: 0.0, seed: 3 }
}

#[track_caller]
fn assert_rate(hits: usize, trials: usize, chance: f64, case: &str) {
    let rate = hits as f64 / trials as f64;
    let error = (chance * (1.0 - chance) / trials as f64).sqrt();
    assert!((rate - chance).abs() <= 4.0 * error, "{case}: measured {rate}, predicted {chance}");
}

#[test]
fn each_family_collides_as_its_formula_says() {
    let mut random = Random::new(1, "test");
    for ((family, metric), dims) in keyed().flat_map(|pair| [(pair, 3), (pair, 40)]) {
        let d = dims as f64;
        let (collision, distances) = match (family, metric) {
            (Family::BitSampling, Metric::Hamming) => {
                (Collision::BitSampling { extent: d }, [1.0, 2.0, d])
            }
            (Family::BitSampling, _) => {
                (Collision::BitSampling { extent: d }, [0.01 * d, 0.2 * d, 0.5 * d])
            }
            (Family::PStable, Metric::L2) => (Collision::Gaussian { width: 1.0 }, [0.05, 0.5, 3.0]),
            (Family::PStable, _) => (Collision::Cauchy { width: 1.0 }, [0.05, 0.5, 3.0]),
            (Family::Hyperplane, _) => (Collision::Hyperplane, [0.01, 0.3, 0.9]),
            (Family::CrossPolytope, _) => (Collision::CrossPolytope, [0.01, 0.3, 0.9]),
            (Family::Grid, _) => (Collision::Grid { width: 1.0, axes: dims }, [0.01, 0.05, 1.5]),
            _ => continue,
        };
        for distance in [0.0].into_iter().chain(distances) {
            let a = Owned::random(metric, dims, &mut random);
            let b = a.neighbour(metric, distance, &mut random);
            let hits = shared_keys(&recipe(family, metric, dims), &a, &b);
            let case = format!("{family}, {metric}, {dims} dimensions, distance {distance}");
            assert_rate(hits, TABLES, collision.chance(distance), &case);
        }
    }
}

/// Runs and strides of positions are what a weak permutation ranks unfairly.
#[test]
fn minhash_collides_as_often_as_sets_overlap() {
    for (dims, size, stride) in [(8, 4, 1), (128, 8, 8), (1024, 200, 1), (1 << 20, 8, 1 << 16)]
        .into_iter()
        .chain([(4096, 2000, 1), (1 << 20, 200_000, 2)])
    {
        let empty = Owned::Bits(vec![0; dims / 8], dims);
        let run = |from: usize| empty.flipped((from..from + size).map(|at| at * stride));
        for shift in [0, size / 4, size * 3 / 4, size] {
            let distance = (2 * shift) as f64 / (size + shift) as f64;
            let recipe = recipe(Family::MinHash, Metric::Jaccard, dims);
            let hits = shared_keys(&recipe, &run(0), &run(shift));
            let case = format!("{size} of {dims} bits, shifted by {shift}");
            assert_rate(hits, TABLES, Collision::MinHash.chance(distance), &case);
        }
    }
}

#[test]
fn the_cross_polytope_integral_has_the_right_ends() {
    let chance = |distance| Collision::CrossPolytope.chance(distance);
    assert!((chance(1.0) - 1.0 / 64.0).abs() < 1e-5);
    assert!((chance(1e-12) - 1.0).abs() < 1e-4);
    assert_eq!(chance(2.0), 0.0);
    let chances: Vec<f64> = (0..=14).map(|step| chance(f64::from(step) / 10.0)).collect();
    assert!(chances.is_sorted_by(|a, b| a > b), "{chances:?}");
}

#[test]
fn simhash_bits_differ_as_the_angle() {
    let mut random = Random::new(2, "test");
    let a = Owned::random(Metric::Cosine, 50, &mut random);
    let b = a.neighbour(Metric::Cosine, 0.5, &mut random);
    let hash = |bits, owned: &Owned| {
        let Point::Vector(vector) = owned.point() else { panic!("not a vector") };
        SimHash::new(50, bits, 0).unwrap().hash(vector)
    };
    let (long_a, long_b) = (hash(TABLES, &a), hash(TABLES, &b));
    let differing = long_a.iter().zip(&long_b).map(|(a, b)| (a ^ b).count_ones() as usize).sum();
    assert_rate(differing, TABLES, 1.0 / 3.0, "simhash at 60 degrees");
    assert_eq!(hash(12, &a), [long_a[0], long_a[1] & 0xf0]);
}

#[test]
fn the_textbook_setting_meets_near_rows_at_its_recall_and_few_far_ones() {
    const SEEDS: usize = 300;
    let mut random = Random::new(3, "test");
    for (family, metric, radius) in [
        (Family::BitSampling, Metric::Hamming, 2.0),
        (Family::PStable, Metric::L2, 0.5),
        (Family::Hyperplane, Metric::Cosine, 0.1),
    ] {
        let (rows, factor, dims) = (100.0, 3.0, Some(16));
        let problem =
            Problem { family, metric, rows, radius, factor, delta: 0.3, dims, width: None };
        let params = problem.solve().unwrap();
        let (hashes, tables) = (params.hashes as usize, params.tables as usize);
        let base = Recipe { hashes, tables, ..recipe(family, metric, 16) };
        let query = Owned::random(metric, 16, &mut random);
        let [near, far] = [1.0, factor].map(|c| query.neighbour(metric, c * radius, &mut random));
        let (mut met, mut far_keys) = (0, 0);
        for seed in 0..SEEDS as i64 {
            let recipe = Recipe { seed, width: params.width.unwrap_or(1.0), ..base };
            met += usize::from(shared_keys(&recipe, &query, &near) > 0);
            far_keys += shared_keys(&recipe, &query, &far);
        }
        assert!((0.7..0.8).contains(&params.recall), "{params:?}");
        assert_rate(met, SEEDS, params.recall, family.name());
        let far_chance = params.p2.powi(params.hashes);
        assert!(far_chance <= 1.0 / rows);
        assert_rate(far_keys, SEEDS * tables, far_chance, family.name());
    }
}
