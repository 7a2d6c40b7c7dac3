//! How hashes lie in a key.

/// A key fills this many low bits of a `u64`, with its first hash in the highest of them.
pub const KEY_BITS: u32 = 56;
/// The dimensions of one polytope.
pub const AXES: usize = 32;
/// A vertex number is an axis and then a sign.
pub const VERTEX_BITS: u32 = AXES.ilog2() + 1;
/// The nodes of a binary tree over the vertices. The root is node 1.
pub const NODES: usize = 4 * AXES;

/// The key that starts with these one-bit hashes.
#[inline(always)]
pub fn pack(hashes: impl Iterator<Item = bool>) -> u64 {
    hashes.zip(1..=KEY_BITS).fold(0, |key, (bit, end)| key | u64::from(bit) << (KEY_BITS - end))
}
