//! Sets. A set is a slice of 64-bit *members*, in rising order and without repeats.
//!
//! An integer is its own member, and a string's member is its hash.

use crate::math::cancel;
use crate::math::random::mix;
use crate::{Error, Result};
use xxhash_rust::xxh3::xxh3_64;

/// The most members that a set may be made from, counting repeats.
pub const MAX_MEMBERS: usize = 100_000_000;
/// Members that are worked on between two checks for cancellation.
pub const MEMBERS_PER_CHECK: usize = 1 << 16;

pub fn check_size(members: usize) -> Result<()> {
    if members <= MAX_MEMBERS {
        return Ok(());
    }
    Err(Error::Limit(format!("a set cannot have more than {MAX_MEMBERS} elements")))
}

/// The member that stands for UTF-8 text. Stored shingles, signatures and indexes pin it.
#[inline]
pub fn member_of(text: &[u8]) -> i64 {
    xxh3_64(text) as i64
}

#[inline]
pub fn is_set(members: &[i64]) -> bool {
    members.is_sorted_by(|a, b| a < b)
}

/// Sorts the members, and drops repeats.
pub fn to_set(mut members: Vec<i64>) -> Vec<i64> {
    sort(&mut members);
    members.dedup();
    members
}

fn sort(members: &mut [i64]) {
    if members.len() <= 16 * MEMBERS_PER_CHECK {
        return members.sort_unstable();
    }
    cancel::check();
    let (low, _, high) = members.select_nth_unstable(members.len() / 2);
    sort(low);
    sort(high);
}

/// Writes a *parity fold*: each member flips one bit. The folds of two sets differ in no more bits
/// than there are members in just one of them. Stored indexes pin it.
pub fn fold(members: &[i64], salt: u64, words: &mut [u32]) {
    debug_assert!(words.len().is_power_of_two());
    words.fill(0);
    for member in members {
        let bit = mix(*member as u64 ^ salt) as usize;
        words[(bit / 32) & (words.len() - 1)] ^= 1 << (bit % 32);
    }
}

/// Appends the members as `{1,2,3}`.
pub fn format(members: &[i64], text: &mut Vec<u8>) {
    text.push(b'{');
    for (index, member) in members.iter().enumerate() {
        cancel::check();
        text.extend((index > 0).then_some(b','));
        text.extend(member.to_string().bytes());
    }
    text.push(b'}');
}

/// Reads what [`format`] writes, in any order.
pub fn parse(text: &[u8]) -> Result<Vec<i64>> {
    let invalid = || Error::Text("invalid set: write integers in braces, as in {1,2,3}".into());
    let inside = text.trim_ascii().strip_prefix(b"{").and_then(|text| text.strip_suffix(b"}"));
    let inside = std::str::from_utf8(inside.ok_or_else(invalid)?).map_err(|_| invalid())?;
    if inside.trim_ascii().is_empty() {
        return Ok(Vec::new());
    }
    check_size(inside.bytes().filter(|byte| *byte == b',').count() + 1)?;
    let member = |number: &str| {
        cancel::check();
        number.trim_ascii().parse().map_err(|_| invalid())
    };
    inside.split(',').map(member).collect::<Result<_>>().map(to_set)
}

/// Appends the members in network byte order.
pub fn write(members: &[i64], message: &mut Vec<u8>) {
    message.extend(members.iter().flat_map(|member| member.to_be_bytes()));
}

/// Reads what [`write`] writes, in any order.
pub fn read(message: &[u8]) -> Result<Vec<i64>> {
    let (members, []) = message.as_chunks() else {
        return Err(Error::Binary("invalid binary set: a member has 8 bytes".into()));
    };
    check_size(members.len())?;
    Ok(to_set(members.iter().map(|member| i64::from_be_bytes(*member)).collect()))
}
