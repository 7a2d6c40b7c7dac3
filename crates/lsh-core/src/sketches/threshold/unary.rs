//! The parity sketch of a vector's unary code, which is never expanded.
//!
//! A coordinate x stands for a run of |x| ones, on a line of its own for each sign. The sketch
//! needs only each subset's parity over that run. So the parity of a long block is drawn first,
//! then that of its left half given the whole, and so on down to x. Each draw has its own random
//! stream, so that all vectors see the same subsets, and 64 subsets are drawn at a time.

use super::plan::odd_chance;
use super::subsets::Coin;
use crate::math::cancel;
use crate::math::random::Random;
use crate::value::BitBuf;
use crate::{Error, Result};

/// Past this, float32 no longer holds every whole number.
const MAX_MAGNITUDE: f32 = (1 << 24) as f32;

pub(super) struct Unary {
    bits: u32,
    random: Random,
    /// For halves of 2^height bits, the chance that both are odd, given that the whole is even.
    both_odd: Vec<Coin>,
}

impl Unary {
    pub fn new(scale: u32, bits: u32, seed: i64) -> Self {
        // A block is so long that its parity is a fair toss, to within e⁻²⁴.
        let heights = (24 * (u64::from(scale) + 1)).next_power_of_two().ilog2();
        let both_odd = (0..heights).map(|height| {
            let odd = odd_chance(scale, 1 << height);
            Coin::new(odd * odd / (odd * odd + (1.0 - odd) * (1.0 - odd)))
        });
        Self { bits, random: Random::new(seed, "threshold unary"), both_odd: both_odd.collect() }
    }

    pub fn sketch(&self, coords: &[f32]) -> Result<Vec<u8>> {
        if let Some(bad) = coords.iter().find(|x| x.fract() != 0.0 || x.abs() > MAX_MAGNITUDE) {
            return Err(Error::Data(format!(
                "an L1 sketch needs whole numbers from -16777216 to 16777216, not {bad:?}"
            )));
        }
        let mut sum = vec![0; self.bits.div_ceil(64) as usize];
        let mut whole = sum.clone();
        for (axis, x) in coords.iter().enumerate().filter(|(_, x)| **x != 0.0) {
            cancel::check();
            let line = 2 * axis as u64 + u64::from(*x < 0.0);
            self.add_run(line, x.abs() as u64, &mut sum, &mut whole);
        }
        let bytes = sum.iter().flat_map(|word| word.to_be_bytes()).collect();
        Ok(BitBuf::truncated(bytes, self.bits as usize).bytes)
    }

    /// Adds to `sum` the parities of the first `run` bits of a line. `whole` is scratch space
    /// for the parities of the span that holds the run's end.
    fn add_run(&self, line: u64, run: u64, sum: &mut [u64], whole: &mut [u64]) {
        // Each position has its own draws. At a block's edge they are the parities of all that lies
        // before it. Elsewhere they divide a span's parities between the halves that meet there.
        let draws_at = |position: u64| self.random.clone().stream(line << 48 | position);
        let heights = self.both_odd.len();
        let mut start = run >> heights << heights;
        let (mut before, mut after) = (draws_at(start), draws_at(start + (1 << heights)));
        for (sum, whole) in sum.iter_mut().zip(whole.iter_mut()) {
            let before = if start == 0 { 0 } else { before.bits() };
            *sum ^= before;
            *whole = before ^ after.bits();
        }
        for (height, both_odd) in self.both_odd.iter().enumerate().rev() {
            if start == run {
                break;
            }
            let middle = start + (1 << height);
            let mut random = draws_at(middle);
            for (sum, whole) in sum.iter_mut().zip(whole.iter_mut()) {
                let left = *whole & random.bits() | !*whole & both_odd.toss(&mut random);
                if run >= middle {
                    *sum ^= left;
                    *whole ^= left;
                } else {
                    *whole = left;
                }
            }
            if run >= middle {
                start = middle;
            }
        }
    }
}
