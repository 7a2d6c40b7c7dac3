//! The aggregates that build a frequency sketch. The state of each is a [`FrequencyBuilder`].
#![allow(unsafe_code)]

use super::call::Call;
use super::detoast::body;
use super::keys::Reader;
use crate::error::{OrRaise, fail};
use crate::functions::named;
use crate::types::{Raw, Varlena, plain_body};
use lsh_core::math::cancel;
use lsh_core::sketches::frequency::{
    FrequencyBuilder, FrequencyMethod, FrequencyParams, FrequencyShape, FrequencySketch,
};
use pgrx::pg_sys::{self, Datum, FunctionCallInfo};
use pgrx::{PgMemoryContexts, PgSqlErrorCode as Code, pg_extern};

/// What a counter takes in memory.
const COUNTER_BYTES: usize = 9;

/// Where a transition function's optional arguments are: epsilon and delta, then a method, a
/// seed, or both.
#[derive(Clone, Copy)]
struct CallLayout {
    epsilon: usize,
    method: Option<usize>,
    seed: Option<usize>,
}

impl CallLayout {
    fn of(call: Call, epsilon: usize) -> Option<Self> {
        let find = |wanted| (epsilon + 2..call.arg_count()).find(|at| call.arg_type(*at) == wanted);
        let (method, seed) = (find(pg_sys::TEXTOID), find(pg_sys::INT8OID));
        (epsilon < call.arg_count()).then_some(Self { epsilon, method, seed })
    }

    /// `Some` if it takes no parsing to see that the arguments are these.
    #[inline(always)]
    fn plainly_gives(&self, call: Call, params: &FrequencyParams) -> Option<()> {
        let is = |index, word: u64| (call.arg(index)?.value() as u64 == word).then_some(());
        is(self.epsilon, params.epsilon.to_bits())?;
        is(self.epsilon + 1, params.delta.to_bits())?;
        if let Some(index) = self.seed {
            is(index, params.seed as u64)?;
        }
        let Some(index) = self.method else { return Some(()) };
        // SAFETY: the method's argument is text.
        (unsafe { plain_body(call.arg(index)?) }? == params.method.name().as_bytes()).then_some(())
    }

    fn read(self, call: Call) -> FrequencyParams {
        let arg = |index| {
            call.arg(index).unwrap_or_else(|| {
                let message = "a sketch's epsilon, delta, method and seed must not be null";
                fail(Code::ERRCODE_NULL_VALUE_NOT_ALLOWED, message, "")
            })
        };
        let float = |index| f64::from_bits(arg(index).value() as u64);
        // SAFETY: the method's argument is text.
        let method = |index| named(unsafe { body(arg(index)) });
        FrequencyParams {
            epsilon: float(self.epsilon),
            delta: float(self.epsilon + 1),
            method: self.method.map_or(FrequencyParams::DEFAULT.method, method),
            seed: self
                .seed
                .map_or(FrequencyParams::DEFAULT.seed, |index| arg(index).value() as i64),
        }
    }
}

struct Site {
    reader: Reader,
    layout: Option<CallLayout>,
    /// That of the last group, which the next most likely shares.
    shape: Option<FrequencyShape>,
}

impl Site {
    #[cold]
    fn start_group(&mut self, call: Call) -> *mut FrequencyBuilder {
        let params = self.layout.map_or(FrequencyParams::DEFAULT, |layout| layout.read(call));
        let known = self.shape.filter(|shape| shape.params == params);
        let shape =
            *self.shape.insert(known.unwrap_or_else(|| FrequencyShape::new(params).or_raise()));
        let mut builder = FrequencyBuilder::empty(shape);
        builder.expect_class(self.reader.class()).or_raise();
        keep_for_group(call, builder)
    }
}

/// Counts memory from Rust's heap as a context's own, until that context is reset. A hash aggregate
/// looks there to see when it must spill.
struct Charge(pg_sys::MemoryContext, usize);

impl Drop for Charge {
    fn drop(&mut self) {
        // SAFETY: the context drops this before it goes.
        unsafe { (*self.0).mem_allocated -= self.1 };
    }
}

/// A group that is held cannot be spilled later, so it is charged all that its sketch can grow to.
fn keep_for_group(call: Call, builder: FrequencyBuilder) -> *mut FrequencyBuilder {
    cancel::check();
    let shape = builder.shape();
    // Besides its counters, a builder holds a batch of values.
    let waiting = match shape.params.method {
        FrequencyMethod::Count => 16 << 10,
        FrequencyMethod::Gaussian => 1 << 20,
    };
    let bytes = COUNTER_BYTES * shape.counters() + waiting;
    let context = call.group_context();
    let kept =
        PgMemoryContexts::For(context).leak_and_drop_on_delete((builder, Charge(context, bytes)));
    // SAFETY: the context is alive, and has just been given the pair.
    unsafe {
        (*context).mem_allocated += bytes;
        &raw mut (*kept).0
    }
}

/// The weight of the row, which argument 2 holds if the function has one.
#[inline(always)]
fn weight(call: Call, weighted: bool) -> Option<i64> {
    if weighted { call.arg(2).map(|weight| weight.value() as i64) } else { Some(1) }
}

/// Adds the value in argument 1 to the state in argument 0.
///
/// # Safety
/// The function is declared with (state, value, a weight if `weighted`, options).
unsafe fn step(call: Call, weighted: bool) -> Datum {
    let layout = || CallLayout::of(call, 2 + usize::from(weighted));
    // SAFETY: only the steps use the site and make the state, and the reader was made for the
    // argument's type.
    unsafe {
        let site = call.site(|| Site { reader: call.reader(1), layout: layout(), shape: None });
        let builder = &mut *call.arg(0).map_or_else(|| site.start_group(call), Datum::cast_mut_ptr);
        if site.layout.is_some_and(|layout| layout.read(call) != builder.shape().params) {
            let message = "a sketch's epsilon, delta, method and seed must not change between rows";
            fail(Code::ERRCODE_INVALID_PARAMETER_VALUE, message, "");
        }
        if let (Some(value), Some(weight)) = (call.arg(1), weight(call, weighted))
            && let Some(key) = site.reader.join_key(value)
        {
            builder.add(key, weight).or_raise();
        }
        std::ptr::from_mut(builder).into()
    }
}

/// Does what [`step`] would for the usual row, or else nothing. It neither calls the server nor
/// unwinds, so it needs no guard.
///
/// # Safety
/// As for [`step`].
#[inline(always)]
unsafe fn quick_step(call: Call, weighted: bool) -> Option<Datum> {
    let state = call.arg(0)?;
    // SAFETY: as in `step`.
    unsafe {
        let (site, builder) =
            (call.known_site::<Site>()?, &mut *state.cast_mut_ptr::<FrequencyBuilder>());
        if let Some(layout) = &site.layout {
            layout.plainly_gives(call, &builder.shape().params)?;
        }
        let Some(value) = call.arg(1) else { return Some(state) };
        builder.add_at_once(site.reader.plain_key(value)?, weight(call, weighted)?).then_some(state)
    }
}

/// Exports a transition function. The guard and the switch of memory context that `#[pg_extern]`
/// puts around every call would cost a third as much as all of `count(x)`.
macro_rules! transition {
    ($symbol:ident, $info:ident, weighted: $weighted:literal) => {
        #[unsafe(no_mangle)]
        extern "C" fn $info() -> &'static pg_sys::Pg_finfo_record {
            &pg_sys::Pg_finfo_record { api_version: 1 }
        }

        #[unsafe(no_mangle)]
        unsafe extern "C-unwind" fn $symbol(fcinfo: FunctionCallInfo) -> Datum {
            // SAFETY: the server is calling, with the declared arguments.
            unsafe {
                let call = Call::new(fcinfo);
                quick_step(call, $weighted).unwrap_or_else(|| guarded_step(call, $weighted))
            }
        }
    };
}

/// # Safety
/// As for [`step`], and the caller holds nothing that needs dropping.
#[cold]
#[inline(never)]
unsafe fn guarded_step(call: Call, weighted: bool) -> Datum {
    // SAFETY: as above.
    unsafe { pgrx::pgrx_extern_c_guard(|| step(call, weighted)) }
}

transition!(lsh_freq_step_wrapper, pg_finfo_lsh_freq_step_wrapper, weighted: false);
transition!(lsh_freq_weighted_step_wrapper, pg_finfo_lsh_freq_weighted_step_wrapper, weighted: true);

/// The builder in an `internal` argument.
///
/// # Safety
/// The argument is the state of one of these aggregates, and is not otherwise borrowed.
unsafe fn builder<'call>(state: Raw) -> &'call mut FrequencyBuilder {
    // SAFETY: as above.
    unsafe { &mut *state.0.cast_mut_ptr() }
}

/// The state in argument 0, or else a new one of this shape.
fn state_or_new(call: Call, shape: FrequencyShape) -> Raw {
    Raw(call.arg(0).unwrap_or_else(|| keep_for_group(call, FrequencyBuilder::empty(shape)).into()))
}

#[pg_extern]
fn lsh_freq_sum_step(fcinfo: FunctionCallInfo) -> Option<Raw> {
    // SAFETY: the declaration is (state, freqsketch).
    unsafe {
        let call = Call::new(fcinfo);
        let Some(sketch) = call.arg(1) else { return call.arg(0).map(Raw) };
        let sketch = FrequencySketch::parse(body(sketch)).or_raise();
        let state = state_or_new(call, sketch.shape);
        builder(state).add_stored(&sketch, 1).or_raise();
        Some(state)
    }
}

#[pg_extern]
fn lsh_freq_combine(fcinfo: FunctionCallInfo) -> Option<Raw> {
    // SAFETY: the declaration is (state, state), and the two are distinct.
    unsafe {
        let call = Call::new(fcinfo);
        let Some(other) = call.arg(1) else { return call.arg(0).map(Raw) };
        let other = builder(Raw(other));
        let state = state_or_new(call, *other.shape());
        builder(state).merge(other).or_raise();
        Some(state)
    }
}

/// Both the final and the serial function. It leaves the state's meaning as it was.
#[pg_extern]
fn lsh_freq_encode(state: Raw) -> Varlena {
    // SAFETY: the argument is a state.
    Varlena::new(&unsafe { builder(state) }.encode().or_raise())
}

#[pg_extern]
fn lsh_freq_decode(bytes: &[u8]) -> Raw {
    let builder = FrequencyBuilder::resume(&FrequencySketch::parse(bytes).or_raise()).or_raise();
    Raw(PgMemoryContexts::CurrentMemoryContext.leak_and_drop_on_delete(builder).into())
}

/// The final function where the parameters are known even if there were no rows.
#[pg_extern]
fn lsh_freq_default_final(state: Option<Raw>) -> Varlena {
    state.map_or_else(|| super::frequency::empty(FrequencyParams::DEFAULT), lsh_freq_encode)
}

#[pg_extern]
fn lsh_self_join_final(state: Option<Raw>) -> f64 {
    // SAFETY: the argument is a state.
    state.map_or(0.0, |state| unsafe { builder(state) }.f2().or_raise())
}
