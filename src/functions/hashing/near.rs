//! `lsh_near` and `lsh_nearest`.

use super::search::Search;
use crate::error::{OrRaise, fail};
use crate::index::access::with_index;
use crate::index::last_scan;
use crate::types::{Kind, Value};
use lsh_core::index::Tid;
use lsh_core::value::text::{parse_bits, parse_vector};
use lsh_core::{Point, ValueKind};
use pgrx::pg_sys::{ItemPointerData, Oid};
use pgrx::{PgSqlErrorCode as Code, pg_extern};

/// A literal with no type comes as text, and is read as the index's column would read it.
enum Given<'a> {
    Value(Value),
    Text(&'a [u8]),
}

#[pg_extern]
fn lsh_near(index: Oid, q: Value, r: f64, c: f64, delta: f64) -> Option<ItemPointerData> {
    near(index, Given::Value(q), r, c, delta)
}

#[pg_extern]
fn lsh_near_text(index: Oid, q: &[u8], r: f64, c: f64, delta: f64) -> Option<ItemPointerData> {
    near(index, Given::Text(q), r, c, delta)
}

#[pg_extern]
fn lsh_nearest(index: Oid, q: Value, epsilon: f64, delta: f64) -> Option<ItemPointerData> {
    nearest(index, Given::Value(q), epsilon, delta)
}

#[pg_extern]
fn lsh_nearest_text(index: Oid, q: &[u8], epsilon: f64, delta: f64) -> Option<ItemPointerData> {
    nearest(index, Given::Text(q), epsilon, delta)
}

fn near(index: Oid, q: Given, r: f64, c: f64, delta: f64) -> Option<ItemPointerData> {
    require(!r.is_nan(), "r must be a number", r);
    require((1.0..f64::INFINITY).contains(&c), "c must be finite and at least 1", c);
    run(index, q, delta, |search| search.near(r, c, delta))
}

fn nearest(index: Oid, q: Given, epsilon: f64, delta: f64) -> Option<ItemPointerData> {
    require(
        (0.0..f64::INFINITY).contains(&epsilon),
        "epsilon must be finite and at least 0",
        epsilon,
    );
    run(index, q, delta, |search| search.nearest(1.0 + epsilon, delta))
}

fn require(holds: bool, rule: &str, value: f64) {
    if !holds {
        fail(Code::ERRCODE_INVALID_PARAMETER_VALUE, format!("{rule}, not {value}"), "");
    }
}

fn run(
    index: Oid,
    q: Given,
    delta: f64,
    find: impl FnOnce(&mut Search) -> Option<Tid>,
) -> Option<ItemPointerData> {
    require((0.0..1.0).contains(&delta), "delta must be at least 0 and below 1", delta);
    with_index(index, |opened| {
        q.read(opened.kind, |point| {
            opened.expect_kind_of(point);
            let mut search = Search::new(opened, point);
            let found = find(&mut search);
            last_scan::record(index, search.counters);
            opened.visible_version(found?)
        })
    })
}

impl Given<'_> {
    fn read<T>(self, kind: Kind, with: impl FnOnce(Point) -> T) -> T {
        match self {
            Self::Value(value) => with(value.narrowed_for(kind).point()),
            Self::Text(text) if kind.integer_bits().is_some() => {
                let spelled = String::from_utf8_lossy(text);
                match (spelled.trim().parse(), parse_bits(text)) {
                    (Ok(word), _) => with(Value::from_bigint(word).narrowed_for(kind).point()),
                    (_, Ok(bits)) => with(Point::Bits(bits.as_bits())),
                    _ => fail(
                        Code::ERRCODE_INVALID_TEXT_REPRESENTATION,
                        format!("q is not a bigint: \"{spelled}\""),
                        "Write it in decimal, as the index's column is, or in hex after x.",
                    ),
                }
            }
            Self::Text(text) => match kind.value_kind() {
                ValueKind::Vector => with(Point::Vector(&parse_vector(text).or_raise())),
                ValueKind::Bits => with(Point::Bits(parse_bits(text).or_raise().as_bits())),
                other @ (ValueKind::Set | ValueKind::Sparse) => {
                    let message =
                        format!("this function cannot search an index of {}", other.plural());
                    fail(Code::ERRCODE_FEATURE_NOT_SUPPORTED, message, "Use ORDER BY with a LIMIT.")
                }
            },
        }
    }
}
