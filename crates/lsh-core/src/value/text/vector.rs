//! Reads a vector as JSON, PostgreSQL, Python, NumPy, PyTorch or R prints it.

use super::pasted::{excerpt, skip_space, trim};
use super::{check_dims, not_finite, number};
use crate::value::point::MAX_DIMS;
use crate::{Error, Result};

/// Reads 1 to [`MAX_DIMS`] finite numbers in `[]`, `{}`, `()` or `c()`.
///
/// They are parted by commas, by semicolons or by space, but by only one of these: in a mix, a
/// comma may be a decimal comma. One comma may follow the last number.
pub fn parse_vector(text: &[u8]) -> Result<Vec<f32>> {
    let (list, in_call) = open_call(trim(text));
    let (close, mut rest) = match list {
        [b'[', rest @ ..] => (b']', skip_space(rest)),
        [b'{', rest @ ..] => (b'}', skip_space(rest)),
        [b'(', rest @ ..] | [b'c', b'(', rest @ ..] => (b')', skip_space(rest)),
        _ => return Err(invalid(format!("expected \"[\" or \"{{\", found {}", excerpt(list)))),
    };
    if rest.first() == Some(&close) {
        check_dims(0)?;
    }

    let mut coords = Vec::with_capacity((rest.len() / 2 + 1).min(MAX_DIMS));
    let mut separator = None;
    loop {
        let (coord, mut after) = match number::parse(rest) {
            Some(found) => found,
            None if separator == Some(b',') && rest.first() == Some(&close) => {
                return finish(&rest[1..], in_call).map(|()| coords);
            }
            None => dressed_number(rest).ok_or_else(|| not_a_number(rest, coords.len()))?,
        };
        if coord.is_infinite() {
            return Err(out_of_range(&rest[..rest.len() - after.len()]));
        }
        if coords.len() == MAX_DIMS {
            check_dims(MAX_DIMS + 1)?;
        }
        coords.push(coord);
        // R writes an integer as `1L`.
        if let (b')', [b'L', tail @ ..]) = (close, after) {
            after = tail;
        }

        let next = if after.first() == Some(&b',') { after } else { skip_space(after) };
        let found;
        (found, rest) = match next {
            [mark @ (b',' | b';'), tail @ ..] => (*mark, skip_space(tail)),
            [mark, tail @ ..] if *mark == close => return finish(tail, in_call).map(|()| coords),
            [_, ..] if next.len() < after.len() => (b' ', next),
            _ => return Err(no_separator(next, close, coords.len())),
        };
        let first = *separator.get_or_insert(found);
        if first != found {
            return Err(mixed_separators([first, found], rest));
        }
    }
}

/// Steps inside `array(` or `tensor(`.
fn open_call(text: &[u8]) -> (&[u8], bool) {
    let inside = text.strip_prefix(b"array(").or_else(|| text.strip_prefix(b"tensor("));
    (inside.map_or(text, skip_space), inside.is_some())
}

/// Checks what follows the closing bracket: nothing, or a call's `, dtype=float32)`.
fn finish(tail: &[u8], in_call: bool) -> Result<()> {
    match (skip_space(tail), in_call) {
        ([], false) | ([b')'], true) => Ok(()),
        ([b',', named @ .., b')'], true) if named.contains(&b'=') && !named.contains(&b'[') => {
            Ok(())
        }
        (tail, true) => Err(invalid(format!("expected \")\", found {}", excerpt(tail)))),
        (tail, false) => Err(invalid(format!("{} follows the closing bracket", excerpt(tail)))),
    }
}

/// A number in quotes, after a typeset minus sign, or as a NumPy scalar such as `np.int64(1)`.
#[cold]
fn dressed_number(text: &[u8]) -> Option<(f32, &[u8])> {
    const SCALARS: [&str; 11] = [
        "float16", "float32", "float64", "int8", "int16", "int32", "int64", "uint8", "uint16",
        "uint32", "uint64",
    ];
    if let Some(size @ [b'0'..=b'9' | b'.', ..]) = text.strip_prefix("\u{2212}".as_bytes()) {
        return number::parse(size).map(|(size, rest)| (-size, rest));
    }
    let (inside, close) = match text {
        [quote @ (b'"' | b'\''), inside @ ..] => (inside, *quote),
        _ => {
            let call = text.strip_prefix(b"np.")?;
            let inside = |name: &&str| call.strip_prefix(name.as_bytes())?.strip_prefix(b"(");
            (SCALARS.iter().find_map(inside)?, b')')
        }
    };
    let (coord, rest) = number::parse(inside)?;
    Some((coord, rest.strip_prefix(&[close])?))
}

#[cold]
fn invalid(cause: impl AsRef<str>) -> Error {
    Error::Text(format!("invalid vector: {}", cause.as_ref()))
}

fn starts_with_ellipsis(text: &[u8]) -> bool {
    text.starts_with(b"..") || text.starts_with("\u{2026}".as_bytes())
}

fn shortened() -> Error {
    invalid(
        "\"...\" stands for numbers that were left out, as NumPy does in printing a long array; \
         write it with tolist()",
    )
}

#[cold]
fn not_a_number(text: &[u8], read: usize) -> Error {
    let unsigned = text.strip_prefix(b"-").or_else(|| text.strip_prefix(b"+")).unwrap_or(text);
    let letters = unsigned.iter().take(16).take_while(|byte| byte.is_ascii_alphabetic()).count();
    match unsigned[..letters].to_ascii_lowercase().as_slice() {
        b"nan" => not_finite(true),
        b"inf" | b"infinity" => not_finite(false),
        b"null" | b"none" => invalid(format!("element {} is null", read + 1)),
        _ if starts_with_ellipsis(text) => shortened(),
        _ if matches!(text, [b'[' | b'{' | b'(', ..]) => {
            invalid("it is nested; give one flat list")
        }
        _ => invalid(format!("expected a number as element {}, found {}", read + 1, excerpt(text))),
    }
}

#[cold]
fn no_separator(text: &[u8], close: u8, read: usize) -> Error {
    if starts_with_ellipsis(text) {
        return shortened();
    }
    let (close, found) = (char::from(close), excerpt(text));
    invalid(format!("expected \",\" or \"{close}\" after element {read}, found {found}"))
}

#[cold]
fn mixed_separators(mut both: [u8; 2], rest: &[u8]) -> Error {
    both.sort_unstable();
    match &both {
        _ if starts_with_ellipsis(rest) => shortened(),
        b",;" => invalid("a comma between semicolons may be a decimal comma; write 1.5, not 1,5"),
        b" ," => invalid(
            "both commas and spaces part the numbers, so a comma is missing or is a decimal comma",
        ),
        _ => invalid("both semicolons and spaces part the numbers; use commas"),
    }
}

#[cold]
fn out_of_range(spelled: &[u8]) -> Error {
    Error::Overflow(format!("{} is out of range for a vector of float32", excerpt(spelled)))
}
