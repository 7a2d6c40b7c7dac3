//! What a sketch says about its column.

use super::count::CountHashes;
use super::{FrequencyMethod, FrequencyShape, FrequencySketch, Key, KeyClass, gaussian};
use crate::Result;
use crate::math::Estimate;

/// The inner product of each row of one sketch with the same row of another.
pub(super) struct RowSums {
    shape: FrequencyShape,
    finished: Vec<f64>,
    sum: f64,
    row_end: u32,
}

impl RowSums {
    pub fn new(shape: &FrequencyShape) -> Self {
        Self { shape: *shape, finished: Vec::new(), sum: 0.0, row_end: shape.width }
    }

    /// Indexes must come in order.
    #[inline]
    pub fn add(&mut self, index: u32, a: i64, b: i64) {
        while index >= self.row_end {
            self.finished.push(std::mem::take(&mut self.sum));
            self.row_end += self.shape.width;
        }
        self.sum += a as f64 * b as f64;
    }

    /// The median row's estimate, as a whole number.
    pub fn median(mut self) -> f64 {
        self.finished.push(self.sum);
        self.finished.resize(self.shape.rows as usize, 0.0);
        self.finished.sort_by(f64::total_cmp);
        let unit = match self.shape.params.method {
            FrequencyMethod::Count => 1.0,
            FrequencyMethod::Gaussian => gaussian::mean_square() * f64::from(self.shape.width),
        };
        // Adding zero turns −0 into 0.
        (self.finished[self.finished.len() / 2] / unit).round() + 0.0
    }
}

impl FrequencySketch<'_> {
    /// The sum of the squared frequencies, which is the size of the self-join.
    pub fn f2(&self) -> Result<f64> {
        self.product(|_, value| value)
    }

    pub fn join_size(&self, other: &Self) -> Result<f64> {
        self.shape.expect(&other.shape)?;
        self.class.unite(other.class)?;
        let shorter = self.stored_counters() <= other.stored_counters();
        let (scanned, looked_up) = if shorter { (self, other) } else { (other, self) };
        scanned.product(|index, _| looked_up.counter(index))
    }

    fn product(&self, other: impl Fn(u32, i64) -> i64) -> Result<f64> {
        let mut sums = RowSums::new(&self.shape);
        self.try_for_each_run(|run| {
            run.iter().for_each(|&(index, value)| sums.add(index, value, other(index, value)));
            Ok(())
        })?;
        Ok(sums.median())
    }

    /// The total weight of one value: the size of a join with a table of that value alone.
    pub fn frequency(&self, class: KeyClass, key: Key) -> Result<f64> {
        self.class.unite(class)?;
        let mut sums = RowSums::new(&self.shape);
        let add = |(index, entry)| sums.add(index, self.counter(index), entry);
        match self.shape.params.method {
            FrequencyMethod::Count => CountHashes::new(&self.shape).slots(key).for_each(add),
            FrequencyMethod::Gaussian => {
                (0..self.shape.width)
                    .zip(gaussian::column(self.shape.params.seed, key))
                    .for_each(add);
            }
        }
        Ok(sums.median())
    }

    /// Fails with chance δ.
    pub fn f2_bounds(&self) -> Result<Estimate> {
        let (value, epsilon) = (self.f2()?, self.shape.params.epsilon);
        let (low, high) = (value / (1.0 + epsilon), value / (1.0 - epsilon));
        Ok(Estimate { value, low: low.floor(), high: high.ceil() })
    }

    /// Fails with chance 3δ, since the error depends on each side's F₂, which is estimated too.
    pub fn join_size_bounds(&self, other: &Self) -> Result<Estimate> {
        let value = self.join_size(other)?;
        let scale = (self.f2_bounds()?.high * other.f2_bounds()?.high).sqrt();
        Ok(Estimate::around(value, self.shape.params.epsilon * scale))
    }

    /// Fails with chance 2δ.
    pub fn frequency_bounds(&self, class: KeyClass, key: Key) -> Result<Estimate> {
        // One signed counter has half the variance that a row is sized for.
        let fraction = if self.shape.params.method == FrequencyMethod::Count { 0.5 } else { 1.0 };
        let scale = (fraction * self.f2_bounds()?.high).sqrt();
        Ok(Estimate::around(self.frequency(class, key)?, self.shape.params.epsilon * scale))
    }
}
