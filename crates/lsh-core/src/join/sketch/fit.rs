//! What a sketch is fitted to: the join's radius, and how the sampled rows are spread.

use crate::join::row_format::JoinRowFormat;
use crate::math::random::Random;
use crate::{Metric, ValueKind};

/// The data is at most this many steps of a grid across, so that rounding is far below a step.
pub const MOST_STEPS: f64 = 1e9;

/// All that sketching needs to know besides the kind of sketch.
pub struct SketchFit {
    pub format: JoinRowFormat,
    /// A bound on the distance between matching rows as sketches see them, rounding included: by
    /// L2 between unit vectors for cosine, and otherwise by the join's metric.
    pub radius: f64,
    pub axes: Vec<AxisSpread>,
    pub seed: i64,
}

impl SketchFit {
    /// The extent of the unary code, in the units of the metric.
    pub fn extent(&self) -> f64 {
        match self.format.kind {
            ValueKind::Bits | ValueKind::Set | ValueKind::Sparse => self.format.dims as f64,
            ValueKind::Vector => self.axes.iter().map(|axis| axis.high - axis.low).sum(),
        }
    }

    /// The root mean square of the L2 distance between sampled rows.
    pub fn diameter(&self) -> f64 {
        (2.0 * self.axes.iter().map(|axis| axis.variance).sum::<f64>()).sqrt()
    }

    /// The step between the shifted grids. Matching rows are at most one step apart on each axis.
    pub fn cell_step(&self) -> f64 {
        (self.radius * 1.0001).max(self.diameter() / MOST_STEPS).clamp(1e-60, 1e60)
    }

    /// What kept coordinates are multiplied by, so that their squares neither overflow nor vanish.
    /// It is a power of two, which rounds nothing.
    pub fn magnification(&self) -> f64 {
        libm::scalbn(1.0, -libm::frexp(self.diameter()).1)
    }

    /// Draws `count` coordinates, each with a chance in proportion to its weight.
    pub fn draw_axes(
        &self,
        count: usize,
        random: &mut Random,
        weight: fn(&AxisSpread) -> f64,
    ) -> Vec<usize> {
        let running = |sum: &mut f64, axis| {
            *sum += weight(axis);
            Some(*sum)
        };
        let sums: Vec<f64> = self.axes.iter().scan(0.0, running).collect();
        let last = sums.len() - 1;
        let draw = |_| {
            let target = random.uniform() * sums[last];
            sums.partition_point(|sum| *sum < target).min(last)
        };
        (0..count).map(draw).collect()
    }
}

/// One coordinate over the sample, after `unit_scale`.
#[derive(Debug, Clone, Copy)]
pub struct AxisSpread {
    pub mean: f64,
    pub variance: f64,
    /// The range that holds all values but the outliers.
    pub low: f64,
    pub high: f64,
}

/// What a vector is multiplied by before it is sketched: cosine is L2 between unit vectors.
#[inline(always)]
pub fn unit_scale(metric: Metric, coords: &[f32]) -> f64 {
    if metric == Metric::Cosine { 1.0 / norm(coords) } else { 1.0 }
}

#[inline(always)]
pub fn norm<T: Copy + Into<f64>>(coords: &[T]) -> f64 {
    let square = |x: &T| (*x).into() * (*x).into();
    let (chunks, rest) = coords.as_chunks::<16>();
    let mut sums = [0.0; 16];
    for chunk in chunks {
        for (sum, x) in sums.iter_mut().zip(chunk) {
            *sum += square(x);
        }
    }
    (sums.iter().sum::<f64>() + rest.iter().map(square).sum::<f64>()).sqrt()
}
