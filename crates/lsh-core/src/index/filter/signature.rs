//! Bloom signatures: the filter codes of sets, such as an array's elements.
//!
//! A set's signature has every bit of any subset's. Its first bit is always set, which tells it
//! from NULL.

use bitvec::order::Lsb0;
use bitvec::view::BitView;
use xxhash_rust::xxh3::xxh3_64;

/// Bits that each member sets.
const BITS_PER_MEMBER: usize = 4;

/// Makes `signature` that of the empty set.
pub fn clear(signature: &mut [u32]) {
    signature.fill(0);
    signature[0] = 1;
}

/// Adds the member that has this hash.
pub fn add(signature: &mut [u32], hash: u64) {
    let (bits, mixed) = (signature.view_bits_mut::<Lsb0>(), xxh3_64(&hash.to_le_bytes()));
    for part in (0..BITS_PER_MEMBER).map(|part| (mixed >> (16 * part)) as u16) {
        bits.set(1 + ((usize::from(part) * (bits.len() - 1)) >> 16), true);
    }
}
