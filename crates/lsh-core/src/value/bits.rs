//! Bit strings, borrowed and owned.

use crate::math::bits::count_ones;
use bitvec::prelude::*;

/// A bit string in PostgreSQL's order: bit 0 is the top bit of byte 0, and spare bits are zero.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Bits<'a> {
    pub bytes: &'a [u8],
    pub len: usize,
}

impl<'a> Bits<'a> {
    pub fn from_bytes(bytes: &'a [u8]) -> Self {
        Self { bytes, len: bytes.len() * 8 }
    }

    #[inline]
    pub fn as_bitslice(&self) -> &'a BitSlice<u8, Msb0> {
        &self.bytes.view_bits()[..self.len]
    }

    /// One bit, for hot loops, where indexing a `BitSlice` costs more.
    #[inline]
    pub fn get(&self, index: usize) -> bool {
        self.bytes[index / 8] & (0x80 >> (index % 8)) != 0
    }

    #[inline]
    pub fn count_ones(&self) -> usize {
        count_ones(self.bytes)
    }

    /// The number that 1 to 64 bits spell, the first being the highest.
    pub fn to_number(self) -> u64 {
        self.as_bitslice().load_be()
    }
}

/// An owned bit string.
#[derive(Debug, Clone, PartialEq)]
pub struct BitBuf {
    pub bytes: Vec<u8>,
    pub len: usize,
}

impl BitBuf {
    /// The first `len` bits of `bytes`.
    pub fn truncated(mut bytes: Vec<u8>, len: usize) -> Self {
        bytes.truncate(len.div_ceil(8));
        bytes.view_bits_mut::<Msb0>()[len..].fill(false);
        Self { bytes, len }
    }

    pub fn as_bits(&self) -> Bits<'_> {
        Bits { bytes: &self.bytes, len: self.len }
    }
}
