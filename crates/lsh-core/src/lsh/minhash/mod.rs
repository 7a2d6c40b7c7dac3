//! `minhash`: the least member of a set in a random order.
//!
//! [`MinHashes`] orders members of any kind by a salted hash, and is the one for new code.
//! `Permutations` is a second way, for bit strings alone, and is slower on sparse ones. It stays
//! because the stored keys of indexes and of `lsh_hash` come from it.

mod permutations;
mod salted;
mod signature;
mod tables;

pub use permutations::Permutations;
pub use salted::MinHashes;
pub use signature::MinHashSigner;
pub use tables::MinHashTables;
