//! Sparse vectors.

use crate::{Error, Result};

/// The most dimensions that a sparse vector may have, which is pgvector's limit.
pub const MAX_DIMS: usize = 1_000_000_000;
/// The most non-zero coordinates, which is pgvector's limit. Bounds on rounding rely on it.
pub const MAX_NON_ZERO: usize = 16_000;

/// The non-zero coordinates of a vector.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Sparse<'a> {
    /// Their rising indices, and then the bits of their finite values.
    pub words: &'a [u32],
    pub dims: u32,
}

impl<'a> Sparse<'a> {
    pub fn check_size(dims: usize, non_zero: usize) -> Result<()> {
        if (1..=MAX_DIMS).contains(&dims) && non_zero <= MAX_NON_ZERO {
            return Ok(());
        }
        Err(Error::Limit(format!(
            "a sparse vector must have 1 to {MAX_DIMS} dimensions, and at most {MAX_NON_ZERO} \
             non-zero elements"
        )))
    }

    pub fn non_zero(self) -> usize {
        self.words.len() / 2
    }

    /// Each index with its value.
    pub fn entries(self) -> impl Iterator<Item = (u32, f32)> + Clone + use<'a> {
        let (indices, values) = self.words.split_at(self.non_zero());
        indices.iter().zip(values).map(|(index, value)| (*index, f32::from_bits(*value)))
    }
}
