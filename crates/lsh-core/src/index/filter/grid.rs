//! The filter for L1 and L∞. Its bounds are the triangle inequality's, and never fail.

use super::{Candidate, Filter, Picks};
use crate::index::codec::Item;
use crate::index::codec::code::{HEAD, Head, Offset};
use crate::index::codec::dense::DenseCodec;
use crate::index::shape::{TID_BYTES, tid_of};
use crate::index::storage::layout::Header;

pub struct GridFilter<'q> {
    codec: &'q DenseCodec,
    query: &'q Item,
    offset: Offset,
    /// The length of the offset.
    norm: f32,
}

impl<'q> GridFilter<'q> {
    pub fn new(codec: &'q DenseCodec, query: &'q Item) -> Self {
        Self { codec, query, offset: Offset::default(), norm: 0.0 }
    }
}

impl Filter for GridFilter<'_> {
    fn enter(&mut self, header: &Header, origin: &[f32], reach: f32) -> bool {
        self.offset.set(&self.query.coords, origin);
        self.norm = self.codec.norm(&self.offset.coords, self.offset.squared, self.offset.largest);
        self.norm * (1.0 - self.codec.rounding()) - header.radius - self.query.error <= reach
    }

    fn refine(&mut self, picks: Picks, reach: f32, out: &mut Vec<Candidate>) {
        for row in picks.rows {
            let record = picks.record(*row);
            let head = Head::read(&record[TID_BYTES..]);
            let bytes = &record[TID_BYTES + HEAD..][..self.codec.dims];
            let length = self.codec.distance_to_code(&self.offset.coords, bytes, head.step);
            let rounding = self.codec.rounding() * (self.norm + head.size);
            let margin = head.slack + self.query.error + rounding;
            if length - margin <= reach {
                let (lower, upper) = ((length - margin).max(0.0), length + margin);
                out.push(Candidate { tid: tid_of(record), lower, upper });
            }
        }
    }
}
