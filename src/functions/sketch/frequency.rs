//! Arithmetic on a `freqsketch`, and its estimates.
#![allow(unsafe_code)]

use super::call::Call;
use super::detoast::LastFetched;
use super::keys::Reader;
use crate::error::OrRaise;
use crate::functions::named;
use crate::types::{Raw, Varlena};
use lsh_core::math::Estimate;
use lsh_core::sketches::frequency::{
    FrequencyBuilder, FrequencyParams, FrequencyShape, FrequencySketch, Key, KeyClass,
};
use pgrx::pg_sys::FunctionCallInfo;
use pgrx::{IntoDatum, pg_extern};

pub(super) fn empty(params: FrequencyParams) -> Varlena {
    Varlena::new(
        &FrequencyBuilder::empty(FrequencyShape::new(params).or_raise()).encode().or_raise(),
    )
}

fn parse(sketch: &[u8]) -> FrequencySketch<'_> {
    FrequencySketch::parse(sketch).or_raise()
}

/// The sum of sketches times factors. As in `sum`, a NULL sketch counts for nothing.
fn weighted_sum(terms: &[(Option<&[u8]>, i64)]) -> Option<Varlena> {
    let mut sum = None;
    for (sketch, factor) in terms {
        let Some(sketch) = sketch.map(parse) else { continue };
        let sum = sum.get_or_insert_with(|| FrequencyBuilder::empty(sketch.shape));
        sum.add_stored(&sketch, *factor).or_raise();
    }
    Some(Varlena::new(&sum?.encode().or_raise()))
}

#[pg_extern]
fn lsh_freq_empty(epsilon: f64, delta: f64, method: &[u8], seed: i64) -> Varlena {
    empty(FrequencyParams { method: named(method), epsilon, delta, seed })
}

#[pg_extern]
fn freqsketch_plus(a: Option<&[u8]>, b: Option<&[u8]>) -> Option<Varlena> {
    weighted_sum(&[(a, 1), (b, 1)])
}

#[pg_extern]
fn freqsketch_minus(a: Option<&[u8]>, b: Option<&[u8]>) -> Option<Varlena> {
    weighted_sum(&[(a, 1), (b, -1)])
}

#[pg_extern]
fn freqsketch_times(sketch: &[u8], factor: i64) -> Option<Varlena> {
    weighted_sum(&[(Some(sketch), factor)])
}

#[pg_extern]
fn lsh_freq_add(sketch: Option<&[u8]>, fcinfo: FunctionCallInfo) -> Option<Varlena> {
    let sketch = sketch?;
    // SAFETY: the declaration is (freqsketch, value, bigint).
    let (class, key, weight) = unsafe {
        let call = Call::new(fcinfo);
        let reader = call.site(|| call.reader(1));
        (reader.class(), call.arg(1).and_then(|value| reader.join_key(value)), call.arg(2))
    };
    let (Some(key), Some(weight)) = (key, weight) else { return Some(Varlena::new(sketch)) };
    let mut builder = FrequencyBuilder::resume(&parse(sketch)).or_raise();
    builder.expect_class(class).or_raise();
    builder.add(key, weight.value() as i64).or_raise();
    Some(Varlena::new(&builder.encode().or_raise()))
}

/// Answers a question about one value. A row that holds a NULL has no key, and gets `None`.
///
/// # Safety
/// The call is running, and its function is declared STRICT with (freqsketch, value).
unsafe fn ask<T>(
    fcinfo: FunctionCallInfo,
    question: impl FnOnce(&FrequencySketch, KeyClass, Key) -> lsh_core::Result<T>,
) -> Option<T> {
    // SAFETY: as above, and the reader was made for the argument's type.
    unsafe {
        let call = Call::new(fcinfo);
        let (reader, last): &mut (Reader, LastFetched) =
            call.site(|| (call.reader(1), LastFetched::default()));
        // Reading a few counters must not cost a checksum of them all each time.
        let sketch = last.body(call.arg(0)?, |fetched| _ = parse(fetched));
        let key = reader.join_key(call.arg(1)?)?;
        Some(question(&FrequencySketch::open(sketch).or_raise(), reader.class(), key).or_raise())
    }
}

#[pg_extern]
fn lsh_f2(sketch: &[u8]) -> f64 {
    parse(sketch).f2().or_raise()
}

#[pg_extern]
fn lsh_join_size(a: &[u8], b: &[u8]) -> f64 {
    parse(a).join_size(&parse(b)).or_raise()
}

#[pg_extern]
fn lsh_frequency(fcinfo: FunctionCallInfo) -> f64 {
    // SAFETY: the declaration is as required.
    unsafe { ask(fcinfo, |sketch, class, key| sketch.frequency(class, key)) }.unwrap_or(0.0)
}

/// A row of `estimate`, `low` and `high`.
fn bounds(fcinfo: FunctionCallInfo, Estimate { value, low, high }: Estimate) -> Raw {
    // SAFETY: every caller is declared with three float8 results.
    unsafe { Call::new(fcinfo).row([value.into_datum(), low.into_datum(), high.into_datum()]) }
}

#[pg_extern]
fn lsh_f2_bounds(sketch: &[u8], fcinfo: FunctionCallInfo) -> Raw {
    bounds(fcinfo, parse(sketch).f2_bounds().or_raise())
}

#[pg_extern]
fn lsh_join_size_bounds(a: &[u8], b: &[u8], fcinfo: FunctionCallInfo) -> Raw {
    bounds(fcinfo, parse(a).join_size_bounds(&parse(b)).or_raise())
}

#[pg_extern]
fn lsh_frequency_bounds(fcinfo: FunctionCallInfo) -> Raw {
    // SAFETY: the declaration is as required.
    let estimate = unsafe { ask(fcinfo, |sketch, class, key| sketch.frequency_bounds(class, key)) };
    bounds(fcinfo, estimate.unwrap_or(Estimate::exact(0.0)))
}

#[pg_extern]
fn lsh_freq_info(sketch: &[u8], fcinfo: FunctionCallInfo) -> Raw {
    let FrequencySketch { shape: FrequencyShape { params, rows, width }, class, .. } =
        parse(sketch);
    let columns = [
        params.method.name().into_datum(),
        params.epsilon.into_datum(),
        params.delta.into_datum(),
        params.seed.into_datum(),
        (rows as i32).into_datum(),
        (width as i32).into_datum(),
        class.name().into_datum(),
    ];
    // SAFETY: these are the declared results.
    unsafe { Call::new(fcinfo).row(columns) }
}
