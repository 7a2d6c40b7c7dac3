use super::*;
use crate::math::random::Random;

fn vector(text: &str) -> Result<Vec<f32>> {
    parse_vector(text.as_bytes())
}

fn digits(text: &str) -> Result<String> {
    let mut digits = Vec::new();
    format_bits(parse_bits(text.as_bytes())?.as_bits(), &mut digits);
    Ok(String::from_utf8(digits).unwrap())
}

#[test]
fn vectors_are_read_as_people_bring_them() {
    for text in [
        "[1,-2.5,300]",
        "{1,-2.5,300}",
        "{\"1\",\"-2.5\",\"300\"}",
        "[  1.   -2.5 300. ]",
        "[ 1.0e+00 -2.5e+00\n  3.0e+02]",
        "[\r\n\t1,\r\n\t-2.5 ,\r\n\t3E2\r\n]\r\n",
        "\u{feff} [+1,\u{a0}\u{2212}2.5, .3e3]\u{200b}",
        "[1; -2.5; 300]",
        "array([  1. ,  -2.5, 300. ], dtype=float32)",
        "array([1, -2.5,\n       300])",
        "tensor([1.0000, -2.5000, 300.0000], device='cuda:0')",
        "[np.float32(1.0), np.float64(-2.5), np.float16(300.0)]",
        "[np.int64(1), -2.5, np.uint16(300)]",
        "[1,-2.5,300,]",
        "[\n  1,\n  -2.5,\n  300,\n]",
        "(1, -2.5, 300)",
        "(1, -2.5, 300,)",
        "c(1L, -2.5,\n3e+02)",
    ] {
        assert_eq!(vector(text), Ok(vec![1.0, -2.5, 300.0]), "{text}");
    }
}

#[test]
fn errors_name_their_cause() {
    for (text, cause) in [
        ("[1. 2. ... 8. 9.]", "left out"),
        ("[1, 2, ..., 9]", "left out"),
        ("[1,2 ... 9]", "left out"),
        ("[1, \u{2026}, 9]", "left out"),
        ("[1,5;2,5]", "decimal comma"),
        ("[1;2,5]", "decimal comma"),
        ("[1,5 2,5]", "decimal comma"),
        ("[[1,2],[3,4]]", "nested"),
        ("[1,NaN]", "NaN is not allowed"),
        ("[-Infinity]", "infinity is not allowed"),
        ("[ 1. inf]", "infinity is not allowed"),
        ("{1,NULL}", "element 2 is null"),
        ("[3.5e38]", "out of range"),
        ("[1e99999999999999999999]", "out of range"),
        ("[ ]", "at least 1"),
        ("", "expected \"[\""),
        ("1,2", "expected \"[\""),
        ("[1,2", "the end of the text"),
        ("[1,2}", "after element 2"),
        ("[1,,2]", "as element 2"),
        ("[1,2,,]", "as element 3"),
        ("[,]", "as element 1"),
        ("[1 2,]", "decimal comma"),
        ("(1,2]", "after element 2"),
        ("((1,2),(3,4))", "nested"),
        ("c()", "at least 1"),
        ("c(1:3)", "after element 1"),
        ("[np.bool(1)]", "as element 1"),
        ("[1-2]", "after element 1"),
        ("[1.2.3]", "after element 1"),
        ("[1e]", "as element 1"),
        ("[0x10]", "after element 1"),
        ("[1] [2]", "follows the closing bracket"),
        ("array([1], [2])", "expected \")\""),
    ] {
        let message = vector(text).expect_err(text).to_string();
        assert!(message.contains(cause), "{text}: {message}");
    }
}

#[test]
fn sizes_stop_at_the_limits() {
    let ones = |count| format!("[{}]", vec!["1"; count].join(","));
    assert_eq!(vector(&ones(MAX_DIMS)).unwrap().len(), MAX_DIMS);
    assert!(matches!(vector(&ones(MAX_DIMS + 1)), Err(Error::Limit(_))));
    assert_eq!(digits(&format!("x{}", "f".repeat(MAX_BITS / 4))).unwrap().len(), MAX_BITS);
    assert!(matches!(digits(&"1".repeat(MAX_BITS + 1)), Err(Error::Limit(_))));
}

#[test]
fn bit_strings_are_binary_or_hex() {
    for text in [
        "110111100001",
        "xDE1",
        "Xde1",
        "0xDe1",
        "0XDE1",
        "de1",
        " DE1 ",
        "\\xde1",
        "\u{feff} xde1\r\n",
    ] {
        assert_eq!(digits(text).as_deref(), Ok("110111100001"), "{text}");
    }
    for (text, cause) in [
        ("b101", "no prefix"),
        ("8f37z", "hex digit"),
        ("0123", "no prefix"),
        ("0b11", "no prefix"),
        ("xfg", "hex digit"),
        ("01 01", "binary digit"),
        ("0x", "at least 1"),
        ("", "at least 1"),
    ] {
        let message = digits(text).expect_err(text).to_string();
        assert!(message.contains(cause), "{text}: {message}");
    }
}

/// Both where digits are taken eight at a time, and near the end of the text.
fn assert_rounds_as_std(number: &str) {
    let expected: f32 = number.parse().unwrap();
    for tail in ["", ",        "] {
        let text = format!("{number}{tail}");
        let (found, rest) = number::parse(text.as_bytes()).expect(number);
        assert_eq!((found.to_bits(), rest), (expected.to_bits(), tail.as_bytes()), "{number}");
    }
}

#[test]
fn numbers_round_to_the_nearest_float() {
    let mut random = Random::new(1, "text");
    for _ in 0..100_000 {
        let float = f32::from_bits(random.bits() as u32);
        if !float.next_up().is_finite() || !float.is_finite() {
            continue;
        }
        let tie = (f64::from(float) + f64::from(float.next_up())) / 2.0;
        let places = random.below(24);
        for number in
            [format!("{float}"), format!("{float:e}"), format!("{tie:.places$e}"), format!("{tie}")]
        {
            assert_rounds_as_std(&number);
        }
    }
    for number in [
        "-0",
        "0e999",
        "1e-46",
        "7.1e-46",
        "16777217",
        "18446744073709551616",
        "0.000000000000000000000018446744073709551616",
        "3.4028235677973366e38",
        "3.4028235677973367e38",
        "1.1754942807573643e-38",
    ] {
        assert_rounds_as_std(number);
    }
}

/// Makes a few random cuts, changes and insertions.
fn mutate(random: &mut Random, seed: &[u8]) -> Vec<u8> {
    const PIECES: &[u8] = b"0123456789.,;eE+- \n[]{}()\"'x\\\0\xc2\xa0\xff";
    let mut bytes = seed.to_vec();
    for _ in 0..=random.below(4) {
        let at = random.below(bytes.len() + 1);
        let end = (at + random.below(3)).min(bytes.len());
        let piece = if random.below(8) == 0 {
            random.bits() as u8
        } else {
            PIECES[random.below(PIECES.len())]
        };
        let copies = [0, 1, 1, 1, 2, 9, 25][random.below(7)];
        bytes.splice(at..end, vec![piece; copies]);
    }
    bytes
}

#[test]
fn fuzzed_vector_text_is_refused_or_read_as_a_plain_parser_reads_it() {
    let seeds = [
        "[1.5,-0.0123456789,3e-7]",
        "{12, 345.678 ,9}",
        "[ 1.  -2.5e+01 0.3]",
        "array([1.,2.], dtype=f)",
        "c(1L, 2.5,)",
        "(np.int64(7), np.float32(0.5))",
    ];
    let mut random = Random::new(2, "text");
    let mut compared = 0;
    for turn in 0..600_000 {
        let text = mutate(&mut random, seeds[turn % seeds.len()].as_bytes());
        match (parse_vector(&text), text.strip_prefix(b"[")) {
            (Ok(coords), Some(inside)) if inside.is_ascii() => {
                let words = std::str::from_utf8(inside)
                    .unwrap()
                    .split(|c: char| c.is_whitespace() || ",;]\"'".contains(c));
                let plain: Vec<f32> =
                    words.filter(|w| !w.is_empty()).map(|w| w.parse().unwrap()).collect();
                assert_eq!(coords, plain, "{}", text.escape_ascii());
                compared += 1;
            }
            (Ok(coords), _) => assert_eq!(check_finite(&coords), Ok(())),
            (Err(error), _) => assert!(error.to_string().bytes().all(|b| matches!(b, b' '..=b'~'))),
        }
    }
    assert!(compared > 10_000);
}

#[test]
fn fuzzed_bit_text_is_refused_or_survives_a_round_trip() {
    let mut random = Random::new(3, "text");
    for turn in 0..100_000 {
        let text = mutate(&mut random, [&b"0110100111"[..], b"0xDEADbeef1", b"8f37ac"][turn % 3]);
        // Whatever is read, and not as binary, is read as the function for hex reads it.
        let is_binary = trim(&text).iter().all(|digit| b"01".contains(digit));
        assert!(is_binary || parse_bits(&text).is_err() || parse_bits(&text) == parse_hex(&text));
        if let Ok(bits) = parse_bits(&text) {
            let mut digits = Vec::new();
            format_bits(bits.as_bits(), &mut digits);
            assert_eq!(parse_bits(&digits), Ok(bits));
        }
    }
}

#[test]
fn fuzzed_messages_are_refused_or_valid() {
    let (mut vector, mut bits) = (Vec::new(), Vec::new());
    wire::write_vector(&[1.0, -2.0], &mut vector);
    wire::write_bits(parse_bits(b"1000000011").unwrap().as_bits(), &mut bits);
    assert_eq!(vector, [0, 2, 0, 0, 0x3f, 0x80, 0, 0, 0xc0, 0, 0, 0]);
    assert_eq!(bits, [0, 0, 0, 10, 0x80, 0xc0]);

    let mut random = Random::new(4, "text");
    for _ in 0..100_000 {
        let message = mutate(&mut random, &vector);
        if let Ok(coords) = wire::read_vector(&message) {
            let mut again = Vec::new();
            wire::write_vector(&coords, &mut again);
            assert_eq!((again, check_finite(&coords)), (message, Ok(())));
        }
        if let Ok(read) = wire::read_bits(&mutate(&mut random, &bits)) {
            let padded = crate::Bits::from_bytes(&read.bytes);
            assert_eq!(read.bytes.len(), read.len.div_ceil(8));
            assert!((read.len..padded.len).all(|spare| !padded.get(spare)));
        }
    }
}
