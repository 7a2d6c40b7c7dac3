//! The canonical form of a text: its words, in lower case and normalised.
//!
//! One space parts two words. In a script that is written without spaces, each character is a word,
//! and no space stands beside it.
//!
//! All knowledge of Unicode comes from crates of fixed versions, and none from the standard
//! library, whose tables follow the compiler.

use crate::Result;
use crate::math::cancel;
use crate::value::set::{self, MEMBERS_PER_CHECK};
use caseless::Caseless;
use unicode_normalization::UnicodeNormalization;
use unicode_properties::{GeneralCategory, GeneralCategoryGroup, UnicodeGeneralCategory};
use unicode_script::{Script, UnicodeScript};

// Newer tables would change the shingles of texts that hold newly assigned characters.
const _: () = assert!(
    matches!(unicode_normalization::UNICODE_VERSION, (18, 0, 0))
        && matches!(unicode_properties::UNICODE_VERSION, (18, 0, 0))
        && matches!(unicode_script::UNICODE_VERSION, (18, 0, 0))
        && matches!(caseless::UNICODE_VERSION, (16, 0, 0))
);

const UNSPACED: [Script; 14] = [
    Script::Han,
    Script::Hiragana,
    Script::Katakana,
    Script::Bopomofo,
    Script::Yi,
    Script::Thai,
    Script::Lao,
    Script::Khmer,
    Script::Myanmar,
    Script::Tai_Le,
    Script::Tai_Tham,
    Script::New_Tai_Lue,
    Script::Javanese,
    Script::Balinese,
];
const ZERO_WIDTH_SPACE: char = '\u{200b}';

/// What a character does to the words around it.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    /// It is part of a word.
    Letter,
    /// It is a word by itself.
    Alone,
    /// It belongs to the character before it.
    Mark,
    Separator,
}

fn role(c: char, verbatim: bool) -> Role {
    use GeneralCategoryGroup as Group;
    match c.general_category_group() {
        Group::Mark => Role::Mark,
        Group::Letter if UNSPACED.contains(&c.script()) => Role::Alone,
        Group::Letter | Group::Number => Role::Letter,
        Group::Separator => Role::Separator,
        _ => match c.general_category() {
            GeneralCategory::Control => Role::Separator,
            // Emoji, and what these tables do not know.
            GeneralCategory::OtherSymbol
            | GeneralCategory::PrivateUse
            | GeneralCategory::Unassigned => Role::Alone,
            _ if verbatim => Role::Letter,
            _ => Role::Separator,
        },
    }
}

/// Soft hyphens, joiners, marks of direction and variation selectors change only how a text looks.
fn is_invisible(c: char) -> bool {
    matches!(c, '\u{fe00}'..='\u{fe0f}' | '\u{e0100}'..='\u{e01ef}')
        || c != ZERO_WIDTH_SPACE && c.general_category() == GeneralCategory::Format
}

/// For each ASCII byte, the letter that it becomes, or 0 for a separator.
const fn ascii_letters(verbatim: bool) -> [u8; 128] {
    let (mut letters, mut byte) = ([0; 128], 0u8);
    while byte < 128 {
        if verbatim && byte.is_ascii_graphic() {
            letters[byte as usize] = byte;
        } else if byte.is_ascii_alphanumeric() {
            letters[byte as usize] = byte.to_ascii_lowercase();
        }
        byte += 1;
    }
    letters
}

static ASCII_LETTERS: [[u8; 128]; 2] = [ascii_letters(false), ascii_letters(true)];

pub struct Words {
    /// UTF-8.
    pub text: Vec<u8>,
    /// Where each word starts.
    pub starts: Vec<u32>,
    /// Whether the last word is one of letters, and whether a separator has come since.
    is_spaced: bool,
    has_ended: bool,
}

impl Words {
    pub fn of(mut text: &str, verbatim: bool) -> Result<Self> {
        let mut words =
            Self { text: Vec::new(), starts: Vec::new(), is_spaced: false, has_ended: true };
        words.text.try_reserve(text.len())?;
        words.starts.try_reserve(text.len() / 5)?;
        while !text.is_empty() {
            // An ASCII character may compose with what follows it, but never with what precedes.
            let other = text.bytes().position(|byte| !byte.is_ascii());
            let (ascii, rest) = text.split_at(other.map_or(text.len(), |at| at.saturating_sub(1)));
            for bytes in ascii.as_bytes().chunks(MEMBERS_PER_CHECK) {
                words.pause()?;
                words.add_ascii(bytes, &ASCII_LETTERS[usize::from(verbatim)]);
            }
            let end = rest.bytes().skip(1).position(|byte| byte.is_ascii());
            let (run, rest) = rest.split_at(end.map_or(rest.len(), |at| at + 1));
            let chars = run.chars().inspect(|_| cancel::check());
            if verbatim {
                words.add_chars(chars, true)?;
            } else {
                let visible = chars.filter(|c| !is_invisible(*c));
                words.add_chars(visible.nfkd().default_case_fold().nfkc(), false)?;
            }
            text = rest;
        }
        set::check_size(words.text.len()).map(|()| words)
    }

    /// Normalising can make a text 11 times as long, so its size is checked as it grows.
    fn pause(&self) -> Result<()> {
        cancel::check();
        set::check_size(self.text.len())
    }

    fn add_ascii(&mut self, bytes: &[u8], letters: &[u8; 128]) {
        for byte in bytes {
            match letters[usize::from(byte & 0x7f)] {
                0 => self.has_ended = true,
                letter => {
                    self.go_on_with_letters();
                    self.text.push(letter);
                }
            }
        }
    }

    fn add_chars(&mut self, chars: impl Iterator<Item = char>, verbatim: bool) -> Result<()> {
        for c in chars {
            self.pause()?;
            match role(c, verbatim) {
                Role::Mark if !self.has_ended => {}
                // A spacing accent, such as ´ for an apostrophe, normalises to a space and a mark.
                Role::Mark if !verbatim => continue,
                Role::Letter | Role::Mark => self.go_on_with_letters(),
                Role::Alone => self.start_word(false),
                Role::Separator => {
                    self.has_ended = true;
                    continue;
                }
            }
            self.text.extend_from_slice(c.encode_utf8(&mut [0; 4]).as_bytes());
        }
        Ok(())
    }

    #[inline(always)]
    fn go_on_with_letters(&mut self) {
        if self.has_ended || !self.is_spaced {
            self.start_word(true);
        }
    }

    #[inline(always)]
    fn start_word(&mut self, is_spaced: bool) {
        if is_spaced && self.is_spaced {
            self.text.push(b' ');
        }
        self.starts.push(self.text.len() as u32);
        (self.is_spaced, self.has_ended) = (is_spaced, false);
    }
}
