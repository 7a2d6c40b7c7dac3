//! The chances that turn a recall into limits and a number of tables.

use crate::math::tails::binomial_masses;

/// For two rows at the radius, the chance of each Hamming distance between their sketches. Nearer
/// rows fare better in every sum taken here, so a bound at the radius holds for all matches.
pub struct Spread(Vec<(usize, f64)>);

impl Spread {
    /// The distance is never more than this.
    pub fn at_most(distance: usize) -> Self {
        Self(vec![(distance, 1.0)])
    }

    /// Each of `bits` bits differs, independently, with a `chance` under a half.
    pub fn binomial(bits: usize, chance: f64) -> Self {
        Self(binomial_masses(bits, chance).enumerate().filter(|(_, mass)| *mass > 1e-20).collect())
    }

    /// The least limit that the distance exceeds with a chance of at most `miss`, and that chance.
    pub fn limit(&self, miss: f64) -> (usize, f64) {
        let mut beyond = 0.0;
        for (distance, mass) in self.0.iter().rev() {
            if beyond + mass > miss {
                return (*distance, beyond);
            }
            beyond += mass;
        }
        (0, beyond)
    }

    /// The chance of being within `limit` and yet colliding in none of `tables` tables.
    pub fn missed(&self, limit: usize, collisions: &CollisionChances, tables: usize) -> f64 {
        let within = self.0.iter().take_while(|(distance, _)| *distance <= limit);
        within.map(|(distance, mass)| mass * collisions.in_none(*distance, tables)).sum()
    }

    /// The fewest tables, up to `most`, that miss with a chance of at most `miss`.
    pub fn tables(
        &self,
        limit: usize,
        collisions: &CollisionChances,
        miss: f64,
        most: usize,
    ) -> Option<usize> {
        let enough = |tables| self.missed(limit, collisions, tables) <= miss;
        let (mut too_few, mut tables) = (0, Some(most).filter(|most| enough(*most))?);
        while tables - too_few > 1 {
            let middle = too_few.midpoint(tables);
            if enough(middle) { tables = middle } else { too_few = middle }
        }
        Some(tables)
    }
}

/// For each distance between two sketches, the chance that they agree on a random set of bits.
pub struct CollisionChances(Vec<f64>);

impl CollisionChances {
    /// The set has `hashes` of the `bits` bits. A fraction stands for a mix of sizes.
    pub fn new(bits: usize, hashes: f64) -> Self {
        let next = |chance: &mut f64, distance: usize| {
            let this = *chance;
            *chance *= (1.0 - hashes / (bits - distance).max(1) as f64).max(0.0);
            Some(this)
        };
        Self((0..=bits).scan(1.0, next).collect())
    }

    pub fn in_one(&self, distance: usize) -> f64 {
        self.0[distance]
    }

    /// The power is taken by squaring, since `powi` may round differently on another platform.
    pub fn in_none(&self, distance: usize, tables: usize) -> f64 {
        let (mut power, mut square, mut left) = (1.0, 1.0 - self.0[distance], tables);
        while left > 0 {
            power *= if left & 1 == 1 { square } else { 1.0 };
            (square, left) = (square * square, left >> 1);
        }
        power
    }
}
