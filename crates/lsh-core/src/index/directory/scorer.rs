//! Scores the anchors of a node against a query.

use super::entry::LINK;
use crate::index::codec::code::{HEAD, Head, Offset};
use crate::math::kernel::floats;

/// Under inner product, how many standard deviations of its rows a bucket is credited with.
const REACHING_DEVIATIONS: f32 = 4.0;

/// Lower scores are better.
#[derive(Debug)]
pub struct Scorer<'q> {
    query: &'q [f32],
    /// For inner product, what a bucket's spread is worth. Otherwise scores are squared distances.
    credit: Option<f32>,
    offset: Offset,
    base: f32,
    starts: Vec<u32>,
}

impl<'q> Scorer<'q> {
    pub fn by_distance(query: &'q [f32]) -> Self {
        Self { query, credit: None, offset: Offset::default(), base: 0.0, starts: Vec::new() }
    }

    pub fn by_product(query: &'q [f32]) -> Self {
        let credit = Some((REACHING_DEVIATIONS / (query.len() as f32).sqrt()).min(1.0));
        Self { credit, offset: Offset::of(query), ..Self::by_distance(query) }
    }

    pub fn enter(&mut self, origin: &[f32]) {
        if self.credit.is_some() {
            self.base = -floats::dot(self.query, origin);
        } else {
            self.offset.set(self.query, origin);
            self.base = self.offset.squared;
        }
    }

    /// Calls `take` with each of some of the node's records, its score and its spread.
    #[inline]
    pub fn score(&mut self, records: &[u8], mut take: impl FnMut(&[u8], f32, f32)) {
        let width = LINK + HEAD + self.query.len();
        let count = records.len() / width;
        let known = self.starts.len();
        self.starts.extend((known..count).map(|index| (index * width + LINK + HEAD) as u32));
        let unit = self.offset.multiply(records, &self.starts[..count]);
        for (record, product) in records.chunks_exact(width).zip(&self.offset.products) {
            let head = Head::read(&record[LINK..]);
            let product = *product as f32 * unit * head.step;
            let score = match self.credit {
                Some(credit) => self.base - product - credit * head.slack,
                None => self.base + head.size - 2.0 * product,
            };
            take(record, score, head.slack);
        }
    }
}
