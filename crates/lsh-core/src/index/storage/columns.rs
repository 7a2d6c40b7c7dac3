//! The columns of an index other than its distance column.
//!
//! Each row stores a *filter code* of a few 32-bit words for each. The first columns may be *tenant
//! columns*, whose codes together give the row's tenant key.

use crate::lsh::KEY_BITS;
use bytemuck::{Pod, Zeroable};
use std::ops::Range;
use xxhash_rust::xxh3::xxh3_64;

/// The most words in one column's code.
pub const WIDEST_CODE: usize = 7;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct ColumnWidths {
    tenants: u8,
    /// The words of each column's code, and then zeros.
    words: [u8; 31],
}

impl ColumnWidths {
    /// The first `tenants` of the columns are tenant columns.
    pub fn new(tenants: usize, words: &[usize]) -> Self {
        let mut widths = Self { tenants: tenants as u8, ..Self::default() };
        widths.words.iter_mut().zip(words).for_each(|(stored, words)| *stored = *words as u8);
        assert!(widths.is_sound() && widths.count() == words.len(), "the columns do not fit");
        widths
    }

    pub fn is_sound(&self) -> bool {
        let (used, unused) = self.words.split_at(self.count());
        self.tenants() <= used.len()
            && used.iter().all(|words| usize::from(*words) <= WIDEST_CODE)
            && unused.iter().all(|words| *words == 0)
    }

    pub fn count(&self) -> usize {
        self.words.iter().take_while(|words| **words > 0).count()
    }

    pub fn tenants(&self) -> usize {
        self.tenants.into()
    }

    /// The words of all the codes of a row.
    pub fn words(&self) -> usize {
        self.words.iter().copied().map(usize::from).sum()
    }

    /// Where among them a column's code is.
    pub fn span(&self, column: usize) -> Range<usize> {
        let start = self.words[..column].iter().copied().map(usize::from).sum();
        start..start + usize::from(self.words[column])
    }

    /// A column's code as a number: its first word, or its first two with the higher first.
    pub fn number(&self, column: usize, codes: &[u32]) -> u64 {
        codes[self.span(column)].iter().take(2).fold(0, |high, low| high << 32 | u64::from(*low))
    }

    /// The key of a row's tenant, or 0 if there are no tenant columns. Each column hashes to some
    /// of its bits, the first column to the highest, so a leading few select a range of keys.
    pub fn tenant_key(&self, codes: &[u32]) -> u64 {
        let parts = (0..self.tenants()).map(|at| self.key_part(at, self.number(at, codes)));
        parts.fold(0, |key, part| key | part)
    }

    /// The bits of a tenant key that one column's code sets.
    pub fn key_part(&self, column: usize, code: u64) -> u64 {
        let bits = KEY_BITS - self.bits_after(1);
        xxh3_64(&code.to_le_bytes()) >> (u64::BITS - bits) << self.bits_after(column + 1)
    }

    /// The bits of a tenant key that lie below those of so many leading columns.
    pub fn bits_after(&self, columns: usize) -> u32 {
        KEY_BITS - KEY_BITS / u32::from(self.tenants.max(1)) * columns as u32
    }
}
