//! The estimator for L1 and L∞. Its bounds are the triangle inequality's, and never fail.

use super::DenseQuantizer;
use crate::index::quantizer::residual::{CODE_HEADER, CodeHeader, Residual};
use crate::index::quantizer::{Candidate, Embedded, Estimator, Picks};
use crate::index::storage::layout::Header;

pub struct GridEstimator<'q> {
    quantizer: &'q DenseQuantizer,
    query: &'q Embedded,
    residual: Residual,
    /// The norm of the residual.
    norm: f32,
}

impl<'q> GridEstimator<'q> {
    pub fn new(quantizer: &'q DenseQuantizer, query: &'q Embedded) -> Self {
        Self { quantizer, query, residual: Residual::default(), norm: 0.0 }
    }
}

impl Estimator for GridEstimator<'_> {
    fn enter(&mut self, header: &Header, origin: &[f32], radius: f32) -> bool {
        self.residual.set(&self.query.coords, origin);
        self.norm = self.quantizer.metric_norm(
            &self.residual.coords,
            self.residual.squared,
            self.residual.largest,
        );
        self.norm * (1.0 - self.quantizer.rounding()) - header.radius - self.query.error <= radius
    }

    fn rerank(&mut self, picks: Picks, radius: f32, out: &mut Vec<Candidate>) {
        for row in picks.rows {
            let head = CodeHeader::read(picks.code(*row));
            let bytes = &picks.code(*row)[CODE_HEADER..][..self.quantizer.dims];
            let distance = self.quantizer.distance_to_code(&self.residual.coords, bytes, head.step);
            let rounding = self.quantizer.rounding() * (self.norm + head.size);
            let margin = head.slack + self.query.error + rounding;
            if distance - margin <= radius {
                let (lower, upper) = ((distance - margin).max(0.0), distance + margin);
                out.push(Candidate { tid: picks.tid(*row), lower, upper });
            }
        }
    }
}
