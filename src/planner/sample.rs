//! Weighted values that stand for a column.

use crate::types::Value;

/// Values that stand for a column.
pub struct Sample {
    pub values: Vec<Value>,
    /// The fractions of the rows that equal the first values. The others stand for equal parts of the
    /// rest.
    pub common: Vec<f64>,
    /// The fraction of the rows that each other value stands for.
    each: f64,
    pub not_null: f64,
}

impl Sample {
    pub fn new(values: Vec<Value>, common: Vec<f64>, not_null: f64) -> Self {
        let rest = (not_null - common.iter().sum::<f64>()).max(0.0);
        let each = rest / (values.len() - common.len()).max(1) as f64;
        Self { values, common, each, not_null }
    }

    pub fn weight(&self, index: usize) -> f64 {
        self.common.get(index).copied().unwrap_or(self.each)
    }
}
