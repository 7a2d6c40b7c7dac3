//! The binary forms: pgvector's for a vector, and `bit varying`'s for a bit string.

use super::{check_bits, check_dims, check_finite};
use crate::value::BitBuf;
use crate::{Bits, Error, Result};

fn invalid(what: &str, cause: &str) -> Error {
    Error::Binary(format!("invalid binary {what}: {cause}"))
}

fn split_header<'a>(what: &str, message: &'a [u8]) -> Result<([u8; 4], &'a [u8])> {
    let split = message.split_first_chunk().map(|(header, body)| (*header, body));
    split.ok_or_else(|| invalid(what, "it is shorter than its header"))
}

fn check_body(what: &str, body: &[u8], expected: usize) -> Result<()> {
    if body.len() == expected {
        return Ok(());
    }
    Err(invalid(what, &format!("expected {expected} bytes after the header, not {}", body.len())))
}

/// Reads `u16` dimensions, `u16` zero and the `f32` coordinates, all big-endian.
pub fn read_vector(message: &[u8]) -> Result<Vec<f32>> {
    let ([high, low, reserved @ ..], body) = split_header("vector", message)?;
    let dims = usize::from(u16::from_be_bytes([high, low]));
    check_dims(dims)?;
    if reserved != [0, 0] {
        return Err(invalid("vector", "its third and fourth bytes must be zero"));
    }
    check_body("vector", body, dims * 4)?;
    let coords: Vec<f32> = body.as_chunks().0.iter().map(|x| f32::from_be_bytes(*x)).collect();
    check_finite(&coords)?;
    Ok(coords)
}

pub fn write_vector(coords: &[f32], message: &mut Vec<u8>) {
    message.extend((coords.len() as u16).to_be_bytes());
    message.extend([0, 0]);
    message.extend(coords.iter().flat_map(|x| x.to_be_bytes()));
}

/// Reads a big-endian `u32` count of bits, and their bytes. Spare bits are cleared.
pub fn read_bits(message: &[u8]) -> Result<BitBuf> {
    let (header, body) = split_header("bit string", message)?;
    let len = u32::from_be_bytes(header) as usize;
    check_bits(len)?;
    check_body("bit string", body, len.div_ceil(8))?;
    Ok(BitBuf::truncated(body.to_vec(), len))
}

pub fn write_bits(bits: Bits, message: &mut Vec<u8>) {
    message.extend((bits.len as u32).to_be_bytes());
    message.extend(bits.bytes);
}
