//! The hashes of the count sketch.
//!
//! Each row has a random cubic over the field of 2⁶¹ − 1, which is 4-wise independent. One value
//! of it gives both the counter and the sign, as Thorup and Zhang's fast form of the sketch allows.

use super::counters::Counters;
use super::{Key, Shape, overflow};
use crate::{Result, random::Random};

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
    pub fn new(shape: &Shape) -> Self {
        let mut random = Random::new(shape.params.seed, "count sketch");
        let multiplier = random.bits() | 1;
        let cubics = (0..shape.rows).map(|_| [(); 4].map(|()| random.bits() % PRIME)).collect();
        Self { width: shape.width, multiplier, cubics }
    }

    /// A key as an element of the field, with its square and cube, each a little over 61 bits at
    /// most. Two keys share an element with chance 2⁻⁶⁰.
    #[inline(always)]
    fn powers(&self, key: Key) -> [u64; 3] {
        let x = key.0.wrapping_mul(self.multiplier) >> 3;
        let square = fold(u128::from(x) * u128::from(x));
        [x, square, fold(u128::from(square) * u128::from(x))]
    }

    /// The index of a key's counter in `row`, and whether its sign is negative.
    #[inline(always)]
    fn place(&self, row: usize, cubic: &[u64; 4], powers: &[u64; 3]) -> (u32, bool) {
        let term = |i: usize| u128::from(cubic[i + 1]) * u128::from(powers[i]);
        let hash = fold(u128::from(cubic[0]) + term(0) + term(1) + term(2));
        let hash = hash.min(hash.wrapping_sub(PRIME));
        let column = (u128::from(hash << 3) * u128::from(self.width)) >> 64;
        (row as u32 * self.width + column as u32, hash & 1 == 1)
    }

    /// The place of `key` in each row.
    pub fn places(&self, key: Key) -> impl Iterator<Item = (u32, bool)> {
        let powers = self.powers(key);
        self.cubics.iter().enumerate().map(move |(row, cubic)| self.place(row, cubic, &powers))
    }

    pub fn add(&self, values: &[(Key, i64)], counters: &mut Counters) -> Result<()> {
        if values.iter().any(|(_, weight)| *weight == i64::MIN) {
            return Err(overflow());
        }
        let mut powers = [[0; 3]; BATCH];
        let mut changes = [(0, 0); BATCH];
        for batch in values.chunks(BATCH) {
            for (powers, (key, _)) in powers.iter_mut().zip(batch) {
                *powers = self.powers(*key);
            }
            for (row, cubic) in self.cubics.iter().enumerate() {
                for ((change, powers), (_, weight)) in changes.iter_mut().zip(&powers).zip(batch) {
                    let (index, negative) = self.place(row, cubic, powers);
                    let flip = -i64::from(negative);
                    *change = (index, (weight ^ flip) - flip);
                }
                counters.add(changes[..batch.len()].iter().copied())?;
            }
        }
        Ok(())
    }
}

/// A number under 2⁶¹ + 8 that is congruent to `value`, which is under 2¹²⁴.
#[inline(always)]
fn fold(value: u128) -> u64 {
    let sum = (value as u64 & PRIME) + (value >> 61) as u64;
    (sum & PRIME) + (sum >> 61)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frequency::Params;

    #[test]
    fn places_follow_the_cubic() {
        let shape = Shape::new(Params::DEFAULT).unwrap();
        let hashes = CountHashes::new(&shape);
        let mut random = Random::new(1, "test");
        for key in (0..10_000).map(|_| random.bits()).chain([0, 1, PRIME, u64::MAX]) {
            let x = u128::from(key.wrapping_mul(hashes.multiplier) >> 3);
            let expected = (0..).zip(&hashes.cubics).map(|(row, cubic)| {
                let step = |sum, c: &u64| (sum * x + u128::from(*c)) % u128::from(PRIME);
                let hash = cubic.iter().rev().fold(0, step);
                (row * shape.width + ((hash * u128::from(shape.width)) >> 61) as u32, hash % 2 == 1)
            });
            assert!(hashes.places(Key(key)).eq(expected));
        }
    }
}
