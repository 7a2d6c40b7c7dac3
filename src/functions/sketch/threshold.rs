//! Threshold sketches.

use super::CACHE_BYTES;
use super::call::Call;
use crate::error::OrRaise;
use crate::functions::cache::DrawCache;
use crate::types::{Raw, Value, Varlena};
use lsh_core::sketches::threshold::{
    Gap, ThresholdPlan, ThresholdSketch, ThresholdSketcher, ThresholdSpace,
};
use pgrx::pg_sys::FunctionCallInfo;
use pgrx::{IntoDatum, pg_extern};
use std::rc::Rc;

/// What sets a sketch's size.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum SketchSize {
    Delta(f64),
    AnswerBits(i32),
}

thread_local! {
    static SKETCHERS: DrawCache<(ThresholdSpace, Gap, SketchSize, i64), ThresholdSketcher> =
        const { DrawCache::new(CACHE_BYTES) };
}

pub(super) fn sketcher(
    space: ThresholdSpace,
    gap: Gap,
    size: SketchSize,
    seed: i64,
) -> Rc<ThresholdSketcher> {
    let make = || {
        let plan = match size {
            SketchSize::Delta(delta) => ThresholdPlan::for_error(space, gap, delta),
            SketchSize::AnswerBits(bits) => ThresholdPlan::for_answers(space, gap, bits),
        };
        let sketcher = ThresholdSketcher::new(plan.or_raise(), seed).or_raise();
        let bytes = sketcher.bytes();
        (sketcher, bytes)
    };
    SKETCHERS.with(|cache| cache.get((space, gap, size, seed), make))
}

#[pg_extern]
fn lsh_sketch(x: Value, r: f64, epsilon: f64, delta: f64, seed: i64) -> Varlena {
    let (space, gap) = (ThresholdSpace::of(x.point()).or_raise(), Gap::new(r, epsilon).or_raise());
    Varlena::new(&sketcher(space, gap, SketchSize::Delta(delta), seed).sketch(x.point()).or_raise())
}

#[pg_extern]
fn lsh_sketch_near(a: &[u8], b: &[u8]) -> bool {
    ThresholdSketch::parse(a).or_raise().is_near(&ThresholdSketch::parse(b).or_raise()).or_raise()
}

#[pg_extern]
fn lshsketch_to_bitstring(sketch: &[u8]) -> Varlena {
    Varlena::bitstring(ThresholdSketch::parse(sketch).or_raise().bits)
}

#[pg_extern]
#[allow(unsafe_code)]
fn lsh_sketch_info(sketch: &[u8], fcinfo: FunctionCallInfo) -> Raw {
    let ThresholdSketch { plan, seed, .. } = ThresholdSketch::parse(sketch).or_raise();
    let errors = plan.errors();
    let columns = [
        plan.space.metric().name().into_datum(),
        (plan.space.dims() as i32).into_datum(),
        i64::from(plan.gap.near).into_datum(),
        i64::from(plan.gap.far).into_datum(),
        plan.scheme.name().into_datum(),
        (plan.bits as i32).into_datum(),
        (plan.cutoff as i32).into_datum(),
        errors.miss.into_datum(),
        errors.false_match.into_datum(),
        seed.into_datum(),
    ];
    // SAFETY: these are the declared results.
    unsafe { Call::new(fcinfo).row(columns) }
}
