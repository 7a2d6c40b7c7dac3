//! A query in the index's terms.
//!
//! The index bounds *lengths*: L2 between scaled and rotated vectors for L2 and cosine, the product
//! with a unit vector for inner product, and so on. The operator gives *distances*. This file maps
//! one to the other, and allows for the rounding of both.

use super::codec::dense::{self, DenseCodec};
use super::codec::{Codec, Item};
use super::shape::Shape;
use crate::lsh::Prepared;
use crate::{Metric, Point, Result};
use std::sync::Arc;

/// Covers the rounding of a float64 to a float32.
const CONVERSION: f64 = 1e-6;

#[derive(Debug)]
pub struct Query {
    pub(super) shape: Arc<Shape>,
    pub(super) item: Item,
    pub(super) prepared: Option<Prepared>,
    pub(super) metric: Metric,
    /// The distance that a length of 1 stands for, where they are proportional.
    unit: f64,
    /// How far the operator's own result may be off, relatively and absolutely.
    relative: f64,
    absolute: f64,
}

impl Query {
    /// `None` for a point whose every distance is NaN.
    pub(super) fn new(shape: Arc<Shape>, point: Point) -> Result<Option<Self>> {
        point.expect_dims(shape.settings.dims as usize)?;
        let mut length = 1.0;
        let item = match (&shape.codec, point) {
            (Codec::Dense(codec), Point::Vector(vector))
                if codec.metric == Metric::InnerProduct =>
            {
                length = dense::length(vector);
                Some(unit_vector(codec, vector, length))
            }
            (codec, _) => codec.embed(point),
        };
        Ok(item.map(|item| {
            let prepared = shape.hasher.as_ref().map(|hasher| hasher.prepare(point));
            let query = Self::with_item(shape, item);
            Self { prepared, unit: query.unit * length, ..query }
        }))
    }

    /// A stored row as a query, for calibration.
    pub(super) fn from_row(shape: Arc<Shape>, mut item: Item) -> Self {
        if shape.spec().metric() == Metric::InnerProduct {
            let length = dense::length(&item.coords) as f32;
            item.coords.iter_mut().for_each(|x| *x /= length.max(f32::MIN_POSITIVE));
            item.error = if length > 0.0 { item.error / length } else { f32::INFINITY };
        }
        Self::with_item(shape, item)
    }

    fn with_item(shape: Arc<Shape>, item: Item) -> Self {
        let metric = shape.spec().metric();
        let (unit, rounding) = match &shape.codec {
            Codec::Dense(codec) if codec.float32 => (1.0 / codec.scale, codec.rounding().into()),
            Codec::Dense(codec) => (1.0 / codec.scale, 0.0),
            _ => (1.0, 0.0),
        };
        let (relative, absolute) = match metric {
            Metric::Cosine => (0.0, 2.0 * rounding + 1e-11),
            // The error of a product follows the row's length, so the filter allows for it.
            Metric::InnerProduct if rounding > 0.0 => (0.0, 1e-40),
            _ if rounding > 0.0 => (rounding, 1e-20),
            _ => (0.0, 0.0),
        };
        let relative = relative + CONVERSION;
        Self { shape, item, prepared: None, metric, unit, relative, absolute }
    }

    /// Whether the index can say nothing of this query's distances.
    pub(super) fn is_blind(&self) -> bool {
        self.item.error.is_infinite()
    }

    /// Whether certain bounds include upper ones. A long bit string's are only estimates.
    pub(super) fn has_upper_bounds(&self) -> bool {
        !matches!(&self.shape.codec, Codec::Bits(codec) if !codec.is_whole())
    }

    /// A length that no row within `distance` exceeds. NaN is beyond every length.
    pub fn ceiling(&self, distance: f64) -> f32 {
        let loose = distance + self.absolute;
        let length = match self.metric {
            _ if distance.is_nan() || self.is_blind() => return f32::INFINITY,
            Metric::InnerProduct => loose / self.unit,
            _ if distance < 0.0 => return f32::NEG_INFINITY,
            Metric::Hamming => return distance.floor() as f32,
            Metric::Jaccard => return (distance as f32).next_up().min(1.0),
            Metric::Cosine => (2.0 * loose).sqrt(),
            Metric::L2 | Metric::L1 | Metric::LInf => loose / self.unit,
        };
        ((length * (1.0 + self.relative.copysign(length))) as f32).next_up()
    }

    /// A distance that no row within `length` exceeds.
    pub fn distance_at(&self, length: f32) -> f64 {
        let length = f64::from(length);
        let loose = length * (1.0 + self.relative.copysign(length));
        match self.metric {
            Metric::Hamming => length,
            Metric::Jaccard => loose,
            Metric::Cosine => loose * loose / 2.0 + self.absolute,
            _ => loose * self.unit + self.absolute,
        }
    }

    /// Whether no row can be nearer than `distance`.
    pub fn is_least(&self, distance: f64) -> bool {
        self.metric != Metric::InnerProduct && distance == 0.0
    }

    /// Roughly the L2 distance between anchors' coordinates that a length stands for.
    pub(super) fn among_anchors(&self, length: f32) -> f32 {
        let dims = self.item.coords.len() as f32;
        let sampled = dims / self.shape.settings.dims as f32;
        match self.metric {
            Metric::L2 | Metric::Cosine | Metric::InnerProduct => length,
            Metric::L1 => length / dims.sqrt(),
            Metric::LInf => length * dims.sqrt() / 2.0,
            Metric::Hamming => (length * sampled).sqrt(),
            Metric::Jaccard => {
                let set_bits = self.item.words.last().map_or(0, |count| *count) as f32;
                (2.0 * length * set_bits * sampled).sqrt()
            }
        }
    }
}

/// The zero vector has no direction, and so gets an infinite error.
fn unit_vector(codec: &DenseCodec, vector: &[f32], length: f64) -> Item {
    if length > 0.0 {
        return codec.embed_scaled(vector, length, 1.0 / length);
    }
    Item { coords: vector.to_vec(), error: f32::INFINITY, words: Vec::new() }
}
