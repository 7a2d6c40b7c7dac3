//! Random projections.

use super::CACHE_BYTES;
use crate::error::OrRaise;
use crate::functions::cache::DrawCache;
use crate::functions::named;
use crate::types::{Lshvec, Varlena};
use lsh_core::sketches::projection::{self, Projection, ProjectionMethod};
use pgrx::pg_extern;

thread_local! {
    static PROJECTIONS: DrawCache<(ProjectionMethod, usize, i32, i64), Projection> =
        const { DrawCache::new(CACHE_BYTES) };
}

#[pg_extern]
fn lsh_project(v: Lshvec, dims: i32, method: &[u8], seed: i64) -> Varlena {
    let method = named(method);
    let make = || {
        let projection = Projection::new(method, v.len(), dims, seed).or_raise();
        let bytes = projection.bytes();
        (projection, bytes)
    };
    let projection = PROJECTIONS.with(|cache| cache.get((method, v.len(), dims, seed), make));
    Varlena::lshvec(&projection.apply(&v).or_raise())
}

#[pg_extern]
fn lsh_project_dims(n: i64, epsilon: f64, delta: f64) -> i32 {
    projection::dims_for(n, epsilon, delta).or_raise()
}

#[pg_extern]
fn lsh_project_radius(r: f64, dims: i32, delta: f64) -> f64 {
    projection::radius_after(r, dims, delta).or_raise()
}

#[pg_extern]
fn lsh_project_norm(projected: Lshvec) -> f64 {
    projection::median_norm(&projected)
}
