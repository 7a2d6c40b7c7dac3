//! The members of a join's sets.
//!
//! A join's rows have one size, so a set's row holds only where its members lie, and a *signature*
//! from which its sketch is cut:
//!
//! ```text
//! row: id | offset of the members | count of members | signature
//! ```
//!
//! The signature is one bit of each of many MinHashes. An exact join has a parity fold instead.

use super::chance::Spread;
use super::{Host, JoinOptions, SpillStore};
use crate::Result;
use crate::lsh::MinHashes;
use crate::math::bits::count_differing;
use crate::math::random::Random;
use crate::value::distance::set_jaccard;
use crate::value::set;
use bytemuck::{cast_slice, cast_slice_mut};

/// The word of a row at which its signature starts.
pub const SIGNATURE_AT: usize = 3;
/// Up to each radius, the words of MinHash bits that tell a match from an unrelated set. Beyond the
/// last, no signature of a useful size does.
const MINHASH_WORDS: [(f64, usize); 4] = [(0.3, 4), (0.6, 8), (0.75, 16), (0.89, 32)];
const FOLD_WORDS: usize = 16;
/// The most that the chance can be of a match whose members are not compared.
const NEGLIGIBLE: f64 = 1e-12;

enum Signer {
    Fold,
    /// The signatures of a match all but never differ in more than `limit` bits.
    MinHash {
        hashes: MinHashes,
        limit: usize,
    },
}

pub struct JoinSets<'h> {
    members: SpillStore<'h>,
    signer: Signer,
    radius: f64,
    /// Room for the two sets of a check, where they were spilled.
    read: [Vec<u64>; 2],
}

impl<'h> JoinSets<'h> {
    /// Keeps the first `memory` bytes of members in memory.
    pub fn new(options: &JoinOptions, memory: usize, host: &'h dyn Host) -> Self {
        let radius = options.radius.max(0.0);
        let fitting = MINHASH_WORDS.into_iter().find(|(most, _)| radius <= *most);
        let signer = fitting.filter(|_| options.recall < 1.0).map_or(Signer::Fold, |(_, words)| {
            let hashes = MinHashes::new(64 * words, &mut Random::new(options.seed, "join sketch"));
            let miss = NEGLIGIBLE.min((1.0 - options.recall) / 4.0);
            Signer::MinHash {
                hashes,
                limit: Spread::binomial(64 * words, radius / 2.0).limit(miss).0,
            }
        });
        Self { members: SpillStore::new(memory, host), signer, radius, read: Default::default() }
    }

    /// Whether the signatures are folds, which never overstate how many members differ.
    pub fn are_folded(&self) -> bool {
        matches!(self.signer, Signer::Fold)
    }

    pub fn signature_bits(&self) -> usize {
        match &self.signer {
            Signer::Fold => 64 * FOLD_WORDS,
            Signer::MinHash { hashes, .. } => hashes.count(),
        }
    }

    pub fn memory(&self) -> usize {
        size_of_val(self.members.head())
    }

    /// Keeps the members, and fills in all of their row but its id.
    pub fn push(&mut self, members: &[i64], row: &mut [u64]) -> Result<()> {
        (row[1], row[2]) = (self.members.end() as u64, members.len() as u64);
        let signature = cast_slice_mut(&mut row[SIGNATURE_AT..]);
        match &self.signer {
            Signer::Fold => set::fold(members, 0, signature),
            Signer::MinHash { hashes, .. } => hashes.low_bits(members, signature),
        }
        members
            .chunks(set::MEMBERS_PER_CHECK)
            .try_for_each(|run| self.members.push(cast_slice(run)))
    }

    /// The distance between the sets of two rows, unless their rows show it to be past the radius.
    pub fn distance(&mut self, a: &[u64], b: &[u64]) -> Result<Option<f64>> {
        let differing = count_differing(&a[SIGNATURE_AT..], &b[SIGNATURE_AT..]);
        // At least so many members are in just one of the sets.
        let apart = a[2].abs_diff(b[2]).max(match self.signer {
            Signer::Fold => differing as u64,
            Signer::MinHash { limit, .. } if differing > limit => return Ok(None),
            Signer::MinHash { .. } => 0,
        });
        if (2 * apart) as f64 / (a[2] + b[2] + apart) as f64 > self.radius {
            return Ok(None);
        }
        let spans = [a, b].map(|row| row[1] as usize..(row[1] + row[2]) as usize);
        let resident = self.members.head().len();
        for (span, read) in spans.iter().zip(&mut self.read).filter(|(s, _)| s.end > resident) {
            read.clear();
            read.try_reserve_exact(span.len())?;
            read.resize(span.len(), 0);
            self.members.read(span.start, read)?;
        }
        let [a, b] = [0, 1]
            .map(|side| self.members.head().get(spans[side].clone()).unwrap_or(&self.read[side]));
        Ok(Some(set_jaccard(cast_slice(a), cast_slice(b))))
    }
}
