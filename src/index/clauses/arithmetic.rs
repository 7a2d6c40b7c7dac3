//! Arithmetic on a distance, and the radius that a comparison of its result implies.
//!
//! Solving `1 - d > t` for d would round differently from the query. So the query's own operations
//! are applied to the two ends of a range of distances, and the radius is found by bisection over
//! the floats. Each operation rounds monotonically, so the ends bound every result in between.

use lsh_core::Metric;
use std::cmp::Ordering;

/// What is done to the value x, with an operand c where there is one.
#[derive(Clone, Copy, PartialEq)]
pub enum Operation {
    Add,
    Subtract,
    SubtractFrom,
    Multiply,
    Divide,
    DivideInto,
    Power,
    Sqrt,
    Exp,
    Ln,
    /// Rounding to a `float4`.
    Narrow,
}

pub const OPERATIONS: [(Operation, &str); 11] = [
    (Operation::Add, "x+c"),
    (Operation::Subtract, "x-c"),
    (Operation::SubtractFrom, "c-x"),
    (Operation::Multiply, "x*c"),
    (Operation::Divide, "x/c"),
    (Operation::DivideInto, "c/x"),
    (Operation::Power, "x^c"),
    (Operation::Sqrt, "sqrt"),
    (Operation::Exp, "exp"),
    (Operation::Ln, "ln"),
    (Operation::Narrow, "real"),
];

impl Operation {
    pub fn has_operand(self) -> bool {
        !matches!(self, Self::Sqrt | Self::Exp | Self::Ln | Self::Narrow)
    }
}

#[derive(Clone, Copy)]
pub struct Step {
    pub operation: Operation,
    pub operand: f64,
}

/// The least and the greatest of some numbers.
type Span = (f64, f64);

impl Step {
    /// Whether the result falls as x rises.
    pub fn falls(self) -> bool {
        use Operation::*;
        match self.operation {
            Add | Subtract | Sqrt | Exp | Ln | Narrow => false,
            SubtractFrom => true,
            Multiply | Divide | Power => self.operand < 0.0,
            DivideInto => self.operand > 0.0,
        }
    }

    /// The span of the results, unless one may be NaN or they do not follow x in one direction.
    fn apply(self, (low, high): Span) -> Option<Span> {
        use Operation::*;
        let c = self.operand;
        let is_monotone = match self.operation {
            Add | Subtract | SubtractFrom | Exp | Narrow => true,
            Multiply | Divide => c != 0.0,
            DivideInto => c != 0.0 && (low >= 0.0 || high < 0.0),
            Power => c != 0.0 && low >= 0.0,
            Sqrt | Ln => low >= 0.0,
        };
        // Adding 0 takes the sign from a zero, which would put it on the wrong side of a pole.
        let [a, b] = [low + 0.0, high + 0.0].map(|x| match self.operation {
            Add => x + c,
            Subtract => x - c,
            SubtractFrom => c - x,
            Multiply => x * c,
            Divide => x / c,
            DivideInto => c / x,
            Power => x.powf(c),
            Sqrt => x.sqrt(),
            Exp => x.exp(),
            Ln => x.ln(),
            Narrow => f64::from(x as f32),
        });
        // The C library may be off in the last place for these.
        let slack =
            if matches!(self.operation, Power | Exp | Ln) { 2.0 * f64::EPSILON } else { 0.0 };
        let widen = |x: f64, way: f64| x * (1.0 + way * slack.copysign(x));
        (is_monotone && c.is_finite() && !a.is_nan() && !b.is_nan())
            .then(|| (widen(a.min(b), -1.0), widen(a.max(b), 1.0)))
    }
}

fn results(steps: &[Step], distances: Span) -> Option<Span> {
    steps.iter().try_fold(distances, |span, step| step.apply(span))
}

fn distances_of(metric: Metric) -> Span {
    (if metric == Metric::InnerProduct { f64::NEG_INFINITY } else { 0.0 }, f64::INFINITY)
}

/// Whether the result rises with the distance, if it is monotone.
pub fn rises(steps: &[Step]) -> bool {
    steps.iter().filter(|step| step.falls()).count() % 2 == 0
}

/// Whether the result follows the distance in one direction, over all that the metric can give.
pub fn is_monotone(metric: Metric, steps: &[Step]) -> bool {
    let (least, most) = distances_of(metric);
    // These end at 2, which lets `sqrt(2 - d)` through.
    let most = if matches!(metric, Metric::Cosine | Metric::Jaccard) { 2.0 } else { most };
    results(steps, (least, most)).is_some()
}

/// The place of a number among all floats. The two zeros share one.
pub fn ordinal(x: f64) -> i64 {
    let magnitude = x.abs().to_bits() as i64;
    if x < 0.0 { -magnitude } else { magnitude }
}

fn from_ordinal(ordinal: i64) -> f64 {
    f64::from_bits(ordinal.unsigned_abs()).copysign(ordinal as f64)
}

/// How a value must stand to a threshold.
#[derive(Clone, Copy, PartialEq)]
pub enum Test {
    Below,
    AtMost,
    Equal,
    AtLeast,
    Above,
}

pub const TESTS: [(Test, &str); 5] = [
    (Test::Below, "<"),
    (Test::AtMost, "<="),
    (Test::Equal, "="),
    (Test::AtLeast, ">="),
    (Test::Above, ">"),
];

impl Test {
    /// The same test with its sides swapped.
    pub fn turned(self) -> Self {
        match self {
            Self::Below => Self::Above,
            Self::AtMost => Self::AtLeast,
            Self::Equal => Self::Equal,
            Self::AtLeast => Self::AtMost,
            Self::Above => Self::Below,
        }
    }

    /// Whether no value that passes is above the threshold.
    pub fn bounds_above(self) -> bool {
        matches!(self, Self::Below | Self::AtMost | Self::Equal)
    }

    /// As SQL decides it, where NaN is the greatest number.
    pub fn passes(self, value: f64, threshold: f64) -> bool {
        let order =
            value.partial_cmp(&threshold).unwrap_or(value.is_nan().cmp(&threshold.is_nan()));
        match order {
            Ordering::Less => matches!(self, Self::Below | Self::AtMost),
            Ordering::Equal => matches!(self, Self::AtMost | Self::Equal | Self::AtLeast),
            Ordering::Greater => matches!(self, Self::AtLeast | Self::Above),
        }
    }

    /// The greatest distance whose result may pass. It is −∞ if no number does, and ∞ if there is no
    /// telling.
    pub fn radius(self, metric: Metric, steps: &[Step], threshold: f64) -> f64 {
        let (least, most) = distances_of(metric);
        let may_pass_from = |distance: f64| {
            results(steps, (distance, most)).is_none_or(|(low, high)| match self {
                Self::Below | Self::AtMost => self.passes(low, threshold),
                Self::Equal => (low..=high).contains(&threshold),
                Self::AtLeast | Self::Above => self.passes(high, threshold),
            })
        };
        if threshold.is_nan() || may_pass_from(most) {
            return f64::INFINITY;
        }
        if !may_pass_from(least) {
            return f64::NEG_INFINITY;
        }
        let (mut inside, mut beyond) = (ordinal(least), ordinal(most));
        while inside + 1 < beyond {
            let middle = inside.midpoint(beyond);
            *if may_pass_from(from_ordinal(middle)) { &mut inside } else { &mut beyond } = middle;
        }
        let radius = from_ordinal(inside);
        if metric == Metric::Hamming { radius.floor() } else { radius }
    }
}
