//! The answer table, and the key that looks a query up in it.

use super::call::Call;
use super::threshold::{SketchSize, sketcher};
use crate::error::OrRaise;
use crate::functions::input;
use crate::types::{Raw, Value};
use lsh_core::Point;
use lsh_core::sketches::threshold::{
    AnswerTable, Gap, ThresholdPlan, ThresholdSketcher, ThresholdSpace, answer_key,
};
use pgrx::iter::TableIterator;
use pgrx::pg_sys::FunctionCallInfo;
use pgrx::{IntoDatum, name, pg_extern};
use std::rc::Rc;

fn sketcher_for(point: Point, gap: Gap, bits: i32, seed: i64) -> Rc<ThresholdSketcher> {
    sketcher(ThresholdSpace::of(point).or_raise(), gap, SketchSize::AnswerBits(bits), seed)
}

#[pg_extern]
fn lsh_answer_key(x: Value, r: f64, bits: i32, epsilon: f64, seed: i64) -> i32 {
    let sketcher = sketcher_for(x.point(), Gap::new(r, epsilon).or_raise(), bits, seed);
    answer_key(&sketcher, x.point()).or_raise() as i32
}

#[pg_extern]
#[allow(unsafe_code)]
fn lsh_answer_error(x: Value, r: f64, bits: i32, epsilon: f64, fcinfo: FunctionCallInfo) -> Raw {
    let (space, gap) = (ThresholdSpace::of(x.point()).or_raise(), Gap::new(r, epsilon).or_raise());
    let errors = ThresholdPlan::for_answers(space, gap, bits).or_raise().errors();
    // SAFETY: these are the declared results.
    unsafe { Call::new(fcinfo).row([errors.miss.into_datum(), errors.false_match.into_datum()]) }
}

#[pg_extern]
fn lsh_answer_table(
    query: &[u8],
    r: f64,
    bits: i32,
    epsilon: f64,
    seed: i64,
) -> TableIterator<
    'static,
    (name!(sketch, i32), name!(id, i64), name!(miss, f64), name!(false_match, f64)),
> {
    let gap = Gap::new(r, epsilon).or_raise();
    let mut table = AnswerTable::new(ThresholdPlan::check_answer_bits(bits).or_raise()).or_raise();
    // The first value sets the dimensions for all.
    let mut first = None;
    input::read(
        query,
        |columns| columns.expect_integer_ids("Number the rows, as with row_number()."),
        |id, value| {
            let (Some(id), Some(point)) = (id.integer(), value) else { return };
            let sketcher = first.get_or_insert_with(|| sketcher_for(point, gap, bits, seed));
            table.insert(answer_key(sketcher, point).or_raise(), id);
        },
    );
    let Some(plan) = first.map(|sketcher| *sketcher.plan()) else { return TableIterator::empty() };
    let errors = plan.errors();
    let answers = table.answers(plan.cutoff);
    TableIterator::new(
        answers.map(move |(key, id)| (key as i32, id, errors.miss, errors.false_match)),
    )
}
