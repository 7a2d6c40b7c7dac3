//! The answer table: for every value of a short sketch, the row whose sketch is nearest.

use super::{MAX_ANSWER_BITS, ThresholdSketcher};
use crate::math::cancel;
use crate::{Bits, Point, Result};

/// The distance of a value that has no answer.
const UNREACHED: u8 = u8::MAX;

/// The sketch of `point` as a number, with its first bit highest.
pub fn answer_key(sketcher: &ThresholdSketcher, point: Point) -> Result<u32> {
    let bits = sketcher.plan().bits;
    assert!(bits <= MAX_ANSWER_BITS);
    Ok(Bits { bytes: &sketcher.bits(point)?, len: bits as usize }.to_number() as u32)
}

/// Takes nine bytes for each value of the sketch, however many rows there are.
pub struct AnswerTable {
    ids: Vec<i64>,
    distances: Vec<u8>,
}

impl AnswerTable {
    pub fn new(bits: u32) -> Result<Self> {
        assert!(bits <= MAX_ANSWER_BITS);
        let (mut ids, mut distances) = (Vec::new(), Vec::new());
        ids.try_reserve_exact(1 << bits)?;
        distances.try_reserve_exact(1 << bits)?;
        ids.resize(1 << bits, 0);
        distances.resize(1 << bits, UNREACHED);
        Ok(Self { ids, distances })
    }

    pub fn insert(&mut self, key: u32, id: i64) {
        self.offer(key as usize, 0, id);
    }

    /// Ties go to the least id, so that the order of the rows does not matter.
    #[inline]
    fn offer(&mut self, key: usize, distance: u8, id: i64) {
        if (distance, id) < (self.distances[key], self.ids[key]) {
            (self.distances[key], self.ids[key]) = (distance, id);
        }
    }

    /// Gives each value the nearest row within `cutoff` bits of it, in order of value.
    pub fn answers(mut self, cutoff: u32) -> impl Iterator<Item = (u32, i64)> {
        // Hamming distance is a sum over the bits, so one pass for each bit finds the nearest.
        for bit in 0..self.ids.len().ilog2() {
            for key in 0..self.ids.len() {
                if key % 65_536 == 0 {
                    cancel::check();
                }
                let distance = self.distances[key];
                if u32::from(distance) < cutoff {
                    self.offer(key ^ 1 << bit, distance + 1, self.ids[key]);
                }
            }
        }
        let entries = (0..).zip(self.ids).zip(self.distances);
        entries.filter_map(|(entry, distance)| (distance != UNREACHED).then_some(entry))
    }
}
