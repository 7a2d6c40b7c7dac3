//! Recognises a distance compared with a radius, written either way round.

use super::nodes::{binary_call, for_each_clause, members};
use super::symbols::Role;
use lsh_core::Metric;
use pgrx::pg_sys::{self, Node, Oid, RelOptInfo, RestrictInfo};
use std::cmp::Ordering;

/// How the distance must stand to the radius.
#[derive(Clone, Copy, PartialEq)]
pub enum Test {
    Below,
    AtMost,
    Equal,
    AtLeast,
    Above,
}

impl Test {
    /// The test that a built-in comparison makes of its left operand. Beside a `float8`, every
    /// number type but `float4` has been cast to `float8`.
    fn of(function: Oid) -> Option<Self> {
        use pg_sys::*;
        Some(match function.to_u32() {
            F_FLOAT8LT | F_FLOAT84LT | F_FLOAT48LT => Self::Below,
            F_FLOAT8LE | F_FLOAT84LE | F_FLOAT48LE => Self::AtMost,
            F_FLOAT8EQ | F_FLOAT84EQ | F_FLOAT48EQ => Self::Equal,
            F_FLOAT8GE | F_FLOAT84GE | F_FLOAT48GE => Self::AtLeast,
            F_FLOAT8GT | F_FLOAT84GT | F_FLOAT48GT => Self::Above,
            _ => return None,
        })
    }

    fn turned(self) -> Self {
        match self {
            Self::Below => Self::Above,
            Self::AtMost => Self::AtLeast,
            Self::Equal => Self::Equal,
            Self::AtLeast => Self::AtMost,
            Self::Above => Self::Below,
        }
    }

    /// Whether every value that passes is inside the ball.
    pub fn bounds_above(self) -> bool {
        matches!(self, Self::Below | Self::AtMost | Self::Equal)
    }

    /// As SQL decides it, where NaN is the greatest number.
    pub fn passes(self, distance: f64, radius: f64) -> bool {
        let order =
            distance.partial_cmp(&radius).unwrap_or(distance.is_nan().cmp(&radius.is_nan()));
        match order {
            Ordering::Less => matches!(self, Self::Below | Self::AtMost),
            Ordering::Equal => matches!(self, Self::AtMost | Self::Equal | Self::AtLeast),
            Ordering::Greater => matches!(self, Self::AtLeast | Self::Above),
        }
    }
}

pub struct Comparison {
    pub function: Oid,
    pub metric: Metric,
    pub of_pgvector: bool,
    pub operands: [*mut Node; 2],
    pub test: Test,
    /// A `float8` or a `float4`.
    pub radius: *mut Node,
}

impl Comparison {
    pub unsafe fn of(clause: *mut Node) -> Option<Self> {
        // SAFETY: the clause and its arguments are expressions.
        let call = |node| unsafe { binary_call(node) };
        let (comparator, [left, right]) = call(clause)?;
        let test = Test::of(comparator)?;
        let read = |distance, test, radius| {
            let (function, operands) = call(distance)?;
            let (metric, of_pgvector) = match Role::of(function)? {
                Role::Distance(metric) => (metric, false),
                Role::PgvectorDistance(metric) => (metric, true),
                _ => return None,
            };
            Some(Self { function, metric, of_pgvector, operands, test, radius })
        };
        read(left, test, right).or_else(|| read(right, test.turned(), left))
    }
}

/// The relation's restriction clauses, then its join clauses.
pub unsafe fn clauses_of(rel: *mut RelOptInfo) -> Vec<*mut RestrictInfo> {
    // SAFETY: both are lists of clauses.
    unsafe { [members((*rel).baserestrictinfo), members((*rel).joininfo)].concat() }
}

/// Whether the clause is a comparison, or an OR with one in it.
pub unsafe fn is_in(clause: *mut RestrictInfo) -> bool {
    let mut found = false;
    // SAFETY: every clause holds an expression.
    unsafe {
        for_each_clause(clause.cast(), &mut |part| {
            found = found || Comparison::of((*part).clause.cast()).is_some();
        });
    }
    found
}

pub unsafe fn any_in(rel: *mut RelOptInfo) -> bool {
    // SAFETY: the clauses are the relation's.
    unsafe { clauses_of(rel).into_iter().any(|clause| is_in(clause)) }
}
