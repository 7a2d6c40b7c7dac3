//! The size of a join at the time of its sketches, which a connection computes once.

use super::tables::{Candidate, Sides};
use crate::stats::NO_LOCK;
use crate::stats::pages::{self, Pages};
use lsh_core::Result;
use lsh_core::math::Estimate;
use lsh_core::sketches::frequency::FrequencySketch;
use pgrx::pg_sys::{self, BlockNumber, Oid, TimestampTz};
use rustc_hash::FxHashMap;
use std::cell::RefCell;

/// The cache is emptied when its keys name more sketches than this, which is a few megabytes.
const MOST_SKETCHES: usize = 1 << 16;

/// It changes with each refresh, so the cache needs no invalidation, on a standby either.
type SketchId = (Oid, TimestampTz, BlockNumber);

#[derive(Default)]
struct Cache {
    sizes: FxHashMap<[Vec<SketchId>; 2], Option<Size>>,
    sketches: usize,
}

thread_local! {
    static CACHE: RefCell<Cache> = RefCell::default();
}

#[derive(Clone, Copy)]
pub struct Size {
    pub rows: Estimate,
    /// The rows of a self-join in which a row meets itself.
    pub diagonal: f64,
}

/// `None` if a sketch cannot be read.
pub unsafe fn of(sides: &Sides) -> Option<Size> {
    let id = |c: &&Candidate| (c.index, c.meta.refreshed, c.sketch.first_page);
    let key: [Vec<SketchId>; 2] = sides.each_ref().map(|side| side.iter().map(id).collect());
    CACHE.with_borrow(|cache| cache.sizes.get(&key).copied()).unwrap_or_else(|| {
        // SAFETY: the planner has the indexes locked.
        let size = unsafe { compute(sides, key[0] == key[1]) }.ok();
        CACHE.with_borrow_mut(|cache| {
            if cache.sketches > MOST_SKETCHES {
                *cache = Cache::default();
            }
            cache.sketches += key[0].len() + key[1].len();
            cache.sizes.insert(key, size);
        });
        size
    })
}

unsafe fn compute([left, right]: &Sides, is_self_join: bool) -> Result<Size> {
    // SAFETY: the planner has the indexes locked, and each is closed after its last use.
    let read = |candidate: &&Candidate| unsafe {
        let index = pg_sys::index_open(candidate.index, NO_LOCK);
        let bytes = Pages::of(index).sketch(&candidate.meta, &candidate.sketch);
        pg_sys::index_close(index, NO_LOCK);
        bytes
    };
    let first = pages::sum(left.iter().map(read))?;
    let first = FrequencySketch::parse(&first)?;
    if is_self_join {
        let diagonal = left.iter().map(|candidate| candidate.meta.keyed_rows as f64).sum();
        return Ok(Size { rows: first.f2_bounds()?, diagonal });
    }
    let second = pages::sum(right.iter().map(read))?;
    Ok(Size { rows: first.join_size_bounds(&FrequencySketch::parse(&second)?)?, diagonal: 0.0 })
}
