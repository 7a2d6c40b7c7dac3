//! `lsh_shingles`, `lsh_minhash` and `lsh_minhash_similarity`.

use super::cache::DrawCache;
use super::named;
use crate::error::{OrRaise, fail, raise};
use crate::types::{Value, Varlena, array_of, with_utf8};
use lsh_core::lsh::MinHashSigner;
use lsh_core::value::shingles::{MAX_TEXT_BYTES, Shingler};
use pgrx::{Array, PgSqlErrorCode as Code, pg_extern, pg_sys};

const CACHE_BYTES: usize = 1 << 20;
const SPLIT_HINT: &str = "Split the document, or use its start, as in left(body, 1000000).";

thread_local! {
    static SIGNERS: DrawCache<(i32, i64), MinHashSigner> = const { DrawCache::new(CACHE_BYTES) };
}

#[pg_extern]
fn lsh_shingles(body: &[u8], size: i32, unit: &[u8], verbatim: bool) -> Varlena {
    let shingler = Shingler::new(size, named(unit), verbatim).or_raise();
    if body.len() > MAX_TEXT_BYTES {
        let message = format!("a document cannot be longer than {} MB", MAX_TEXT_BYTES >> 20);
        fail(Code::ERRCODE_PROGRAM_LIMIT_EXCEEDED, message, SPLIT_HINT);
    }
    let members = with_utf8(body, |body| match std::str::from_utf8(body) {
        Ok(body) => shingler.shingles(body),
        Err(_) => fail(
            Code::ERRCODE_CHARACTER_NOT_IN_REPERTOIRE,
            "the document is not valid UTF-8",
            "A database in SQL_ASCII must hold its documents in UTF-8.",
        ),
    });
    array_of(pg_sys::INT8OID, &members.unwrap_or_else(|error| raise(error, SPLIT_HINT)))
}

#[pg_extern]
fn lsh_minhash(set: Value, hashes: i32, seed: i64) -> Varlena {
    let draw = || (MinHashSigner::new(hashes, seed).or_raise(), hashes as usize * size_of::<u32>());
    let signer = SIGNERS.with(|cache| cache.get((hashes, seed), draw));
    array_of(pg_sys::INT4OID, &signer.signature(set.point().expect_set()))
}

#[pg_extern]
fn lsh_minhash_similarity(a: Array<i32>, b: Array<i32>) -> f64 {
    let hint = "Make both with lsh_minhash, and with the same hashes and seed.";
    let [a, b] = [&a, &b].map(|signature| match signature.as_slice() {
        Ok(hashes) => bytemuck::cast_slice(hashes),
        Err(_) => fail(Code::ERRCODE_NULL_VALUE_NOT_ALLOWED, "a signature cannot hold NULL", hint),
    });
    MinHashSigner::similarity(a, b).unwrap_or_else(|error| raise(error, hint))
}
