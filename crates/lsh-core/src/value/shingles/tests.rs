use super::*;
use crate::math::random::Random;
use unicode_normalization::UnicodeNormalization;

fn canonical(text: &str, verbatim: bool) -> String {
    String::from_utf8(Words::of(text, verbatim).unwrap().text).unwrap()
}

/// Random text of characters that each rule treats in its own way, and of any others.
fn random_text(random: &mut Random) -> String {
    let awkward: Vec<char> =
        "aZ9 \n.'<éÉßİΣςﷺ中か\u{3099}ก่한\u{1100}\u{1161}\u{301}\u{323}\u{338}´\
                              \u{ad}\u{200b}\u{fe0f}😀\0"
            .chars()
            .collect();
    let len = random.below(24);
    let draw = |_| match random.below(4) {
        0 => char::from_u32(random.below(0x2_0000) as u32),
        _ => Some(awkward[random.below(awkward.len())]),
    };
    (0..len).filter_map(draw).collect()
}

#[test]
fn any_text_has_shingles_that_its_composed_forms_share() {
    let mut random = Random::new(1, "test");
    for _ in 0..30_000 {
        let text = random_text(&mut random);
        let (size, unit) = (1 + random.below(4) as i32, [Unit::Word, Unit::Char][random.below(2)]);
        let of = |text: &str, verbatim| {
            Shingler::new(size, unit, verbatim).unwrap().shingles(text).unwrap()
        };
        for members in [of(&text, false), of(&text, true)] {
            assert!(set::is_set(&members) && !members.is_empty(), "{text:?}");
        }
        assert_eq!(of(&text.nfc().collect::<String>(), false), of(&text, false), "{text:?}");
        assert_eq!(of(&text.nfd().collect::<String>(), false), of(&text, false), "{text:?}");
        assert_eq!(of(&format!(" ({text} ). "), false), of(&text, false), "{text:?}");
    }
}

#[test]
fn the_canonical_form_is_as_documented() {
    assert_eq!(canonical("  Hello,\tWORLD—Straße! ", false), "hello world strasse");
    assert_eq!(canonical("co\u{ad}operate ﬁne Ｗide", false), "cooperate fine wide");
    assert_eq!(canonical("你好， 世界 and 😀 more", false), "你好世界and😀more");
    assert_eq!(canonical("  Hello,\tWORLD! ", true), "Hello, WORLD!");
}

#[test]
fn a_set_is_read_back_or_refused() {
    let mut random = Random::new(2, "test");
    for _ in 0..30_000 {
        let members = (0..random.below(5)).map(|_| random.bits() as i64 >> random.below(64));
        let members = set::to_set(members.collect());
        let (mut text, mut message) = (Vec::new(), Vec::new());
        set::format(&members, &mut text);
        set::write(&members, &mut message);
        assert_eq!(set::parse(&text).as_ref(), Ok(&members));
        assert_eq!(set::read(&message).as_ref(), Ok(&members));
        let at = random.below(text.len());
        text[at] = b"{},- 9\xff"[random.below(7)];
        message.truncate(random.below(message.len() + 1));
        for read in [set::parse(&text), set::read(&message)] {
            assert!(read.map_or(true, |members| set::is_set(&members)));
        }
    }
}
