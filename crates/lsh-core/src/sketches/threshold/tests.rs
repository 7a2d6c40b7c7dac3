use super::*;
use crate::math::random::Random;
use crate::sketches::envelope::{mutate, to_text};
use crate::{Bits, Error, Point};

fn plan(space: ThresholdSpace, r: f64, epsilon: f64, delta: f64) -> ThresholdPlan {
    ThresholdPlan::for_error(space, Gap::new(r, epsilon).unwrap(), delta).unwrap()
}

/// The owner of a point.
#[derive(Clone)]
enum Input {
    Bits(Vec<u8>),
    Vector(Vec<f32>),
}

impl Input {
    fn random(space: ThresholdSpace, random: &mut Random) -> Self {
        match space {
            ThresholdSpace::Hamming(dims) => {
                Self::Bits((0..dims / 8).map(|_| random.bits() as u8).collect())
            }
            ThresholdSpace::L1(dims) => {
                // Values at zero, across it and far from it.
                let mut draw = |range: usize| random.below(2 * range + 1) as f32 - range as f32;
                let ranges = [0, 5, 3000, 8_000_000].into_iter().cycle();
                Self::Vector(ranges.take(dims as usize).map(&mut draw).collect())
            }
        }
    }

    fn moved(&self, distance: u32, random: &mut Random) -> Self {
        let mut moved = self.clone();
        match &mut moved {
            Self::Bits(bytes) => {
                let first = random.below(bytes.len() * 8 - distance as usize + 1);
                (first..first + distance as usize).for_each(|at| bytes[at / 8] ^= 0x80 >> (at % 8));
            }
            Self::Vector(coords) => {
                let (axis, next) = (random.below(coords.len() - 1), random.below(2));
                let part = next * random.below(distance as usize + 1);
                coords[axis] += (distance as usize - part) as f32;
                coords[axis + 1] -= part as f32;
            }
        }
        moved
    }

    fn point(&self) -> Point<'_> {
        match self {
            Self::Bits(bytes) => Point::Bits(Bits::from_bytes(bytes)),
            Self::Vector(coords) => Point::Vector(coords),
        }
    }
}

/// The measured errors on pairs at exactly the near and the far distance.
fn measure(plan: ThresholdPlan, seeds: i64) -> Errors {
    let mut random = Random::new(1, "test");
    let (mut misses, mut false_matches) = (0.0, 0.0);
    for seed in 0..seeds {
        let sketcher = ThresholdSketcher::new(plan, seed).unwrap();
        let centre = Input::random(plan.space, &mut random);
        let bits = sketcher.bits(centre.point()).unwrap();
        let mut is_near = |distance| {
            let other = sketcher.bits(centre.moved(distance, &mut random).point()).unwrap();
            bits.iter().zip(other).map(|(a, b)| (a ^ b).count_ones()).sum::<u32>() <= plan.cutoff
        };
        misses += f64::from(!is_near(plan.gap.near));
        false_matches += f64::from(is_near(plan.gap.far));
    }
    Errors { miss: misses / seeds as f64, false_match: false_matches / seeds as f64 }
}

fn assert_predicted(measured: f64, predicted: f64, trials: f64) {
    let deviation = (predicted * (1.0 - predicted) / trials).sqrt();
    assert!((measured - predicted).abs() <= 4.0 * deviation, "{measured} for {predicted}");
}

#[test]
fn errors_are_within_delta_and_a_tenth_of_the_size_is_not() {
    let delta = 0.05;
    for (space, r, scheme) in [
        (ThresholdSpace::Hamming(1024), 0.0, "parity"),
        (ThresholdSpace::Hamming(1024), 1.0, "parity"),
        (ThresholdSpace::Hamming(1024), 2.0, "parity"),
        (ThresholdSpace::Hamming(1024), 10.0, "parity"),
        (ThresholdSpace::Hamming(4096), 50.0, "parity"),
        (ThresholdSpace::Hamming(1024), 100.0, "sampling"),
        (ThresholdSpace::L1(4), 0.0, "parity"),
        (ThresholdSpace::L1(4), 3.0, "parity"),
        (ThresholdSpace::L1(8), 5000.0, "parity"),
    ] {
        let plan = plan(space, r, 1.0, delta);
        assert_eq!(plan.scheme.name(), scheme, "{plan:?}");
        let measured = measure(plan, 600);
        assert!(measured.miss <= delta && measured.false_match <= delta, "{plan:?} {measured:?}");
        assert_predicted(measured.miss, plan.errors().miss, 600.0);
        assert_predicted(measured.false_match, plan.errors().false_match, 600.0);

        let tenth =
            measure(ThresholdPlan::new(space, plan.gap, plan.scheme, plan.bits.div_ceil(10)), 600);
        assert!(tenth.miss.max(tenth.false_match) > delta, "{plan:?} {tenth:?}");
    }
}

#[test]
fn bits_differ_at_the_predicted_rate() {
    let mut random = Random::new(2, "test");
    let parity = |scale| Scheme::Parity { scale };
    let mut cases = vec![(ThresholdSpace::Hamming(512), Scheme::Sampling)];
    for scale in [0, 1, 31, 32, 200] {
        cases.extend([
            (ThresholdSpace::Hamming(512), parity(scale)),
            (ThresholdSpace::L1(4), parity(scale)),
        ]);
    }
    for (space, scheme) in cases {
        let plan =
            ThresholdPlan { space, gap: Gap { near: 1, far: 2 }, scheme, bits: 20_001, cutoff: 0 };
        let sketcher = ThresholdSketcher::new(plan, 3).unwrap();
        for distance in [0, 1, 2, 3, 17, 64, 65, 500] {
            let a = Input::random(space, &mut random);
            let b = a.moved(distance, &mut random);
            let [a, b] = [a, b].map(|input| sketcher.bits(input.point()).unwrap());
            let differing: u32 = a.iter().zip(b).map(|(a, b)| (a ^ b).count_ones()).sum();
            let predicted = scheme.differs(space, distance);
            assert_predicted(f64::from(differing) / 20_001.0, predicted, 20_001.0);
        }
    }
}

#[test]
fn size_does_not_depend_on_dimensions() {
    for r in [0.0, 2.0, 20.0, 300.0, 5000.0] {
        let plans = [1000, 10_000, 100_000, 1_000_000]
            .map(|d| plan(ThresholdSpace::Hamming(d), r, 0.5, 0.01));
        for plan in plans {
            assert_eq!(plan.bits, plans[0].bits);
            assert!(plan.errors().miss + plan.errors().false_match <= 0.01);
        }
    }
}

#[test]
fn all_is_near_when_nothing_can_be_far() {
    let sketcher =
        ThresholdSketcher::new(plan(ThresholdSpace::Hamming(8), 6.0, 0.5, 0.01), 0).unwrap();
    let [a, b] = [0, 255].map(|byte| sketcher.sketch(Input::Bits(vec![byte]).point()).unwrap());
    assert_eq!(
        ThresholdSketch::parse(&a).unwrap().is_near(&ThresholdSketch::parse(&b).unwrap()),
        Ok(true)
    );
}

#[test]
fn bad_parameters_and_values_are_refused() {
    for (r, epsilon) in [(-1.0, 1.0), (f64::NAN, 1.0), (1e10, 1.0), (1.0, 0.0), (1.0, f64::NAN)] {
        assert!(matches!(Gap::new(r, epsilon), Err(Error::Parameter(_))));
    }
    let narrow = Gap::new(1e6, 1e-4).unwrap();
    assert!(matches!(
        ThresholdPlan::for_error(ThresholdSpace::L1(1), narrow, 0.01),
        Err(Error::Limit(_))
    ));
    let sketcher = ThresholdSketcher::new(plan(ThresholdSpace::L1(1), 1e9, 1.0, 0.1), 0).unwrap();
    assert!(sketcher.bits(Point::Vector(&[-16_777_216.0])).is_ok());
    for x in [0.5, 16_777_218.0, -1e30] {
        assert!(matches!(sketcher.bits(Point::Vector(&[x])), Err(Error::Data(_))));
    }
}

#[test]
fn the_answer_table_equals_brute_force() {
    let mut random = Random::new(4, "test");
    for (bits, rows, cutoff) in [(1, 1, 0), (6, 0, 3), (8, 300, 1), (10, 12, 3), (11, 5, 11)] {
        let mut draw = |_| (random.below(1 << bits) as u32, random.bits() as i64);
        let rows: Vec<(u32, i64)> = (0..rows).map(&mut draw).collect();
        let mut table = AnswerTable::new(bits).unwrap();
        rows.iter().for_each(|(key, id)| table.insert(*key, *id));
        let expected = (0..1 << bits).filter_map(|key: u32| {
            let (distance, id) =
                rows.iter().map(|row| ((row.0 ^ key).count_ones(), row.1)).min()?;
            (distance <= cutoff).then_some((key, id))
        });
        assert!(table.answers(cutoff).eq(expected));
    }
}

#[test]
fn answer_tables_err_as_they_report() {
    for (space, r, epsilon) in [
        (ThresholdSpace::Hamming(256), 20.0, 4.0),
        (ThresholdSpace::Hamming(4096), 4.0, 20.0),
        (ThresholdSpace::L1(4), 9.0, 9.0),
    ] {
        let gap = Gap::new(r, epsilon).unwrap();
        let plan = ThresholdPlan::for_answers(space, gap, 20).unwrap();
        let measured = measure(plan, 1000);
        assert_predicted(measured.miss, plan.errors().miss, 1000.0);
        assert_predicted(measured.false_match, plan.errors().false_match, 1000.0);
        let tenth = measure(ThresholdPlan::for_answers(space, gap, 2).unwrap(), 1000);
        assert!(tenth.miss + tenth.false_match > 2.0 * (measured.miss + measured.false_match));
    }
}

/// A sketcher of each kind, with a point for it.
fn samples() -> [(ThresholdSketcher, Input); 4] {
    let bits = |len: usize| Input::Bits((0..len / 8).map(|i| (i * 37 + 11) as u8).collect());
    [
        (ThresholdSpace::Hamming(64), 10.0, bits(64)),
        (ThresholdSpace::Hamming(1000), 3.0, bits(1000)),
        (ThresholdSpace::Hamming(8000), 40.0, bits(8000)),
        (ThresholdSpace::L1(4), 7.0, Input::Vector(vec![0.0, -3.0, 255.0, 70_001.0])),
    ]
    .map(|(space, r, input)| (ThresholdSketcher::new(plan(space, r, 2.0, 0.2), 7).unwrap(), input))
}

#[test]
fn golden_sketches() {
    let text = samples().map(|(sketcher, input)| to_text(&sketcher.sketch(input.point()).unwrap()));
    assert_eq!(
        text,
        [
            "\\x540101400000000a0000001f000000370000001000000007000000000000008988304f059ed671aac1e6",
            "\\x540102e8030000030000000a0000002e000000110000000700000000000000919c382de6e856bf37e2",
            "\\x540102401f000028000000790000003c0000001700000007000000000000004e5c31c119b5483058b6442e",
            "\\x54010304000000070000001600000035000000140000000700000000000000d9aa57c45dcfa8737c1676"
        ]
    );
    let keys = samples().map(|(sketcher, input)| {
        let plan =
            ThresholdPlan::for_answers(sketcher.plan().space, sketcher.plan().gap, 21).unwrap();
        (answer_key(&ThresholdSketcher::new(plan, 7).unwrap(), input.point()).unwrap(), plan.cutoff)
    });
    assert_eq!(keys, [(1_126_662, 6), (531_994, 5), (1_734_454, 5), (586_468, 5)]);
}

#[test]
fn a_mutated_sketch_is_refused_or_usable() {
    let mut random = Random::new(5, "test");
    let mut accepted = 0;
    for (sketcher, input) in samples() {
        let original = sketcher.sketch(input.point()).unwrap();
        for _ in 0..25_000 {
            let bytes = mutate(&original, &mut random);
            let Ok(stored) = ThresholdSketch::parse(&bytes) else { continue };
            accepted += 1;
            assert_eq!(stored.encode().unwrap(), bytes);
            assert_eq!(stored.is_near(&stored), Ok(true));
            let Errors { miss, false_match } = stored.plan.errors();
            assert!((0.0..=1.0).contains(&miss) && (0.0..=1.0).contains(&false_match));
        }
    }
    assert!(accepted > 1000);
}
