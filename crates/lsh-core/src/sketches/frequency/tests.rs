use super::*;
use crate::Error;
use crate::math::Estimate;
use crate::math::random::Random;
use crate::sketches::envelope::{mutate, to_text};

/// The frequency of each of the values 0, 1, 2 and so on.
type Column = Vec<i64>;

fn shape(method: FrequencyMethod, epsilon: f64, delta: f64, seed: i64) -> FrequencyShape {
    FrequencyShape::new(FrequencyParams { method, epsilon, delta, seed }).unwrap()
}

fn build(shape: FrequencyShape, values: impl IntoIterator<Item = (i64, i64)>) -> FrequencyBuilder {
    let mut builder = FrequencyBuilder::empty(shape);
    builder.expect_class(KeyClass::Number).unwrap();
    values
        .into_iter()
        .for_each(|(value, weight)| builder.add(Key::integer(value), weight).unwrap());
    builder
}

fn sketch(shape: FrequencyShape, column: &[i64]) -> Vec<u8> {
    build(shape, (0..).zip(column.iter().copied())).encode().unwrap()
}

fn dot(a: &[i64], b: &[i64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a * b) as f64).sum()
}

fn columns(values: usize) -> [(&'static str, Column); 3] {
    let mut random = Random::new(1, "test");
    let mut uniform = vec![0; values];
    (0..20 * values).for_each(|_| uniform[random.below(values)] += 1);
    let zipf = (1..=values).map(|rank| (20 * values / rank) as i64).collect();
    [("uniform", uniform), ("distinct", vec![1; values]), ("zipf", zipf)]
}

/// How often F₂, a join's size and a frequency are off by more than their stated errors.
fn failure_rates(shape: FrequencyShape, column: &[i64], seeds: i64) -> [f64; 3] {
    let other: Column = column.iter().enumerate().map(|(i, f)| f * i64::from(i % 8 != 7)).collect();
    let (f2, other_f2, join) = (dot(column, column), dot(&other, &other), dot(column, &other));
    let epsilon = shape.params.epsilon;
    let fraction = if shape.params.method == FrequencyMethod::Count { 0.5 } else { 1.0 };
    let mut failures = [0.0; 3];
    for seed in 0..seeds {
        let shape = FrequencyShape { params: FrequencyParams { seed, ..shape.params }, ..shape };
        let (a, b) = (sketch(shape, column), sketch(shape, &other));
        let (a, b) = (FrequencySketch::parse(&a).unwrap(), FrequencySketch::parse(&b).unwrap());
        let value = seed as usize % column.len();
        let frequency = a.frequency(KeyClass::Number, Key::integer(value as i64)).unwrap();
        let errors = [
            (a.f2().unwrap() - f2) / f2,
            (a.join_size(&b).unwrap() - join) / (f2 * other_f2).sqrt(),
            (frequency - column[value] as f64) / (fraction * f2).sqrt(),
        ];
        for (failures, error) in failures.iter_mut().zip(errors) {
            *failures += f64::from(error.abs() > epsilon);
        }
    }
    failures.map(|count| count / seeds as f64)
}

#[test]
fn failure_rates_are_within_delta_and_a_tenth_of_the_size_is_not() {
    for (method, epsilon, delta, values, seeds) in [
        (FrequencyMethod::Count, 0.1, 0.01, 3000, 400),
        (FrequencyMethod::Count, 0.1, 0.05, 3000, 400),
        (FrequencyMethod::Gaussian, 0.2, 0.05, 200, 400),
    ] {
        let full = shape(method, epsilon, delta, 0);
        let tenth = FrequencyShape { width: full.width / 10, ..full };
        for (name, column) in columns(values) {
            let rates = failure_rates(full, &column, seeds);
            assert!(rates.iter().all(|rate| *rate <= delta), "{full:?} {name} {rates:?}");
            // A few heavy values rarely share a counter, so skew is the count sketch's easy case.
            if name != "zipf" || method == FrequencyMethod::Gaussian {
                let rates = failure_rates(tenth, &column, seeds);
                assert!(rates.iter().all(|rate| *rate > delta), "{tenth:?} {name} {rates:?}");
            }
        }
    }
}

#[test]
fn the_default_is_within_one_percent_on_its_worst_column() {
    // One collision among 199 equally common values is an error of over 1%.
    let full = FrequencyShape::new(FrequencyParams::DEFAULT).unwrap();
    let rate = |width| {
        let fails = |seed: &i64| {
            let shape = FrequencyShape {
                params: FrequencyParams { seed: *seed, ..full.params },
                width,
                ..full
            };
            (build(shape, (0..199).map(|value| (value, 1))).f2().unwrap() - 199.0).abs() > 1.99
        };
        (0..3000).filter(fails).count() as f64 / 3000.0
    };
    assert!(rate(full.width) <= 0.01);
    assert!(rate(full.width / 10) > 0.01);
}

#[test]
fn bounds_hold_the_truth() {
    let [(_, a), _, (_, b)] = columns(100);
    for method in FrequencyMethod::ALL {
        for seed in 0..50 {
            let shape = shape(method, 0.3, 0.001, seed);
            let (x, y) = (sketch(shape, &a), sketch(shape, &b));
            let (x, y) = (FrequencySketch::parse(&x).unwrap(), FrequencySketch::parse(&y).unwrap());
            for (bounds, truth) in [
                (x.f2_bounds(), dot(&a, &a)),
                (x.join_size_bounds(&y), dot(&a, &b)),
                (y.frequency_bounds(KeyClass::Number, Key::integer(2)), b[2] as f64),
            ] {
                let Estimate { low, high, .. } = bounds.unwrap();
                assert!((low..=high).contains(&truth) && high - low < 4.0 * truth);
            }
        }
    }
}

#[test]
fn sketches_are_linear_to_the_byte() {
    let mut random = Random::new(2, "test");
    for method in FrequencyMethod::ALL {
        let shape = shape(method, 0.1, 0.01, 3);
        for (rows, weights) in [(0, 1), (5, 3), (300, 200), (1500, 1), (1500, 1 << 40)] {
            let mut draw = |_| (random.below(900) as i64, random.below(weights) as i64 * 2 - 1);
            let mut values: Vec<(i64, i64)> = (0..rows).map(&mut draw).collect();
            let mut whole = build(shape, values.clone());
            let bytes = whole.encode().unwrap();
            assert_eq!(FrequencySketch::validate(&bytes), Ok(()));
            assert_eq!(whole.f2(), FrequencySketch::parse(&bytes).unwrap().f2());

            random.shuffle(&mut values);
            let mut merged = FrequencyBuilder::empty(shape);
            for part in values.chunks(rows / 3 + 1) {
                let part = build(shape, part.iter().copied()).encode().unwrap();
                merged.add_stored(&FrequencySketch::parse(&part).unwrap(), 1).unwrap();
            }
            assert_eq!(merged.encode().unwrap(), bytes);

            let empty = FrequencyBuilder::empty(shape).encode().unwrap();
            merged.add_stored(&FrequencySketch::parse(&bytes).unwrap(), -1).unwrap();
            values.iter().for_each(|(value, w)| whole.add(Key::integer(*value), -w).unwrap());
            assert_eq!([merged.encode().unwrap(), whole.encode().unwrap()], [empty.clone(), empty]);
        }
    }
}

#[test]
fn counters_never_wrap() {
    let overflows = |result| matches!(result, Err(Error::Overflow(_)));
    // The widest shape keeps a list of changes, and the narrowest an array.
    for (method, epsilon) in [
        (FrequencyMethod::Count, 0.01),
        (FrequencyMethod::Count, 0.9),
        (FrequencyMethod::Gaussian, 0.5),
    ] {
        let shape = shape(method, epsilon, 0.2, 0);
        assert!(overflows(build(shape, [(1, i64::MAX); 2]).encode()));
        assert!(overflows(build(shape, [(1, i64::MIN), (1, -1)]).encode()));
        let bytes = sketch(shape, &[1 << 40]);
        let mut builder = FrequencyBuilder::empty(shape);
        let scaled = builder.add_stored(&FrequencySketch::parse(&bytes).unwrap(), 1 << 40);
        assert!(overflows(scaled.and_then(|()| builder.encode())));
    }
    let bytes = sketch(FrequencyShape::new(FrequencyParams::DEFAULT).unwrap(), &[i64::MAX]);
    assert_eq!(FrequencySketch::parse(&bytes).unwrap().f2(), Ok(2f64.powi(126)));
}

#[test]
fn golden_sizes() {
    let sizes = [
        (FrequencyMethod::Count, 0.01, 0.01),
        (FrequencyMethod::Count, 0.05, 0.05),
        (FrequencyMethod::Count, 0.1, 1e-6),
        (FrequencyMethod::Count, 0.5, 1e-30),
        (FrequencyMethod::Gaussian, 0.1, 0.01),
    ]
    .map(|(method, epsilon, delta)| shape(method, epsilon, delta, 0))
    .map(|shape| (shape.rows, shape.width));
    assert_eq!(sizes, [(3, 339_541), (1, 16_000), (13, 4016), (41, 745), (1, 1581)]);
    for method in FrequencyMethod::ALL {
        for epsilon in [1e-5, 1e-300] {
            let params = FrequencyParams { method, epsilon, ..FrequencyParams::DEFAULT };
            assert!(matches!(FrequencyShape::new(params), Err(Error::Limit(_))));
        }
    }
}

/// A list, an array and a Gaussian sketch.
fn samples() -> [Vec<u8>; 3] {
    [
        sketch(shape(FrequencyMethod::Count, 0.2, 0.01, 7), &[1, -300]),
        sketch(shape(FrequencyMethod::Count, 0.9, 0.3, 7), &[1, 2, 3, 4, 5, 6, 7, 8]),
        sketch(shape(FrequencyMethod::Gaussian, 0.9, 0.3, 7), &[1, 2, 3]),
    ]
}

#[test]
fn golden_sketches() {
    let text = samples().map(|bytes| to_text(&bytes));
    assert_eq!(
        text,
        [
            "\\x46010101030201510300009a9999999999c93f7b14ae47e17a843f0700000000000000b10000\
             000100d60100002c018a0300000100420400002c01170700000100450800002c017c927682",
            "\\x4601010101010009000000cdccccccccccec3f333333333333d33f0700000000000000f801f8\
             00fe0004000d2c0e632a",
            "\\x4601020101020004000000cdccccccccccec3f333333333333d33f070000000000000039fb5e\
             0e91ee4bf9bc3c83b9"
        ]
    );
}

#[test]
fn a_mutated_sketch_is_refused_or_usable() {
    let mut random = Random::new(3, "test");
    let mut accepted = 0;
    for original in samples() {
        for _ in 0..20_000 {
            let bytes = mutate(&original, &mut random);
            let Ok(stored) = FrequencySketch::open(&bytes) else { continue };
            // Whatever opens may be read without a panic, valid or not.
            let uses = [
                stored.f2_bounds(),
                stored.join_size_bounds(&stored),
                stored.frequency_bounds(KeyClass::Any, Key(1)),
            ];
            if FrequencySketch::validate(&bytes).is_ok() {
                accepted += 1;
                assert!(uses.into_iter().all(|estimate| estimate.unwrap().value.is_finite()));
            }
        }
    }
    assert!(accepted > 1000);
}
