//! The arguments of a join function, which are read by position since each has two signatures.
#![allow(unsafe_code)]

use pgrx::pg_sys::FunctionCallInfo;
use pgrx::{FromDatum, pg_getarg};

/// What a join is to find. These follow its queries.
pub struct Terms<'a, Extent = f64> {
    /// The radius, or the `k` of a nearest-neighbour join.
    pub extent: Extent,
    pub metric: &'a [u8],
    pub recall: f64,
    pub seed: i64,
}

/// The number is the position of the first query.
#[derive(Clone, Copy)]
pub enum Signature {
    Plain = 0,
    /// The first argument is a NULL that names the ids' type, so the function is not strict.
    IdTypeFirst = 1,
}

impl Signature {
    /// The queries and the terms, or `None` if one is NULL.
    pub fn read<'a, Extent: FromDatum, const QUERIES: usize>(
        self,
        call: FunctionCallInfo,
    ) -> Option<([&'a [u8]; QUERIES], Terms<'a, Extent>)> {
        let mut queries: [&[u8]; QUERIES] = [&[]; QUERIES];
        let (first, after) = (self as usize, self as usize + QUERIES);
        // SAFETY: the SQL declarations give the arguments these types, and they outlive the call.
        unsafe {
            for (index, query) in queries.iter_mut().enumerate() {
                *query = pg_getarg(call, first + index)?;
            }
            let terms = Terms {
                extent: pg_getarg(call, after)?,
                metric: pg_getarg(call, after + 1)?,
                recall: pg_getarg(call, after + 2)?,
                seed: pg_getarg(call, after + 3)?,
            };
            Some((queries, terms))
        }
    }
}
