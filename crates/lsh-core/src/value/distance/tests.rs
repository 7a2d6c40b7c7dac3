use super::*;
use crate::math::random::Random;
use crate::math::simd::{self, InstructionSet};

const ON_VECTORS: [Metric; 5] =
    [Metric::L2, Metric::Cosine, Metric::InnerProduct, Metric::L1, Metric::LInf];

fn between(metric: Metric, a: &[f32], b: &[f32]) -> f64 {
    distance(metric, Point::Vector(a), Point::Vector(b))
}

fn vector(random: &mut Random, dims: usize, offset: f64, scale: f64) -> Vec<f32> {
    (0..dims).map(|_| (offset + scale * random.gaussian()) as f32).collect()
}

fn textbook(metric: Metric, a: &[f32], b: &[f32]) -> f64 {
    let pairs = || a.iter().zip(b).map(|(x, y)| (f64::from(*x), f64::from(*y)));
    let sum = |term: fn(f64, f64) -> f64| pairs().map(|(x, y)| term(x, y)).sum::<f64>();
    match metric {
        Metric::L2 => sum(|x, y| (x - y).powi(2)).sqrt(),
        Metric::Cosine => {
            1.0 - sum(|x, y| x * y) / sum(|x, _| x * x).sqrt() / sum(|_, y| y * y).sqrt()
        }
        Metric::InnerProduct => -sum(|x, y| x * y),
        Metric::L1 => sum(|x, y| (x - y).abs()),
        _ => pairs().map(|(x, y)| (x - y).abs()).fold(0.0, f64::max),
    }
}

#[test]
fn vectors_of_any_size_and_place_match_the_textbook() {
    let mut random = Random::new(1, "distance");
    for dims in (1..70).chain([384, 16_000]) {
        for (offset, scale) in [(0.0, 1.0), (1e6, 1.0), (0.0, 5e37), (0.0, 1e-41)] {
            let [a, b] = [(); 2].map(|()| vector(&mut random, dims, offset, scale));
            for metric in ON_VECTORS {
                let (found, expected) = (between(metric, &a, &b), textbook(metric, &a, &b));
                let size = if metric == Metric::Cosine { 1.0 } else { expected.abs() };
                assert!(
                    (found - expected).abs() <= 1e-11 * size,
                    "{metric} {dims} {found} {expected}"
                );
                assert_eq!(found, between(metric, &b, &a));
                assert!(metric == Metric::InnerProduct || between(metric, &a, &a) == 0.0);
            }
        }
    }
}

#[test]
fn every_instruction_set_gives_the_same_pinned_bits() {
    let coords =
        |step: usize| (0..1001).map(|i| (i * step % 997) as f32 / 7.0 - 70.0).collect::<Vec<_>>();
    let (a, b) = (coords(31), coords(57));
    for set in InstructionSet::available() {
        simd::limit(set);
        let found = ON_VECTORS.map(|metric| between(metric, &a, &b));
        assert_eq!(
            found,
            [
                1801.5354230531905,
                0.9536465122982191,
                -78877.01891591593,
                46474.85713195801,
                136.71429443359375
            ],
            "{}",
            set.name()
        );
    }
}

#[test]
fn zero_vectors() {
    assert!(cosine(&[0.0, -0.0], &[1.0, 2.0]).is_nan());
    assert_eq!(negative_dot(&[0.0], &[1.0]).to_bits(), 0);
}

#[test]
fn bit_strings_match_a_count_of_each_bit() {
    let mut random = Random::new(2, "distance");
    for len in (1..150).chain([4099]) {
        let [a, b] = [(); 2].map(|()| (0..len).map(|_| random.bits() as u8).collect::<Vec<_>>());
        let (x, y) = (crate::Bits::from_bytes(&a), crate::Bits::from_bytes(&b));
        let count = |test: fn(bool, bool) -> bool| {
            (0..x.len).filter(|&i| test(x.get(i), y.get(i))).count() as f64
        };
        assert_eq!(f64::from(hamming(&a, &b)), count(|x, y| x != y));
        assert_eq!(jaccard(&a, &b), count(|x, y| x != y) / count(|x, y| x || y));
    }
    assert_eq!(jaccard(&[0], &[0]), 1.0);
}
