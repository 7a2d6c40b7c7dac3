//! Projects a vector on many random directions at once, by sign flips and Hadamard transforms.
//!
//! This is most of the work of sketching. Unlike `Rotation` it pads, and works in `f32`, which fits
//! twice the values in a register: a sketch keeps one bit of each result, and is never stored.

use crate::math::hadamard::Workspace;
use crate::math::random::Random;
use crate::vectorised;

/// Three rounds spread any vector as a uniform rotation would.
const ROUNDS: usize = 3;

pub struct Directions {
    /// For each round, ±1 times the factor that it is scaled by.
    signs: Vec<f32>,
    room: Vec<f32>,
}

impl Directions {
    /// At least `count` directions. A short vector is padded to `count` dimensions, which must be
    /// 256 or more: only then are the axes of a rotation as good as Gaussian directions.
    pub fn new(dims: usize, count: usize, random: &mut Random) -> Self {
        let len = dims.max(count).next_power_of_two();
        let mut signs = Vec::with_capacity(ROUNDS * len);
        while signs.len() < ROUNDS * len {
            // The last round is left unscaled, so that a unit vector gives results of variance 1.
            let last = signs.len() / len == ROUNDS - 1;
            let (size, word) = (if last { 1.0 } else { 1.0 / (len as f32).sqrt() }, random.bits());
            signs.extend((0..64).map(|bit| if word >> bit & 1 == 1 { -size } else { size }));
        }
        Self { signs, room: Workspace::room(len) }
    }

    /// Projects the vector that `fill` writes over a run of zeros.
    #[inline]
    pub fn project(&mut self, fill: impl FnOnce(&mut [f32])) -> &[f32] {
        let mut work = Workspace::within(&mut self.room);
        work.values.fill(0.0);
        fill(work.values);
        for signs in self.signs.chunks_exact(work.values.len()) {
            flip(work.values, signs);
            work.transform();
        }
        work.values
    }
}

vectorised! {
    fn flip(values: &mut [f32], signs: &[f32]) {
        for (value, sign) in values.iter_mut().zip(signs) {
            *value *= sign;
        }
    }
}
