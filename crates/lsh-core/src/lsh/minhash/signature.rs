//! The MinHash signature that users store.

use super::MinHashes;
use crate::math::random::Random;
use crate::{Error, Result};

/// The most hashes in a signature.
const MAX_HASHES: usize = 4096;

/// Makes signatures. A shorter signature is the start of a longer one of the same seed.
#[derive(Debug)]
pub struct MinHashSigner(MinHashes);

impl MinHashSigner {
    pub fn new(hashes: i32, seed: i64) -> Result<Self> {
        match usize::try_from(hashes) {
            Ok(hashes @ 1..=MAX_HASHES) => {
                Ok(Self(MinHashes::new(hashes, &mut Random::new(seed, "minhash signature"))))
            }
            _ => Err(Error::Parameter(format!(
                "hashes must be between 1 and {MAX_HASHES}, not {hashes}"
            ))),
        }
    }

    pub fn signature(&self, members: &[i64]) -> Vec<u32> {
        self.0.least(members, 0..self.0.count())
    }

    /// The fraction of hashes that agree. An empty set is like no other, and not like itself.
    pub fn similarity(a: &[u32], b: &[u32]) -> Result<f64> {
        if a.len() != b.len() || a.is_empty() {
            let (a, b) = (a.len(), b.len());
            return Err(Error::Data(format!("cannot compare signatures of {a} and {b} hashes")));
        }
        let agreeing = a.iter().zip(b).filter(|(a, b)| a == b && **a != MinHashes::EMPTY);
        Ok(agreeing.count() as f64 / a.len() as f64)
    }
}
