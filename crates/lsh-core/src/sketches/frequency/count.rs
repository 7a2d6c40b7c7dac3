//! The hashes of the count sketch.
//!
//! Each row has a random cubic over the field of 2⁶¹ − 1, which is 4-wise independent. One value
//! of it gives both the counter and the sign, as Thorup and Zhang's fast form of the sketch allows.

use super::counters::SketchCounters;
use super::{FrequencyShape, Key, overflow};
use crate::math::random::Random;
use crate::{Result, vectorised};

const PRIME: u64 = (1 << 61) - 1;
/// Keys hashed before any counter is touched, so that the cache misses overlap.
const BATCH: usize = 256;

pub(super) struct CountHashes {
    width: u32,
    /// Odd.
    multiplier: u64,
    cubics: Vec<[u64; 4]>,
}

impl CountHashes {
    pub fn new(shape: &FrequencyShape) -> Self {
        let mut random = Random::new(shape.params.seed, "count sketch");
        let multiplier = random.bits() | 1;
        let cubics = (0..shape.rows).map(|_| [(); 4].map(|()| random.bits() % PRIME)).collect();
        Self { width: shape.width, multiplier, cubics }
    }

    /// The index of `key`'s counter in each row, and the sign that it adds there.
    pub fn slots(&self, key: Key) -> impl Iterator<Item = (u32, i64)> {
        let powers = powers(key, self.multiplier);
        self.rows().map(move |row| row.slot(powers)).map(|(index, sign)| (index, sign.into()))
    }

    fn rows(&self) -> impl Iterator<Item = CounterRow> {
        let width = self.width;
        (0..).zip(&self.cubics).map(move |(row, cubic)| CounterRow {
            cubic: *cubic,
            start: row * width,
            width,
        })
    }

    pub fn add(&self, values: &[(Key, i64)], counters: &mut SketchCounters) -> Result<()> {
        let mut batch = KeyBatch { powers: [[0; BATCH]; 3], weights: [0; BATCH] };
        let (mut indexes, mut amounts) = ([0; BATCH], [0; BATCH]);
        for values in values.chunks(BATCH) {
            let small = prepare(values, self.multiplier, &mut batch);
            if !small {
                batch.weights.fill(1);
            }
            let indexes = &mut indexes[..values.len()];
            for row in self.rows() {
                slots_of_batch(row, &batch, indexes, &mut amounts);
                if small {
                    counters.add_small(indexes, &amounts)?;
                    continue;
                }
                for ((index, sign), (_, weight)) in indexes.iter().zip(amounts).zip(values) {
                    let amount = weight.checked_mul(sign.into()).ok_or_else(overflow)?;
                    counters.add([(*index, amount)].into_iter())?;
                }
            }
        }
        Ok(())
    }
}

struct KeyBatch {
    powers: [[u64; BATCH]; 3],
    weights: [i8; BATCH],
}

vectorised! {
    /// Fills in the batch, and says whether every weight fits a byte with either sign.
    fn prepare(values: &[(Key, i64)], multiplier: u64, batch: &mut KeyBatch) -> bool {
        let mut largest = 0;
        for (at, (key, weight)) in values[..values.len().min(BATCH)].iter().enumerate() {
            let KeyBatch { powers: out, weights } = batch;
            [out[0][at], out[1][at], out[2][at]] = powers(*key, multiplier);
            weights[at] = *weight as i8;
            largest |= weight.unsigned_abs();
        }
        largest <= i8::MAX as u64
    }
}

vectorised! {
    fn slots_of_batch(
        row: CounterRow,
        batch: &KeyBatch,
        indexes: &mut [u32],
        amounts: &mut [i8; BATCH],
    ) {
        for (at, index) in (0..BATCH).zip(indexes) {
            let sign;
            (*index, sign) = row.slot([batch.powers[0][at], batch.powers[1][at], batch.powers[2][at]]);
            amounts[at] = if sign < 0 { -batch.weights[at] } else { batch.weights[at] };
        }
    }
}

/// A key as an element of the field, with its square and cube. Two keys share an element with
/// chance 2⁻⁶⁰.
#[inline(always)]
fn powers(key: Key, multiplier: u64) -> [u64; 3] {
    let x = key.0.wrapping_mul(multiplier) >> 3;
    let square = sum_of_products(0, [x], [x]);
    [x, square, sum_of_products(0, [square], [x])]
}

#[derive(Clone, Copy)]
struct CounterRow {
    cubic: [u64; 4],
    /// The index of its first counter.
    start: u32,
    width: u32,
}

impl CounterRow {
    /// The index of a key's counter, and its sign.
    #[inline(always)]
    fn slot(self, powers: [u64; 3]) -> (u32, i8) {
        let [constant, factors @ ..] = self.cubic;
        let hash = sum_of_products(constant, factors, powers);
        let hash = hash.min(hash.wrapping_sub(PRIME));
        let ((low, high), width) = (halves(hash), u64::from(self.width));
        let column = (high * width + ((low * width) >> 31)) >> 30;
        (self.start + column as u32, if hash & 1 == 1 { -1 } else { 1 })
    }
}

/// The low 31 bits and the rest. Vector units multiply 32 bits by 32, and no wider.
#[inline(always)]
fn halves(value: u64) -> (u64, u64) {
    (value & 0x7fff_ffff, (value >> 31) & 0x7fff_ffff)
}

/// A number under 2⁶¹ + 8 that is congruent to `constant` + `a`·`b`, for up to three terms of
/// numbers that are no larger.
#[inline(always)]
fn sum_of_products<const N: usize>(constant: u64, a: [u64; N], b: [u64; N]) -> u64 {
    let (mut low, mut middle, mut high) = (constant, 0, 0);
    for i in 0..N {
        let (a, b) = (halves(a[i]), halves(b[i]));
        low += a.0 * b.0;
        middle += a.0 * b.1 + a.1 * b.0;
        high += a.1 * b.1;
    }
    // 2⁶¹ is 1 in this field.
    let fold = |value: u64| (value & PRIME) + (value >> 61);
    fold(fold(low) + ((middle << 31) & PRIME) + (middle >> 30) + 2 * high)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sketches::frequency::FrequencyParams;

    #[test]
    fn slots_follow_the_cubic() {
        let shape = FrequencyShape::new(FrequencyParams::DEFAULT).unwrap();
        let hashes = CountHashes::new(&shape);
        let mut random = Random::new(1, "test");
        for key in (0..10_000).map(|_| random.bits()).chain([0, 1, PRIME, u64::MAX]) {
            let x = u128::from(key.wrapping_mul(hashes.multiplier) >> 3);
            let expected = (0..).zip(&hashes.cubics).map(|(row, cubic)| {
                let step = |sum, c: &u64| (sum * x + u128::from(*c)) % u128::from(PRIME);
                let hash = cubic.iter().rev().fold(0, step);
                (
                    row * shape.width + ((hash * u128::from(shape.width)) >> 61) as u32,
                    1 - 2 * (hash % 2) as i64,
                )
            });
            assert!(hashes.slots(Key(key)).eq(expected));
        }
    }

    #[test]
    fn batches_add_what_single_keys_would_on_every_instruction_set() {
        let shape =
            FrequencyShape::new(FrequencyParams { epsilon: 0.1, ..FrequencyParams::DEFAULT })
                .unwrap();
        let hashes = CountHashes::new(&shape);
        let mut random = Random::new(2, "test");
        for set in crate::math::simd::InstructionSet::available() {
            crate::math::simd::limit(set);
            for weights in [&[1][..], &[127, -127, 0, 5], &[1, -128], &[1, 128], &[-1, 1 << 40]] {
                // Few keys, so that counters outgrow a byte.
                let keys = [(); 20].map(|()| Key(random.bits()));
                let draw = |_| (keys[random.below(20)], weights[random.below(weights.len())]);
                let values: Vec<(Key, i64)> = (0..5001).map(draw).collect();
                let mut counters = SketchCounters::new(shape.counters());
                hashes.add(&values, &mut counters).unwrap();
                let mut left = vec![0; shape.counters()];
                counters.settle().unwrap().for_each(|index, value| left[index as usize] = value);
                for (key, weight) in values {
                    hashes.slots(key).for_each(|(at, sign)| left[at as usize] -= sign * weight);
                }
                assert!(left.iter().all(|value| *value == 0), "{set:?} {weights:?}");
            }
        }
    }
}
