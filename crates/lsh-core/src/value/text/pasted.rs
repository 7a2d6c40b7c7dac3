//! What the parsers share: space as people paste it, and quoting input in an error.

/// In UTF-8: a byte-order mark, and the no-break, narrow, thin and zero-width spaces.
const WIDE_SPACES: [&str; 5] = ["\u{feff}", "\u{a0}", "\u{202f}", "\u{2009}", "\u{200b}"];

#[inline]
fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t'..=b'\r')
}

#[inline]
pub fn skip_space(mut text: &[u8]) -> &[u8] {
    loop {
        text = match text {
            [byte, rest @ ..] if is_space(*byte) => rest,
            [0x80..=0xff, ..] => {
                match WIDE_SPACES.iter().find_map(|s| text.strip_prefix(s.as_bytes())) {
                    Some(rest) => rest,
                    None => return text,
                }
            }
            _ => return text,
        }
    }
}

/// The text without the space at either end.
pub fn trim(text: &[u8]) -> &[u8] {
    let mut text = skip_space(text);
    loop {
        text = match text {
            [rest @ .., byte] if is_space(*byte) => rest,
            _ => match WIDE_SPACES.iter().find_map(|s| text.strip_suffix(s.as_bytes())) {
                Some(rest) => rest,
                None => return text,
            },
        }
    }
}

/// The start of `text` for a message, in ASCII so that it is valid in every encoding.
pub fn excerpt(text: &[u8]) -> String {
    const SHOWN: usize = 20;
    match text.len() {
        0 => "the end of the text".into(),
        1..=SHOWN => format!("\"{}\"", text.escape_ascii()),
        _ => format!("\"{}\" and more", text[..SHOWN].escape_ascii()),
    }
}
