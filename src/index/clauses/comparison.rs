//! Recognises a formula compared with a threshold, written either way round.

use super::arithmetic::{Test, rises};
use super::formula::{Author, Formula};
use super::nodes::binary_call;
use pgrx::pg_sys::{self, Node, Oid};

pub struct Comparison {
    pub formula: Formula,
    pub test: Test,
    /// A float or an integer.
    pub threshold: *mut Node,
}

/// The test that a built-in comparison makes of its left operand.
fn test_of(function: Oid) -> Option<Test> {
    use pg_sys::*;
    Some(match function.to_u32() {
        F_FLOAT8LT | F_FLOAT84LT | F_FLOAT48LT | F_FLOAT4LT => Test::Below,
        F_FLOAT8LE | F_FLOAT84LE | F_FLOAT48LE | F_FLOAT4LE => Test::AtMost,
        F_FLOAT8EQ | F_FLOAT84EQ | F_FLOAT48EQ | F_FLOAT4EQ => Test::Equal,
        F_FLOAT8GE | F_FLOAT84GE | F_FLOAT48GE | F_FLOAT4GE => Test::AtLeast,
        F_FLOAT8GT | F_FLOAT84GT | F_FLOAT48GT | F_FLOAT4GT => Test::Above,
        F_INT8LT | F_INT84LT | F_INT48LT | F_INT82LT | F_INT28LT => Test::Below,
        F_INT8LE | F_INT84LE | F_INT48LE | F_INT82LE | F_INT28LE => Test::AtMost,
        F_INT8EQ | F_INT84EQ | F_INT48EQ | F_INT82EQ | F_INT28EQ => Test::Equal,
        F_INT8GE | F_INT84GE | F_INT48GE | F_INT82GE | F_INT28GE => Test::AtLeast,
        F_INT8GT | F_INT84GT | F_INT48GT | F_INT82GT | F_INT28GT => Test::Above,
        _ => return None,
    })
}

impl Comparison {
    pub unsafe fn of(clause: *mut Node) -> Option<Self> {
        // SAFETY: the clause and its arguments are expressions.
        unsafe {
            let (comparator, [left, right]) = binary_call(clause)?;
            let test = test_of(comparator)?;
            let read = |value, test, threshold| {
                Some(Self { formula: Formula::of(value)?, test, threshold })
            };
            read(left, test, right).or_else(|| read(right, test.turned(), left))
        }
    }

    /// Whether a distance function is compared as it is. Only such a clause is a threshold in an
    /// ordered scan, and makes it run at the recall for thresholds.
    pub fn is_plain(&self) -> bool {
        self.formula.steps.is_empty() && self.formula.distance.author != Author::Postgres
    }

    /// The threshold, then the operand of each step.
    pub fn numbers(&self) -> impl Iterator<Item = *mut Node> {
        std::iter::once(self.threshold).chain(self.formula.steps.iter().map(|step| step.1))
    }

    /// Whether it keeps the near rows, supposing that a factor which is not yet known is positive.
    pub unsafe fn bounds_distance(&self) -> bool {
        // SAFETY: the formula holds expressions.
        let rises = rises(&unsafe { self.formula.likely_steps() });
        if rises { self.test } else { self.test.turned() }.bounds_above()
    }
}
