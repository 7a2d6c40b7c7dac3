//! Reads a decimal number as the nearest `f32`.
//!
//! An unprepared query spends much of its time here, so digits are taken eight at a time.
//! `fast-float2` takes 1.3 to 1.5 times as long over the coordinates of an embedding.

/// Ten to the powers from `-MOST_NEGATIVE` up, each within 32 `f64` roundings.
const POWERS: [f64; 96] = {
    let mut powers = [1.0; 96];
    let mut i = MOST_NEGATIVE as usize;
    while i + 1 < powers.len() {
        powers[i + 1] = powers[i] * 10.0;
        i += 1;
    }
    let (mut i, mut divisor) = (MOST_NEGATIVE as usize, 1.0);
    while i > 0 {
        divisor *= 10.0;
        powers[i - 1] = 1.0 / divisor;
        i -= 1;
    }
    powers
};
const MOST_NEGATIVE: i64 = 52;
const WHOLE_POWERS: [u64; 8] = [1, 10, 100, 1_000, 10_000, 100_000, 1_000_000, 10_000_000];

/// The number at the start of `text`, and what follows it. Too large a number is infinite.
#[inline(always)]
pub fn parse(text: &[u8]) -> Option<(f32, &[u8])> {
    let first = *text.first()?;
    let negative = first == b'-';
    let unsigned = &text[usize::from(negative | (first == b'+'))..];

    let (mut mantissa, mut rest) = (0, unsigned);
    take_few_digits(&mut rest, &mut mantissa);
    let mut digits = unsigned.len() - rest.len();
    let mut exponent = 0;
    if let [b'.', fraction @ ..] = rest {
        rest = fraction;
        take_digits(&mut rest, &mut mantissa);
        digits += fraction.len() - rest.len();
        exponent = rest.len() as i64 - fraction.len() as i64;
    }
    if digits == 0 {
        return None;
    }
    if let [b'e' | b'E', after @ ..] = rest {
        let (power, after) = parse_exponent(after)?;
        (exponent, rest) = (exponent + power, after);
    }

    let spelled = &unsigned[..unsigned.len() - rest.len()];
    let exact = digits <= 19 || digits - leading_zeros(spelled) <= 19;
    let size = match scale(mantissa, exponent) {
        Some(size) if exact => size,
        _ => parse_slowly(spelled)?,
    };
    Some((f32::from_bits(size.to_bits() | u32::from(negative) << 31), rest))
}

/// `mantissa` × 10^`exponent`, unless the error of `f64` arithmetic could change its rounding.
#[inline(always)]
fn scale(mantissa: u64, exponent: i64) -> Option<f32> {
    const DROPPED_BITS: u32 = f64::MANTISSA_DIGITS - f32::MANTISSA_DIGITS;
    const MARGIN: u64 = 128;
    let wide = mantissa as f64 * POWERS.get((exponent + MOST_NEGATIVE) as usize)?;
    let dropped = wide.to_bits() % (1 << DROPPED_BITS);
    let clear_of_a_tie = dropped.abs_diff(1 << (DROPPED_BITS - 1)) > MARGIN;
    let normal = (wide >= f64::from(f32::MIN_POSITIVE)) | (mantissa == 0);
    (clear_of_a_tie & normal).then_some(wide as f32)
}

#[cold]
fn parse_slowly(spelled: &[u8]) -> Option<f32> {
    std::str::from_utf8(spelled).ok()?.parse().ok()
}

fn leading_zeros(spelled: &[u8]) -> usize {
    spelled.iter().filter(|&&byte| byte != b'.').take_while(|&&byte| byte == b'0').count()
}

fn parse_exponent(text: &[u8]) -> Option<(i64, &[u8])> {
    let (sign, unsigned) = match text {
        [b'-', rest @ ..] => (-1, rest),
        [b'+', rest @ ..] => (1, rest),
        _ => (1, text),
    };
    let (digits, rest) =
        unsigned.split_at(unsigned.iter().take_while(|b| b.is_ascii_digit()).count());
    // The cap is beyond anything that a run of zeros in the mantissa could make up for.
    let power = digits.iter().fold(0, |n, digit| (n * 10 + i64::from(digit - b'0')).min(1 << 40));
    (!digits.is_empty()).then_some((sign * power, rest))
}

/// Appends digits to `value`, which wraps.
#[inline(always)]
fn take_few_digits(text: &mut &[u8], value: &mut u64) {
    while let [digit @ b'0'..=b'9', rest @ ..] = *text {
        *value = value.wrapping_mul(10).wrapping_add(u64::from(digit - b'0'));
        *text = rest;
    }
}

/// As [`take_few_digits`], with no branch on each digit.
#[inline(always)]
fn take_digits(text: &mut &[u8], value: &mut u64) {
    const EACH: u64 = 0x0101_0101_0101_0101;
    while let Some((chunk, rest)) = text.split_first_chunk() {
        let word = u64::from_le_bytes(*chunk) ^ (EACH * u64::from(b'0'));
        // The top bit of each byte above 9. A carry spoils only the bytes after the first such.
        let others = (word | word.wrapping_add(EACH * 0x76)) & (EACH * 0x80);
        if others == 0 {
            *value = value.wrapping_mul(100_000_000).wrapping_add(eight_digits(word));
            *text = rest;
            continue;
        }
        let count = others.trailing_zeros() as usize / 8;
        let padded = word << 8 << (56 - 8 * count);
        *value = value.wrapping_mul(WHOLE_POWERS[count]).wrapping_add(eight_digits(padded));
        *text = &text[count..];
        return;
    }
    take_few_digits(text, value);
}

/// The number with one digit in each byte of `word`, the first in the lowest.
#[inline(always)]
fn eight_digits(word: u64) -> u64 {
    let pairs = (word.wrapping_mul(10 << 8 | 1) >> 8) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_ffff_0000_ffff;
    fours.wrapping_mul(10_000 << 32 | 1) >> 32
}
