//! A number that is known only to within an interval.

/// Whatever makes one says how often the interval holds the truth.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Estimate {
    pub value: f64,
    pub low: f64,
    pub high: f64,
}

impl Estimate {
    pub fn exact(value: f64) -> Self {
        Self { value, low: value, high: value }
    }

    /// The interval is widened to whole numbers.
    pub fn around(value: f64, error: f64) -> Self {
        Self { value, low: (value - error).floor(), high: (value + error).ceil() }
    }
}
