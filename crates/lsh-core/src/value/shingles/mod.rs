//! Turns a text into the set of its *shingles*: its runs of a few words or characters.
//!
//! The text is first brought to a canonical form (`words`), and a shingle's member is the hash of
//! its stretch of that form. Users store and index the results, so they must never change.

#[cfg(test)]
mod tests;
mod words;

use super::set::{self, MEMBERS_PER_CHECK};
use crate::math::cancel;
use crate::{Error, Result};
use std::str::FromStr;
use words::Words;

/// The longest text, in bytes of the server's encoding.
pub const MAX_TEXT_BYTES: usize = 64 << 20;
/// The most units in a shingle.
pub const MAX_SIZE: usize = 256;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Unit {
    Word,
    Char,
}

impl FromStr for Unit {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match name {
            _ if name.eq_ignore_ascii_case("word") => Ok(Self::Word),
            _ if name.eq_ignore_ascii_case("char") => Ok(Self::Char),
            _ => Err(Error::Parameter(format!("unknown unit \"{name:.64}\": use word or char"))),
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Shingler {
    size: usize,
    unit: Unit,
    /// Whether case, punctuation and composed forms count.
    verbatim: bool,
}

impl Shingler {
    pub fn new(size: i32, unit: Unit, verbatim: bool) -> Result<Self> {
        match usize::try_from(size) {
            Ok(size @ 1..=MAX_SIZE) => Ok(Self { size, unit, verbatim }),
            _ => {
                Err(Error::Parameter(format!("size must be between 1 and {MAX_SIZE}, not {size}")))
            }
        }
    }

    /// A text shorter than one shingle is one shingle, so the set is never empty.
    pub fn shingles(self, text: &str) -> Result<Vec<i64>> {
        let Words { text, mut starts, .. } = Words::of(text, self.verbatim)?;
        if self.unit == Unit::Char {
            starts.clear();
            starts.try_reserve_exact(text.len() + 1)?;
            let is_first = |at: &u32| text[*at as usize] & 0xc0 != 0x80;
            starts.extend((0..text.len() as u32).filter(is_first));
        }
        if starts.len() <= self.size {
            return Ok(vec![set::member_of(&text)]);
        }
        starts.push(text.len() as u32);
        let mut members = Vec::new();
        members.try_reserve_exact(starts.len() - self.size)?;
        for (first, (start, end)) in starts.iter().zip(&starts[self.size..]).enumerate() {
            let shingle = &text[*start as usize..*end as usize];
            if first.is_multiple_of(MEMBERS_PER_CHECK) || shingle.len() > MEMBERS_PER_CHECK {
                cancel::check();
            }
            members.push(set::member_of(match (self.unit, shingle) {
                (Unit::Word, [words @ .., b' ']) => words,
                _ => shingle,
            }));
        }
        Ok(set::to_set(members))
    }
}
