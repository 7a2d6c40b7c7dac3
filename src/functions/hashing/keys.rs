//! `lsh_hash` and `lsh_simhash`.

use super::{metric_or, named};
use crate::error::{OrRaise, fail};
use crate::functions::cache::DrawCache;
use crate::types::{Lshvec, Value, Varlena};
use lsh_core::lsh::{Family, Recipe, SimHash, Textbook};
use lsh_core::{Bits, ValueKind};
use pgrx::{PgSqlErrorCode as Code, pg_extern};

const CACHE_BYTES: usize = 32 << 20;

thread_local! {
    static TEXTBOOKS: DrawCache<Recipe, Textbook> = const { DrawCache::new(CACHE_BYTES) };
    static SIMHASHES: DrawCache<(usize, usize, i64), SimHash> = const { DrawCache::new(CACHE_BYTES) };
}

/// A negative count is refused as zero is.
fn count(number: i32) -> usize {
    number.max(0) as usize
}

#[pg_extern]
#[allow(clippy::too_many_arguments)] // They are the SQL function's, which users give by name.
fn lsh_hash(
    x: Value,
    family: &[u8],
    hashes: i32,
    tables: i32,
    width: f64,
    metric: &[u8],
    low: f64,
    seed: i64,
) -> Vec<i64> {
    let (point, family) = (x.point(), named::<Family>(family));
    let kind = point.kind();
    let usual = family.metrics().iter().find(|metric| metric.compares(kind));
    let metric = metric_or(metric, *usual.unwrap_or(&family.metrics()[0]));
    if !metric.compares(kind) {
        let hint = match kind {
            ValueKind::Vector => "Use pstable, hyperplane, cross_polytope, grid or bit_sampling.",
            ValueKind::Bits => "Use bit_sampling for hamming, or minhash for jaccard.",
            ValueKind::Set | ValueKind::Sparse => unreachable!("the function does not take these"),
        };
        let values = kind.plural();
        let message = format!("family {family} cannot hash {values} for metric {metric}");
        fail(Code::ERRCODE_INVALID_PARAMETER_VALUE, message, hint);
    }
    let (dims, hashes, tables) = (point.dims(), count(hashes), count(tables));
    let recipe = Recipe { family, metric, dims, hashes, tables, width, low, seed };
    let draw = || {
        let textbook = Textbook::new(&recipe).or_raise();
        let bytes = textbook.bytes();
        (textbook, bytes)
    };
    TEXTBOOKS.with(|cache| cache.get(recipe, draw)).keys(point)
}

#[pg_extern]
fn lsh_simhash(v: Lshvec, bits: i32, seed: i64) -> Varlena {
    let (dims, len) = (v.len(), count(bits));
    let draw = || (SimHash::new(dims, len, seed).or_raise(), dims * len * size_of::<f32>());
    let simhash = SIMHASHES.with(|cache| cache.get((dims, len, seed), draw));
    Varlena::bitstring(Bits { bytes: &simhash.hash(&v), len })
}
