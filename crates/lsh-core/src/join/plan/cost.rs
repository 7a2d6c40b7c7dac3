//! The cost model, in nanoseconds.
//!
//! The figures are fixed, and lie between those of AVX2 and AVX-512, so that the plan and therefore
//! the pairs found do not depend on the CPU.

use super::JoinMethod;
use crate::join::{
    filter::FilterTest, record::capacity, row_format::JoinRowFormat, sketch::SketchKind,
};

/// How many of the join's pairs reach each stage, over all tables.
#[derive(Debug, Clone, Copy, Default)]
pub struct PairWork {
    pub filtered: f64,
    pub survivors: f64,
    pub checked: f64,
}

impl PairWork {
    pub fn times(self, factor: f64) -> Self {
        let Self { filtered, survivors, checked } = self;
        Self {
            filtered: filtered * factor,
            survivors: survivors * factor,
            checked: checked * factor,
        }
    }
}

pub struct Model {
    pub format: JoinRowFormat,
    pub rows: usize,
    pub memory: usize,
    /// The fraction of the rows whose values are in a file.
    pub spilled: f64,
    /// The mean number of set bits in a bit string.
    pub ones: f64,
}

impl Model {
    /// Sketching every row, and making room for the sketches.
    pub fn sketching(&self, kind: SketchKind, words: usize) -> f64 {
        let (dims, bits) = (self.format.dims as f64, 64.0 * words as f64);
        let row = match kind {
            SketchKind::Folded | SketchKind::Signature => dims / 64.0,
            SketchKind::Coordinates { cell_axes } => {
                0.1 * dims + 2.0 * words as f64 + 1.5 * (cell_axes * cell_axes) as f64
            }
            SketchKind::Hyperplane | SketchKind::PStable { .. } => {
                0.8 * self.format.dims.max(64 * words).next_power_of_two() as f64
            }
            SketchKind::Grid { .. } => 1.5 * bits,
            SketchKind::BitSampling { xor } => 0.6 * bits * xor as f64,
            SketchKind::MinHash => dims / 8.0 + self.ones * (6.0 + bits / 16.0),
        };
        self.rows as f64 * (row + 6.0 * words as f64)
    }

    /// Grouping every row into the buckets of one table.
    pub fn grouping(&self, sketch_words: usize) -> f64 {
        let width = (1 + sketch_words) as f64;
        let spills = self.rows > capacity(self.memory, 1 + sketch_words);
        self.rows as f64 * (12.0 + width * if spills { 7.0 } else { 3.0 })
    }

    /// Filtering and checking.
    pub fn comparing(&self, method: &JoinMethod, work: PairWork) -> f64 {
        let words = method.filter.words as f64;
        let filter = match method.filter.test {
            FilterTest::Hamming(_) => 0.02 + 0.04 * words,
            FilterTest::Gap(..) => 0.15 + 0.05 * words,
        };
        let value = self.format.value_words() as f64;
        let check = 100.0 + 2.5 * value + self.spilled * (1500.0 + 3.0 * value);
        work.filtered * filter + work.survivors * 20.0 + work.checked * check
    }
}
