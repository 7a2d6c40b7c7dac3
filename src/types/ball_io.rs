//! The text and binary forms of `lshball`, and balls around untyped text.
//!
//! The text is `<centre,radius>`. A centre that came as untyped digits stays in quotes, so that a
//! ball sent to a shard means there what it means here. A set is `set{1,2}`, or `text{…}` with the
//! hashes of its strings.

use super::ball::{CentreForm, build};
use super::io::{cstring, format_point, write_point};
use super::{Ball, Message, Raw, Value, Varlena};
use crate::error::{OrRaise, fail};
use lsh_core::Point;
use lsh_core::value::set;
use lsh_core::value::text::{parse_bits, parse_vector, trim, wire};
use pgrx::{PgSqlErrorCode as Code, pg_extern};
use std::ffi::CStr;
use std::str::FromStr;

/// The most digits that a `bigint` has.
const BIGINT_DIGITS: usize = 19;

fn number<T: FromStr>(text: &[u8]) -> Option<T> {
    std::str::from_utf8(text).ok()?.parse().ok()
}

/// What comes before the members of a set.
const SET_TAGS: [(CentreForm, &[u8]); 2] =
    [(CentreForm::Set, b"set"), (CentreForm::TextSet, b"text")];

/// A ball around the vector, bit string or set that `centre` spells.
fn around_typed(centre: &[u8], radius: f64) -> Varlena {
    for (form, tag) in SET_TAGS {
        if let Some(members) = centre.strip_prefix(tag) {
            return build(form, Point::Set(&set::parse(members).or_raise()), radius);
        }
    }
    if centre.iter().any(|byte| matches!(byte, b'[' | b'{' | b'(' | b',')) {
        build(CentreForm::Vector, Point::Vector(&parse_vector(centre).or_raise()), radius)
    } else {
        build(CentreForm::Bits, Point::Bits(parse_bits(centre).or_raise().as_bits()), radius)
    }
}

/// `lsh_ball` for a literal or parameter with no type, which may also spell a `bigint`.
#[pg_extern]
fn lsh_ball_text(centre: &[u8], radius: f64) -> Varlena {
    let centre = trim(centre);
    let binary = centre.iter().take(BIGINT_DIGITS + 1).all(|digit| matches!(digit, b'0' | b'1'));
    match number(centre) {
        Some(word) if !binary => {
            build(CentreForm::Integer, Value::from_bigint(word).point(), radius)
        }
        Some(_) if centre.len() <= BIGINT_DIGITS => build(
            CentreForm::BitsOrInteger,
            Point::Bits(parse_bits(centre).or_raise().as_bits()),
            radius,
        ),
        _ => around_typed(centre, radius),
    }
}

fn split(text: &[u8]) -> Option<(&[u8], f64)> {
    let inside = trim(text).strip_prefix(b"<")?.strip_suffix(b">")?;
    let comma = inside.iter().rposition(|byte| *byte == b',')?;
    Some((trim(&inside[..comma]), number(trim(&inside[comma + 1..]))?))
}

#[pg_extern]
fn lshball_in(text: &CStr) -> Varlena {
    match split(text.to_bytes()) {
        Some(([b'"', untyped @ .., b'"'], radius)) => lsh_ball_text(untyped, radius),
        Some((centre, radius)) => around_typed(centre, radius),
        None => fail(
            Code::ERRCODE_INVALID_TEXT_REPRESENTATION,
            "invalid lshball: expected <centre,radius>",
            "Make one with lsh_ball(centre, radius).",
        ),
    }
}

#[pg_extern]
fn lshball_out(ball: Ball) -> Raw {
    let quote: &[u8] = match ball.form {
        CentreForm::Vector | CentreForm::Bits | CentreForm::Set | CentreForm::TextSet => b"",
        CentreForm::BitsOrInteger | CentreForm::Integer => b"\"",
    };
    let mut text = [b"<", quote].concat();
    text.extend(SET_TAGS.iter().filter(|(form, _)| *form == ball.form).flat_map(|(_, tag)| *tag));
    if ball.form == CentreForm::Integer {
        // The sign keeps 101 from being read back as bits.
        text.extend(format!("{:+}", ball.centre().expect_bits().to_number() as i64).bytes());
    } else {
        format_point(ball.centre(), &mut text);
    }
    text.extend(quote);
    text.extend(format!(",{:?}>", ball.radius()).replace(".0>", ">").bytes());
    cstring(&text)
}

#[pg_extern]
fn lshball_recv(message: Message<'_>) -> Varlena {
    let read = || {
        let (header, rest) = message.0.split_first_chunk()?;
        let (radius, centre) = rest.split_first_chunk()?;
        let (form, radius) = (CentreForm::from_header(*header)?, f64::from_be_bytes(*radius));
        let around_bits = |fits: fn(usize) -> bool| {
            let bits = wire::read_bits(centre).or_raise();
            fits(bits.len).then(|| build(form, Point::Bits(bits.as_bits()), radius))
        };
        match form {
            CentreForm::Vector => {
                Some(build(form, Point::Vector(&wire::read_vector(centre).or_raise()), radius))
            }
            CentreForm::Bits => around_bits(|_| true),
            CentreForm::BitsOrInteger => around_bits(|len| len <= BIGINT_DIGITS),
            CentreForm::Integer => around_bits(|len| len == 64),
            CentreForm::Set | CentreForm::TextSet => {
                Some(build(form, Point::Set(&set::read(centre).or_raise()), radius))
            }
        }
    };
    read().unwrap_or_else(|| {
        fail(Code::ERRCODE_INVALID_BINARY_REPRESENTATION, "invalid binary lshball", "")
    })
}

#[pg_extern]
fn lshball_send(ball: Ball) -> Varlena {
    let mut message = [&ball.form.header()[..], &ball.radius().to_be_bytes()].concat();
    write_point(ball.centre(), &mut message);
    Varlena::new(&message)
}
