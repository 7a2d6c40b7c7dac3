//! A query in the index's terms.
//!
//! The index bounds an *index distance*: L2 between scaled and rotated vectors for L2 and cosine,
//! the product with a unit vector for inner product, and so on. This file converts it to and from
//! the operator's distance, and allows for the rounding of both.

use super::filter::Filter;
use super::quantizer::{Blind, Confidence, Embedded, Estimator, Quantizer, Units};
use crate::lsh::{Hasher, Prepared};
use crate::{Metric, Owned, Point};
use std::cell::OnceCell;
use std::sync::Arc;

/// Covers the rounding of a float64 to a float32.
const CONVERSION: f64 = 1e-6;

#[derive(Debug)]
pub struct Query {
    pub(super) quantizer: Arc<dyn Quantizer>,
    pub(super) embedded: Embedded,
    pub(super) metric: Metric,
    pub(super) filter: Filter,
    /// The value itself, unless the query was made of a stored row, and its hashes once needed.
    value: Option<Owned>,
    hashed: OnceCell<Prepared>,
    /// The operator's distance for an index distance of 1, where they are proportional.
    unit: f64,
    /// How far the operator's own result may be off, relatively and absolutely.
    relative: f64,
    absolute: f64,
}

impl Query {
    /// `None` for a point whose every distance is NaN.
    pub(super) fn new(quantizer: Arc<dyn Quantizer>, metric: Metric, point: Point) -> Option<Self> {
        let (embedded, factor) = quantizer.embed_query(point)?;
        let query = Self::of_embedded(quantizer, metric, embedded);
        Some(Self { value: Some(Owned::new(point)), unit: query.unit * factor, ..query })
    }

    /// A stored row as a query, for calibration.
    pub(super) fn from_row(quantizer: Arc<dyn Quantizer>, metric: Metric, row: Embedded) -> Self {
        let embedded = quantizer.row_as_query(row);
        Self::of_embedded(quantizer, metric, embedded)
    }

    fn of_embedded(quantizer: Arc<dyn Quantizer>, metric: Metric, embedded: Embedded) -> Self {
        let Units { unit, rounding } = quantizer.units();
        let (relative, absolute) = match metric {
            Metric::Cosine => (0.0, 2.0 * rounding + 1e-11),
            // The error of a product follows the row's norm, so the estimator allows for it.
            Metric::InnerProduct if rounding > 0.0 => (0.0, 1e-40),
            _ if rounding > 0.0 => (rounding, 1e-20),
            _ => (0.0, 0.0),
        };
        let relative = relative + CONVERSION;
        let (filter, value, hashed) = Default::default();
        Self { quantizer, embedded, metric, filter, value, hashed, unit, relative, absolute }
    }

    /// The same query, among the rows that pass `filter`.
    pub fn among(self, filter: Filter) -> Self {
        Self { filter, ..self }
    }

    /// The query's keys under the index's hashes. A stored row has lost its value, and has none.
    pub(super) fn hashed(&self, hasher: &Hasher) -> Option<&Prepared> {
        let value = self.value.as_ref()?;
        Some(self.hashed.get_or_init(|| hasher.prepare(value.point())))
    }

    pub(super) fn estimator(&self, confidence: Confidence) -> Box<dyn Estimator + '_> {
        if self.is_blind() {
            return Box::new(Blind);
        }
        self.quantizer.estimator(&self.embedded, confidence)
    }

    /// Whether the index can say nothing of this query's distances.
    pub(super) fn is_blind(&self) -> bool {
        self.embedded.error.is_infinite()
    }

    /// An index distance that no row within the operator's `distance` exceeds. NaN is beyond all.
    pub fn ceiling(&self, distance: f64) -> f32 {
        let loose = distance + self.absolute;
        let index_distance = match self.metric {
            _ if distance.is_nan() || self.is_blind() => return f32::INFINITY,
            Metric::InnerProduct => loose / self.unit,
            _ if distance < 0.0 => return f32::NEG_INFINITY,
            Metric::Hamming => return distance.floor() as f32,
            Metric::Jaccard => return (distance as f32).next_up().min(1.0),
            Metric::Cosine => (2.0 * loose).sqrt(),
            Metric::L2 | Metric::L1 | Metric::LInf => loose / self.unit,
        };
        ((index_distance * (1.0 + self.relative.copysign(index_distance))) as f32).next_up()
    }

    /// An operator's distance that no row within `index_distance` exceeds.
    pub fn distance_at(&self, index_distance: f32) -> f64 {
        let index_distance = f64::from(index_distance);
        let loose = index_distance * (1.0 + self.relative.copysign(index_distance));
        match self.metric {
            Metric::Hamming => index_distance,
            Metric::Jaccard => loose,
            Metric::Cosine => loose * loose / 2.0 + self.absolute,
            _ => loose * self.unit + self.absolute,
        }
    }

    /// Whether no row can be nearer than `distance`.
    pub fn is_least(&self, distance: f64) -> bool {
        self.metric != Metric::InnerProduct && distance == 0.0
    }
}
