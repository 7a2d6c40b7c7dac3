//! Reads and writes a bit string as binary or hex digits.

use super::check_bits;
use super::pasted::{excerpt, trim};
use crate::value::BitBuf;
use crate::{Bits, Error, Result};

/// Reads binary digits, or hex digits after `x`, `0x` or `\x`.
pub fn parse_bits(text: &[u8]) -> Result<BitBuf> {
    match trim(text) {
        [b'x' | b'X', digits @ ..] | [b'0' | b'\\', b'x' | b'X', digits @ ..] => {
            pack::<4>(digits, "hex")
        }
        digits => pack::<1>(digits, "binary").map_err(|error| {
            if !matches!(error, Error::Text(_)) || !digits.iter().all(u8::is_ascii_hexdigit) {
                return error;
            }
            Error::Text(format!(
                "invalid bit string: {} has no prefix, so it may be hex or decimal; \
                 write x before hex digits, or cast a number from bigint",
                excerpt(digits)
            ))
        }),
    }
}

/// Packs digits of `WIDTH` bits each.
fn pack<const WIDTH: usize>(digits: &[u8], base: &str) -> Result<BitBuf> {
    let len = digits.len().saturating_mul(WIDTH);
    check_bits(len)?;
    let value = |digit: &u8| char::from(*digit).to_digit(1 << WIDTH);
    if let Some(at) = digits.iter().position(|digit| value(digit).is_none()) {
        return Err(Error::Text(format!(
            "invalid bit string: expected a {base} digit, found {}",
            excerpt(&digits[at..])
        )));
    }
    let byte = |group: &[u8]| {
        let packed = group.iter().fold(0, |byte, digit| byte << WIDTH | value(digit).unwrap_or(0));
        (packed << (8 - group.len() * WIDTH)) as u8
    };
    Ok(BitBuf { bytes: digits.chunks(8 / WIDTH).map(byte).collect(), len })
}

/// Appends one `0` or `1` for each bit.
pub fn format_bits(bits: Bits, text: &mut Vec<u8>) {
    text.extend((0..bits.len).map(|index| b'0' + u8::from(bits.get(index))));
}
