//! Randomness that may reach disk, or decide which rows a seeded function returns. Other draws come
//! from `rand`.
//!
//! Only ChaCha's raw stream is fixed across releases of the `rand` crates, so the draws built on it
//! are defined here, and use `libm` so that every platform rounds alike.

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{RngCore, SeedableRng};
use rustc_hash::FxHashMap;

/// The seed of every function and index that is not given one.
pub const DEFAULT_SEED: i64 = 0;

#[derive(Debug, Clone)]
pub struct Random(ChaCha8Rng);

impl Random {
    /// Streams of different `purpose` are independent. A purpose is at most 24 bytes, and is part
    /// of the stored format of whatever it seeds.
    pub fn new(seed: i64, purpose: &str) -> Self {
        let mut key = [0; 32];
        key[..8].copy_from_slice(&seed.to_le_bytes());
        key[8..8 + purpose.len()].copy_from_slice(purpose.as_bytes());
        Self(ChaCha8Rng::from_seed(key))
    }

    /// One of 2⁶⁴ independent streams of the same seed and purpose.
    pub fn stream(mut self, number: u64) -> Self {
        self.0.set_stream(number);
        self
    }

    #[inline]
    pub fn bits(&mut self) -> u64 {
        self.0.next_u64()
    }

    /// Uniform in `0..bound`, with a bias under `bound` / 2⁶⁴.
    #[inline]
    pub fn below(&mut self, bound: usize) -> usize {
        scale_hash(self.bits(), bound)
    }

    /// Uniform in the open interval (0, 1).
    #[inline]
    pub fn uniform(&mut self) -> f64 {
        ((self.bits() >> 12) as f64 + 0.5) / (1u64 << 52) as f64
    }

    /// Standard normal, by the Box–Muller transform.
    pub fn gaussian(&mut self) -> f64 {
        let radius = (-2.0 * libm::log(self.uniform())).sqrt();
        radius * libm::cos(std::f64::consts::TAU * self.uniform())
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        for last in (1..items.len()).rev() {
            items.swap(last, self.below(last + 1));
        }
    }

    /// The first `count` numbers of a shuffle of `0..bound`, in time and space that `count` bounds.
    pub fn distinct(&mut self, count: usize, bound: usize) -> Vec<u32> {
        let mut moved = FxHashMap::default();
        let draw = |next: usize| {
            let pick = next + self.below(bound - next);
            let displaced = moved.get(&next).copied().unwrap_or(next);
            moved.insert(pick, displaced).unwrap_or(pick) as u32
        };
        (0..count).map(draw).collect()
    }
}

/// The finaliser of SplitMix64: each bit of the result depends on every bit of `word`.
#[inline(always)]
pub fn mix(word: u64) -> u64 {
    let word = (word ^ word >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let word = (word ^ word >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ word >> 31
}

/// Maps a uniform 64-bit hash onto `0..bound` by its top bits.
#[inline(always)]
pub fn scale_hash(hash: u64, bound: usize) -> usize {
    ((u128::from(hash) * bound as u128) >> 64) as usize
}
