//! The `WITH` options of an `lsh_stats` index.

use crate::error::raise;
use lsh_core::sketches::frequency::{FrequencyParams, FrequencyShape};
use pgrx::pg_guard;
use pgrx::pg_sys::{self, Datum, Relation};
use std::mem::offset_of;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// Coarser than `lsh_freq_sketch`'s. Every connection reads the counters, and at this δ a row of
/// the table changes one of them, not three.
const DEFAULT: FrequencyParams =
    FrequencyParams { epsilon: 0.02, delta: 0.05, ..FrequencyParams::DEFAULT };

static KIND: AtomicU32 = AtomicU32::new(0);

/// As PostgreSQL fills it in.
#[repr(C)]
struct Parsed {
    varlena_header: i32,
    epsilon: f64,
    delta: f64,
}

pub fn register() {
    let options = [
        (c"epsilon", c"The relative error of a self-join's size", DEFAULT.epsilon),
        (c"delta", c"The chance of a greater error", DEFAULT.delta),
    ];
    // A change applies from the next ANALYZE, which takes the same lock.
    let lock = pg_sys::ShareUpdateExclusiveLock as pg_sys::LOCKMODE;
    // SAFETY: the strings are static, and PostgreSQL copies them.
    unsafe {
        let kind = pg_sys::add_reloption_kind();
        KIND.store(kind, Relaxed);
        for (name, about, default) in options {
            pg_sys::add_real_reloption(
                kind,
                name.as_ptr(),
                about.as_ptr(),
                default,
                0.0,
                1.0,
                lock,
            );
        }
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn parse(options: Datum, validate: bool) -> *mut pg_sys::bytea {
    let fields = [(c"epsilon", offset_of!(Parsed, epsilon)), (c"delta", offset_of!(Parsed, delta))]
        .map(|(name, offset)| pg_sys::relopt_parse_elt {
            optname: name.as_ptr(),
            opttype: pg_sys::relopt_type::RELOPT_TYPE_REAL,
            offset: offset as i32,
            #[cfg(feature = "pg18")]
            isset_offset: 0,
        });
    let (kind, size, count) = (KIND.load(Relaxed), size_of::<Parsed>(), fields.len() as i32);
    // SAFETY: the fields describe `Parsed`.
    unsafe {
        let parsed =
            pg_sys::build_reloptions(options, validate, kind, size, fields.as_ptr(), count);
        if validate {
            shape_of(parsed.cast::<Parsed>().as_ref());
        }
        parsed.cast()
    }
}

/// The size of sketch that the index's options now ask for.
pub unsafe fn shape(index: Relation) -> FrequencyShape {
    // SAFETY: the options, if any, were made by `parse`.
    shape_of(unsafe { (*index).rd_options.cast::<Parsed>().as_ref() })
}

fn shape_of(parsed: Option<&Parsed>) -> FrequencyShape {
    let params = parsed.map_or(DEFAULT, |p| FrequencyParams {
        epsilon: p.epsilon,
        delta: p.delta,
        ..DEFAULT
    });
    FrequencyShape::new(params).unwrap_or_else(|error| {
        let FrequencyParams { epsilon, delta, .. } = DEFAULT;
        raise(error, &format!("The defaults are epsilon = {epsilon} and delta = {delta}."))
    })
}
