//! Bounds on a row's length from the query: first from its sketch, then from its fine code.

mod bits;
mod grid;
mod rotated;

use super::codec::Codec;
use super::query::Query;
use super::shape::{Tid, tid_of};
use super::storage::layout::Header;
use crate::math::kernel::LANES;

/// A row that may be within reach, and bounds on its length.
#[derive(Debug, Clone, Copy)]
pub struct Candidate {
    pub tid: Tid,
    pub lower: f32,
    pub upper: f32,
}

/// How sure the bounds must be.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Confidence {
    /// They never fail.
    Certain,
    /// They lie this many standard errors from the estimate.
    Errors(f32),
}

/// Some of the records in a run of them.
pub struct Picks<'a> {
    pub records: &'a [u8],
    pub width: usize,
    /// The row of the first record.
    pub first: usize,
    pub rows: &'a [u32],
}

impl<'a> Picks<'a> {
    #[inline(always)]
    fn start(&self, row: u32) -> usize {
        (row as usize - self.first) * self.width
    }

    #[inline(always)]
    fn record(&self, row: u32) -> &'a [u8] {
        &self.records[self.start(row)..][..self.width]
    }
}

/// Serves one query, a bucket at a time.
pub trait Filter {
    /// Starts on a bucket. Says whether any of its rows can be within `reach`.
    fn enter(&mut self, header: &Header, origin: &[f32], reach: f32) -> bool;

    /// Gives each row of some blocks a key. Their first row is `first`.
    fn sketch(&mut self, _first: usize, _blocks: &[u32], _keys: &mut [[f32; LANES]]) {}

    /// A row whose key is above this is beyond `reach`. `None` if the filter gives no keys.
    fn limit(&self, _reach: f32) -> Option<f32> {
        None
    }

    /// Adds the rows that can be within `reach` to `out`.
    fn refine(&mut self, picks: Picks, reach: f32, out: &mut Vec<Candidate>);
}

pub fn for_query<'q>(query: &'q Query, confidence: Confidence) -> Box<dyn Filter + 'q> {
    let stride = query.shape.bucket.blocks.size / 4;
    match &query.shape.codec {
        Codec::Dense(_) if query.is_blind() => Box::new(Blind),
        Codec::Dense(codec) if codec.is_rotated() => {
            Box::new(rotated::RotatedFilter::new(codec, &query.item, confidence))
        }
        Codec::Dense(codec) => Box::new(grid::GridFilter::new(codec, &query.item)),
        Codec::Bits(codec) => {
            Box::new(bits::BitFilter::new(codec, &query.item, stride, confidence))
        }
        Codec::Bare => Box::new(Blind),
    }
}

/// Passes every row.
pub struct Blind;

impl Filter for Blind {
    fn enter(&mut self, _: &Header, _: &[f32], _: f32) -> bool {
        true
    }

    fn refine(&mut self, picks: Picks, _: f32, out: &mut Vec<Candidate>) {
        let (lower, upper) = (f32::NEG_INFINITY, f32::INFINITY);
        let tids = picks.rows.iter().map(|row| tid_of(picks.record(*row)));
        out.extend(tids.map(|tid| Candidate { tid, lower, upper }));
    }
}
