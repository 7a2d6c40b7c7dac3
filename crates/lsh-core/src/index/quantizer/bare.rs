//! The quantizer of rows that have no distance. It stores nothing.

use super::{Blind, CodeSizes, Confidence, Embedded, Estimator, Quantizer};
use crate::Point;

#[derive(Debug)]
pub struct Bare;

impl Quantizer for Bare {
    fn sizes(&self) -> CodeSizes {
        CodeSizes::default()
    }

    fn embed(&self, _: Point) -> Option<Embedded> {
        None
    }

    fn encode(&self, _: &Embedded, _: &[f32], _: &mut [u8], _: &mut [u8]) {}

    fn decode(&self, _: &[f32], _: &[u8], _: &[u8]) -> Embedded {
        Embedded::default()
    }

    fn estimator<'q>(&self, _: &'q Embedded, _: Confidence) -> Box<dyn Estimator + 'q> {
        Box::new(Blind)
    }

    fn has_upper_bounds(&self) -> bool {
        false
    }

    fn coords_distance(&self, _: &Embedded, distance: f32) -> f32 {
        distance
    }

    fn stands_for(&self, _: &Embedded, _: &Embedded) -> bool {
        true
    }
}
