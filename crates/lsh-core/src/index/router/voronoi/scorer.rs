//! Scores the centroids of a node against a query.

use crate::index::directory::entry::LINK;
use crate::index::quantizer::residual::{CODE_HEADER, CodeHeader, Residual};
use crate::math::kernel::floats;

/// Under inner product, how many standard deviations of its rows a bucket is credited with.
const CREDITED_DEVIATIONS: f32 = 4.0;

/// The score of a bucket that may be the query's nearest, for all that its centroid's code can tell.
pub const UNRESOLVED: f32 = f32::MIN;

/// Lower scores are better.
#[derive(Debug)]
pub struct Scorer<'q> {
    query: &'q [f32],
    /// For inner product, what a bucket's spread is worth. Otherwise scores are squared distances.
    credit: Option<f32>,
    residual: Residual,
    base: f32,
    starts: Vec<u32>,
}

impl<'q> Scorer<'q> {
    pub fn by_distance(query: &'q [f32]) -> Self {
        Self { query, credit: None, residual: Residual::default(), base: 0.0, starts: Vec::new() }
    }

    pub fn by_product(query: &'q [f32]) -> Self {
        let credit = Some((CREDITED_DEVIATIONS / (query.len() as f32).sqrt()).min(1.0));
        Self { credit, residual: Residual::of(query), ..Self::by_distance(query) }
    }

    pub fn enter(&mut self, origin: &[f32]) {
        if self.credit.is_some() {
            self.base = -floats::dot(self.query, origin);
        } else {
            self.residual.set(self.query, origin);
            self.base = self.residual.squared;
        }
    }

    /// Calls `take` with each of some of the node's records, its score and its spread. With `doubts`,
    /// which needs scores that are distances, a score may be [`UNRESOLVED`].
    #[inline]
    pub fn score(&mut self, records: &[u8], doubts: bool, mut take: impl FnMut(&[u8], f32, f32)) {
        let width = LINK + CODE_HEADER + self.query.len();
        let count = records.len() / width;
        let known = self.starts.len();
        self.starts.extend((known..count).map(|index| (index * width + LINK + CODE_HEADER) as u32));
        let unit = self.residual.multiply(records, &self.starts[..count]);
        let dims = self.query.len() as f32;
        for (record, product) in records.chunks_exact(width).zip(&self.residual.products) {
            let head = CodeHeader::read(&record[LINK..]);
            let product = *product as f32 * unit * head.step;
            let score = match self.credit {
                Some(credit) => self.base - product - credit * head.slack,
                None => self.base + head.size - 2.0 * product,
            };
            // A tight group far from its node's origin has centroids that round to the same code.
            // This is 12 times the expected square of that rounding error.
            let rounding = head.step * head.step * dims;
            let is_unresolved = doubts && score < rounding && head.slack * head.slack < rounding;
            take(record, if is_unresolved { UNRESOLVED } else { score }, head.slack);
        }
    }
}
