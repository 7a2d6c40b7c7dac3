use super::*;
use crate::math::random::Random;
use crate::math::simd::{self, InstructionSet};

const METHODS: [ProjectionMethod; 3] =
    [ProjectionMethod::Gaussian, ProjectionMethod::Fast, ProjectionMethod::Sparse];

fn project(method: ProjectionMethod, input: &[f32], to: i32, seed: i64) -> Vec<f32> {
    Projection::new(method, input.len(), to, seed).unwrap().apply(input).unwrap()
}

fn norm(vector: &[f32]) -> f64 {
    vector.iter().map(|x| f64::from(*x).powi(2)).sum::<f64>().sqrt()
}

/// Dense vectors, and the flat and spiky ones that are hard for the fast and sparse methods.
fn vectors(dims: usize) -> Vec<Vec<f32>> {
    let mut random = Random::new(1, "test");
    let ones = |count| (0..dims).map(|i| f32::from(i < count)).collect();
    let dense = (0..dims).map(|_| random.gaussian() as f32).collect();
    vec![dense, ones(1), ones(2), ones(8), ones(dims)]
}

fn rate(seeds: i64, fails: impl Fn(i64) -> bool) -> f64 {
    (0..seeds).filter(|seed| fails(*seed)).count() as f64 / seeds as f64
}

#[test]
fn distances_are_kept_within_delta_and_a_tenth_of_the_size_is_not() {
    let (epsilon, delta, points) = (0.25, 0.05, vectors(300));
    let dims = dims_for(points.len() as i64, epsilon, delta).unwrap();
    let distance =
        |a: &[f32], b: &[f32]| norm(&Vec::from_iter(a.iter().zip(b).map(|(a, b)| a - b)));
    for method in METHODS {
        let strays = |dims, seed| {
            let projection = Projection::new(method, 300, dims, seed).unwrap();
            let images: Vec<_> = points.iter().map(|x| projection.apply(x).unwrap()).collect();
            (0..points.len()).flat_map(|i| (0..i).map(move |j| (i, j))).any(|(i, j)| {
                let ratio = distance(&images[i], &images[j]) / distance(&points[i], &points[j]);
                (ratio - 1.0).abs() > epsilon
            })
        };
        assert!(rate(300, |seed| strays(dims, seed)) <= delta, "{method:?}");
        assert!(rate(300, |seed| strays(dims / 10, seed)) > delta, "{method:?}");
    }
}

#[test]
fn the_median_norm_is_within_its_bound_and_a_tenth_of_the_size_is_not() {
    // The documented bound: 108 / ε² dimensions keep the squared norm within ε, 99 times in 100.
    let (epsilon, dims) = (0.25, 108 * 16);
    assert!(crate::math::tails::binomial_at_least(9, 2.0 / 12.0, 5) <= 0.01);
    let failures = |vector: &[f32], dims| {
        rate(400, |seed| {
            let estimate = median_norm(&project(ProjectionMethod::Sparse, vector, dims, seed));
            ((estimate / norm(vector)).powi(2) - 1.0).abs() > epsilon
        })
    };
    let vectors = vectors(500);
    assert!(vectors.iter().all(|vector| failures(vector, dims) <= 0.01));
    assert!(failures(&vectors[0], dims / 10) > 0.01);
}

#[test]
fn a_projected_radius_is_passed_as_often_as_stated() {
    let vector = &vectors(10)[0];
    for dims in [1, 3, 4] {
        let radius = radius_after(norm(vector), dims, 0.1).unwrap();
        let passed = rate(4000, |seed| {
            norm(&project(ProjectionMethod::Gaussian, vector, dims, seed)) > radius
        });
        assert!((passed - 0.1).abs() < 0.02, "{passed} in {dims} dimensions");
    }
}

#[test]
fn every_small_size_is_unbiased() {
    for method in METHODS {
        for (from, to) in [(1, 1), (1, 5), (3, 2), (5, 8), (17, 9), (17, 10), (9, 40)] {
            let vector = &vectors(from)[0];
            let square = |seed| (norm(&project(method, vector, to, seed)) / norm(vector)).powi(2);
            let mean = (0..2000).map(square).sum::<f64>() / 2000.0;
            assert!((mean - 1.0).abs() < 0.1, "{method:?} from {from} to {to}: {mean}");
            assert!(median_norm(&project(method, vector, to, 0)).is_finite());
        }
    }
}

#[test]
fn limits_are_errors() {
    let new = |method, from, to| Projection::new(method, from, to, 0);
    assert!(matches!(new(ProjectionMethod::Gaussian, 16_000, 2000), Err(Error::Limit(_))));
    for method in METHODS {
        assert!(matches!(new(method, 3, 0), Err(Error::Parameter(_))));
        let huge = new(method, 999, 20).unwrap().apply(&[f32::MAX; 999]);
        assert!(matches!(huge, Err(Error::Overflow(_))));
    }
    for method in [ProjectionMethod::Fast, ProjectionMethod::Sparse] {
        assert!((norm(&project(method, &[1.0; 16_000], 16_000, 0)) / 126.5 - 1.0).abs() < 0.05);
    }
}

#[test]
fn golden_projections_on_every_instruction_set() {
    let input: Vec<f32> = (0..300).map(|i| (i * 37 % 101) as f32 / 7.0 - 5.0).collect();
    for set in InstructionSet::available() {
        simd::limit(set);
        let digests = METHODS.map(|method| {
            let output = project(method, &input, 77, 7);
            let bytes: Vec<u8> = output.iter().flat_map(|x| x.to_le_bytes()).collect();
            xxhash_rust::xxh3::xxh3_64(&bytes)
        });
        assert_eq!(
            digests,
            [0xd4eda2385d640120, 0xd272d30645d74038, 0x277b1b9e84a71870],
            "{set:?}"
        );
    }
    assert_eq!([dims_for(1000, 0.2, 0.01), dims_for(1_000_000, 0.1, 0.01)], [Ok(418), Ok(3028)]);
    assert_eq!(radius_after(1.0, 4, 0.01), Ok(1.821860609576106));
}
