//! Reads and writes a bit string as binary or hex digits.

use super::check_bits;
use super::pasted::{excerpt, trim};
use crate::value::BitBuf;
use crate::{Bits, Error, Result};

/// Reads binary digits, or hex digits after `x`, `0x` or `\x`, or hex that can be nothing else.
pub fn parse_bits(text: &[u8]) -> Result<BitBuf> {
    let text = trim(text);
    if let Some(digits) = after_hex_prefix(text) {
        return pack::<4>(digits, "hex");
    }
    let is_binary = |digits: &[u8]| digits.iter().all(|digit| matches!(digit, b'0' | b'1'));
    let rival = match text {
        _ if is_binary(text) => return pack::<1>(text, "binary"),
        _ if text.iter().all(u8::is_ascii_digit) => "a decimal number",
        [b'0', b'b' | b'B', digits @ ..] | [b'b' | b'B', digits @ ..]
            if !digits.is_empty() && is_binary(digits) =>
        {
            "binary digits after a prefix"
        }
        // The message for a stray character names the base that the digits before it suggest.
        _ if is_binary(text.split(|byte| !byte.is_ascii_hexdigit()).next().unwrap_or(text)) => {
            return pack::<1>(text, "binary");
        }
        _ => return pack::<4>(text, "hex"),
    };
    Err(Error::Text(format!(
        "invalid bit string: {} may be hex with no prefix, or {rival}; \
         read hex with bitstring_from_hex(), or cast a number from bigint or numeric",
        excerpt(text)
    )))
}

/// Reads hex digits, with or without a prefix.
pub fn parse_hex(text: &[u8]) -> Result<BitBuf> {
    let text = trim(text);
    pack::<4>(after_hex_prefix(text).unwrap_or(text), "hex")
}

fn after_hex_prefix(text: &[u8]) -> Option<&[u8]> {
    match text {
        [b'x' | b'X', digits @ ..] | [b'0' | b'\\', b'x' | b'X', digits @ ..] => Some(digits),
        _ => None,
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
