//! MinHash of a set of 64-bit members.

use crate::math::cancel;
use crate::math::random::{Random, mix};
use crate::vectorised;
use std::ops::Range;

/// Hashes whose least values stay in registers, and the members that they then run over.
const TILE: usize = 32;
const RUN: usize = 1024;

/// Independent hashes. Two sets have the same least value under one of them with a chance equal
/// to their Jaccard similarity.
#[derive(Debug)]
pub struct MinHashes {
    salts: Vec<u32>,
}

impl MinHashes {
    /// The least hash of an empty set.
    pub const EMPTY: u32 = u32::MAX;

    pub fn new(count: usize, random: &mut Random) -> Self {
        Self { salts: (0..count).map(|_| random.bits() as u32).collect() }
    }

    /// Adds a member to the set whose least value under each hash is in `least`. Call it from a
    /// `vectorised!` function.
    #[inline(always)]
    pub fn add(&self, member: u64, least: &mut [u32]) {
        let member = mix(member) as u32;
        for (least, salt) in least.iter_mut().zip(&self.salts) {
            *least = (*least).min(hash(member, *salt));
        }
    }

    pub fn count(&self) -> usize {
        self.salts.len()
    }

    /// The least value of a set under each of these hashes.
    pub fn least(&self, members: &[i64], hashes: Range<usize>) -> Vec<u32> {
        let mut least = vec![Self::EMPTY; hashes.len()];
        for run in members.chunks(RUN) {
            cancel::check();
            let mixed: Vec<u32> = run.iter().map(|member| mix(*member as u64) as u32).collect();
            add_all(&mixed, &self.salts[hashes.clone()], &mut least);
        }
        least
    }

    /// Fills `words` with one bit of each least value. It differs between two sets with a chance
    /// of half their distance.
    pub fn low_bits(&self, members: &[i64], words: &mut [u32]) {
        let least = self.least(members, 0..32 * words.len());
        for (word, least) in words.iter_mut().zip(least.as_chunks::<32>().0) {
            *word = (0..32).fold(0, |word, bit| word | (least[bit] & 1) << bit);
        }
    }
}

#[inline(always)]
fn hash(member: u32, salt: u32) -> u32 {
    let hash = (member ^ salt).wrapping_mul(0x85eb_ca6b);
    (hash ^ hash >> 15).wrapping_mul(0xc2b2_ae35)
}

vectorised! {
    fn add_all(members: &[u32], salts: &[u32], least: &mut [u32]) {
        let (tiles, rest) = least.as_chunks_mut::<TILE>();
        let (tile_salts, rest_salts) = salts.as_chunks::<TILE>();
        for (tile, salts) in tiles.iter_mut().zip(tile_salts) {
            let mut least = *tile;
            for member in members {
                for lane in 0..TILE {
                    least[lane] = least[lane].min(hash(*member, salts[lane]));
                }
                // Or the compiler vectorises across the members, and runs out of registers.
                std::hint::black_box(());
            }
            *tile = least;
        }
        for (least, salt) in rest.iter_mut().zip(rest_salts) {
            *least = members.iter().fold(*least, |least, member| least.min(hash(*member, *salt)));
        }
    }
}
