//! The operations of SQL's `bit` type. Each keeps a result's spare bits zero.

use super::{BitBuf, Bits};
use crate::value::text::check_bits;
use crate::{Error, Result};
use bitvec::prelude::*;

impl BitBuf {
    fn zeros(len: usize) -> Self {
        Self { bytes: vec![0; len.div_ceil(8)], len }
    }

    /// Writes `bits` from position `start` on.
    fn with(mut self, start: usize, bits: &BitSlice<u8, Msb0>) -> Self {
        self.bytes.view_bits_mut()[start..][..bits.len()].copy_from_bitslice(bits);
        self
    }
}

impl Bits<'_> {
    /// Joins each byte with that of `other`, which has as many bits.
    pub fn combine(self, other: Bits, join: impl Fn(u8, u8) -> u8) -> BitBuf {
        assert_eq!(self.len, other.len);
        let bytes = self.bytes.iter().zip(other.bytes).map(|(a, b)| join(*a, *b));
        BitBuf::truncated(bytes.collect(), self.len)
    }

    /// Moves the bits toward the start, or for a negative count toward the end. Zeros come in.
    pub fn shifted_left(self, count: i64) -> BitBuf {
        let lost = count.unsigned_abs().min(self.len as u64) as usize;
        let (from, to) = if count >= 0 { (lost, 0) } else { (0, lost) };
        BitBuf::zeros(self.len).with(to, &self.as_bitslice()[from..][..self.len - lost])
    }

    pub fn followed_by(self, other: Bits) -> Result<BitBuf> {
        check_bits(self.len + other.len)?;
        let whole = BitBuf::zeros(self.len + other.len);
        Ok(whole.with(0, self.as_bitslice()).with(self.len, other.as_bitslice()))
    }

    /// The bits from `start` up to `end` that the string has. There must be one.
    pub fn part(self, start: i64, end: i64) -> Result<BitBuf> {
        let [start, end] = [start, end].map(|at| at.clamp(0, self.len as i64) as usize);
        let bits = &self.as_bitslice()[start..end.max(start)];
        check_bits(bits.len())?;
        Ok(BitBuf::zeros(bits.len()).with(0, bits))
    }

    /// The string with the bit at `index`, which it has, set to `value`.
    pub fn with_bit(self, index: usize, value: i32) -> Result<BitBuf> {
        if !matches!(value, 0 | 1) {
            return Err(Error::Parameter(format!("the new bit must be 0 or 1, not {value}")));
        }
        let mut bytes = self.bytes.to_vec();
        bytes.view_bits_mut::<Msb0>()[..self.len].set(index, value == 1);
        Ok(BitBuf { bytes, len: self.len })
    }
}
