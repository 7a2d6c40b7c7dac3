//! What every stored sketch shares: a tag, a version, a checksum, and hex as its text.
//!
//! | Bytes | Hold |
//! |---|---|
//! | 1 | the type's tag |
//! | 1 | the format's version |
//! | any | the body, with little-endian numbers |
//! | 4 | the low half of the XXH3 of all that comes before |

use crate::{Error, Result};
use xxhash_rust::xxh3::xxh3_64;

const CHECKSUM_BYTES: usize = 4;

#[derive(Debug, Clone, Copy)]
pub struct Envelope {
    /// The SQL type, for messages.
    pub name: &'static str,
    pub tag: u8,
    pub version: u8,
}

impl Envelope {
    /// A buffer with room for a body of `body_bytes`, to be written and then passed to [`seal`].
    pub fn start(self, body_bytes: usize) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        bytes.try_reserve_exact(2 + body_bytes + CHECKSUM_BYTES)?;
        bytes.extend([self.tag, self.version]);
        Ok(bytes)
    }

    /// The body, in constant time: the checksum is not read.
    pub fn open(self, bytes: &[u8]) -> Result<Body<'_>> {
        let [tag, version, rest @ .., _, _, _, _] = bytes else {
            return Err(self.damaged("it is too short"));
        };
        if *tag != self.tag {
            return Err(self.damaged("it does not start as one"));
        }
        if *version != self.version {
            return Err(Error::Unsupported(format!(
                "{} has format version {version}, and this release reads version {}",
                self.name, self.version
            )));
        }
        Ok(Body { envelope: self, rest })
    }

    /// Checks the checksum.
    pub fn verify(self, bytes: &[u8]) -> Result<()> {
        self.open(bytes)?;
        let (content, stored) = bytes.split_at(bytes.len() - CHECKSUM_BYTES);
        if checksum(content) == stored { Ok(()) } else { Err(self.damaged("wrong checksum")) }
    }

    pub fn damaged(self, cause: &str) -> Error {
        Error::Binary(format!("damaged {}: {cause}", self.name))
    }

    /// `text` without the space around it, if it is a `bytea` in hex. That type would also take
    /// escapes, and has another SQLSTATE for bad digits.
    pub fn check_text(self, text: &[u8]) -> Result<&[u8]> {
        let invalid = |cause| Error::Text(format!("invalid {} text: {cause}", self.name));
        let text = text.trim_ascii();
        let digits = text.strip_prefix(b"\\x").ok_or_else(|| invalid("it must start with \\x"))?;
        if !digits.len().is_multiple_of(2) {
            return Err(invalid("odd number of hex digits"));
        }
        // With no early exit, the loop vectorises.
        if !digits.iter().fold(true, |all, digit| all & digit.is_ascii_hexdigit()) {
            return Err(invalid("only hex digits may follow \\x"));
        }
        Ok(text)
    }
}

/// Ends `bytes` with their checksum.
pub fn seal(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.extend(checksum(&bytes));
    bytes
}

fn checksum(content: &[u8]) -> [u8; CHECKSUM_BYTES] {
    (xxh3_64(content) as u32).to_le_bytes()
}

/// The text of a stored sketch, for the golden tests.
#[cfg(test)]
pub(crate) fn to_text(bytes: &[u8]) -> String {
    bytes.iter().fold("\\x".into(), |text, byte| format!("{text}{byte:02x}"))
}

/// The unread part of a body.
pub struct Body<'a> {
    envelope: Envelope,
    pub rest: &'a [u8],
}

impl Body<'_> {
    pub fn take<const N: usize>(&mut self) -> Result<[u8; N]> {
        let split = self.rest.split_first_chunk();
        let (field, rest) = split.ok_or_else(|| self.envelope.damaged("it is too short"))?;
        self.rest = rest;
        Ok(*field)
    }
}

/// Damages stored sketches at random, for the parsers' tests.
#[cfg(test)]
pub(crate) fn mutate(original: &[u8], random: &mut crate::math::random::Random) -> Vec<u8> {
    let mut bytes = original[..original.len() - CHECKSUM_BYTES].to_vec();
    for _ in 0..=random.below(3) {
        // Half of the changes fall in the header.
        let span = if random.below(2) == 0 { bytes.len().min(44) } else { bytes.len() };
        let at = random.below(span);
        match random.below(7) {
            _ if bytes.is_empty() => bytes.push(random.bits() as u8),
            0 => bytes.truncate(at),
            1 => bytes.insert(at, random.bits() as u8),
            2 => drop(bytes.remove(at)),
            3 => bytes[at] ^= 1 << random.below(8),
            4 => bytes[at..].iter_mut().take(1 << random.below(4)).for_each(|byte| *byte = 0xff),
            5 => bytes[at..].iter_mut().take(1 << random.below(4)).for_each(|byte| *byte = 0),
            _ => bytes[at] = random.bits() as u8,
        }
    }
    // A right checksum lets the damage reach the checks behind it.
    seal(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::random::Random;

    const TEST: Envelope = Envelope { name: "test", tag: b'X', version: 1 };

    #[test]
    fn text_is_read_only_if_it_prints_back_the_same() {
        let mut random = Random::new(1, "test");
        let alphabet = b"\\x0123456789abcdefABCDEF gG+-\n\xff";
        let mut accepted = 0;
        for round in 0..50_000 {
            let mut text = if round % 4 == 0 { vec![] } else { b"\\x".to_vec() };
            text.extend((0..random.below(9)).map(|_| alphabet[random.below(alphabet.len())]));
            if let Ok(checked) = TEST.check_text(&text) {
                let byte = |pair| u8::from_str_radix(str::from_utf8(pair).unwrap(), 16).unwrap();
                let bytes: Vec<u8> = checked[2..].chunks(2).map(byte).collect();
                assert_eq!(to_text(&bytes).as_bytes(), text.trim_ascii().to_ascii_lowercase());
                accepted += 1;
            }
        }
        assert!(accepted > 5000);
    }

    #[test]
    fn every_flipped_bit_and_every_cut_is_noticed() {
        let mut bytes = TEST.start(20).unwrap();
        bytes.extend(0..20);
        let bytes = seal(bytes);
        assert_eq!(TEST.verify(&bytes), Ok(()));
        for bit in 0..bytes.len() * 8 {
            let mut damaged = bytes.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert!(TEST.verify(&damaged).is_err());
            assert!(TEST.verify(&bytes[..bit / 8]).is_err());
        }
    }
}
