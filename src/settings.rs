//! The `lsh.*` settings.
#![allow(unsafe_code)]

use lsh_core::math::simd::{self, InstructionSet};
use pgrx::guc::{GucContext, GucFlags, GucRegistry, GucSetting, PostgresGucEnum};
use pgrx::{pg_guard, pg_sys};
use std::ffi::{c_int, c_void};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// The least recall that a setting or an index may ask for.
pub const LEAST_RECALL: f64 = 0.01;

static RECALL: GucSetting<f64> = GucSetting::<f64>::new(0.95);
/// Whether anyone set `lsh.recall`. If so it outranks an index's own option.
static RECALL_IS_SET: AtomicBool = AtomicBool::new(false);
static RADIUS_RECALL: GucSetting<f64> = GucSetting::<f64>::new(1.0);
static RADIUS_RECALL_IS_SET: AtomicBool = AtomicBool::new(false);
static MAX_SCAN_ROWS: GucSetting<i32> = GucSetting::<i32>::new(0);
static SIMD: GucSetting<Simd> = GucSetting::<Simd>::new(Simd::Auto);

#[derive(Debug, Clone, Copy, PostgresGucEnum)]
enum Simd {
    #[name = c"auto"]
    Auto,
    #[name = c"avx512"]
    Avx512,
    #[name = c"avx2"]
    Avx2,
    #[name = c"neon"]
    Neon,
    #[name = c"plain"]
    Plain,
}

/// The recall of an ordered scan of an index whose own option is `of_index`.
pub fn recall(of_index: Option<f64>) -> f64 {
    of_index.filter(|_| !RECALL_IS_SET.load(Relaxed)).unwrap_or_else(|| RECALL.get())
}

/// The same for a threshold.
pub fn radius_recall(of_index: Option<f64>) -> f64 {
    of_index.filter(|_| !RADIUS_RECALL_IS_SET.load(Relaxed)).unwrap_or_else(|| RADIUS_RECALL.get())
}

/// The most rows that a scan under a LIMIT or a cursor may fetch.
pub fn max_scan_rows() -> Option<u64> {
    u64::try_from(MAX_SCAN_ROWS.get()).ok().filter(|rows| *rows > 0)
}

/// Call it last: no other `lsh.*` setting can be defined afterwards.
pub fn register() {
    GucRegistry::define_int_guc(
        c"lsh.max_scan_rows",
        c"The most rows that an ordered scan under a LIMIT or a cursor fetches.",
        c"A scan that gets there ends, and may leave its LIMIT unfilled. 0 is no limit.",
        &MAX_SCAN_ROWS,
        0,
        i32::MAX,
        GucContext::Userset,
        GucFlags::EXPLAIN,
    );
    // SAFETY: the hooks are guarded, and raise no error.
    unsafe {
        GucRegistry::define_float_guc_with_hooks(
            c"lsh.recall",
            c"Fraction of the true nearest rows that ORDER BY should return.",
            c"1 is exact. Unless it is set, an index's own recall option applies.",
            &RECALL,
            LEAST_RECALL,
            1.0,
            GucContext::Userset,
            GucFlags::EXPLAIN,
            Some(mark_if_set),
            Some(note_if_recall_is_set),
            None,
        );
        GucRegistry::define_float_guc_with_hooks(
            c"lsh.radius_recall",
            c"Fraction of the rows within a radius that an index scan should return.",
            c"At 1, an index never changes what a WHERE clause returns. Unless it is set, an index's own radius_recall option applies.",
            &RADIUS_RECALL,
            LEAST_RECALL,
            1.0,
            GucContext::Userset,
            GucFlags::EXPLAIN,
            Some(mark_if_set),
            Some(note_if_radius_recall_is_set),
            None,
        );
        GucRegistry::define_enum_guc_with_hooks(
            c"lsh.simd",
            c"The highest instruction set to use.",
            c"It changes speed, and never a result.",
            &SIMD,
            GucContext::Userset,
            GucFlags::default(),
            None,
            Some(limit_simd),
            None,
        );
        pg_sys::MarkGUCPrefixReserved(c"lsh".as_ptr());
    }
}

/// PostgreSQL keeps `extra` with the value through RESET and rollback, so it can carry the mark.
#[pg_guard]
unsafe extern "C-unwind" fn mark_if_set(
    _value: *mut f64,
    extra: *mut *mut c_void,
    source: pg_sys::GucSource::Type,
) -> bool {
    if source == pg_sys::GucSource::PGC_S_DEFAULT {
        return true;
    }
    // SAFETY: `extra` is writable, and each version frees it to match this allocation.
    unsafe {
        #[cfg(feature = "pg15")]
        extra.write(libc::malloc(1));
        #[cfg(not(feature = "pg15"))]
        extra.write(pg_sys::guc_malloc(pg_sys::LOG as c_int, 1));
        !extra.read().is_null()
    }
}

#[pg_guard]
extern "C-unwind" fn note_if_recall_is_set(_value: f64, extra: *mut c_void) {
    RECALL_IS_SET.store(!extra.is_null(), Relaxed);
}

#[pg_guard]
extern "C-unwind" fn note_if_radius_recall_is_set(_value: f64, extra: *mut c_void) {
    RADIUS_RECALL_IS_SET.store(!extra.is_null(), Relaxed);
}

#[pg_guard]
extern "C-unwind" fn limit_simd(choice: c_int, _extra: *mut c_void) {
    simd::limit(match <Simd as pgrx::guc::GucEnum>::from_ordinal(choice) {
        Simd::Auto | Simd::Avx512 => InstructionSet::Avx512,
        Simd::Avx2 => InstructionSet::Avx2,
        Simd::Neon => InstructionSet::Neon,
        Simd::Plain => InstructionSet::Plain,
    });
}
