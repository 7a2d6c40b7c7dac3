//! MinHash of a set of 64-bit members.

use crate::math::random::{Random, mix};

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
            let hash = (member ^ salt).wrapping_mul(0x85eb_ca6b);
            *least = (*least).min((hash ^ hash >> 15).wrapping_mul(0xc2b2_ae35));
        }
    }
}
