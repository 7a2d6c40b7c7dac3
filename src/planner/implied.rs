//! Derives from a comparison the threshold clause that an index can match.
//!
//! The comparison stays in the plan as a filter, so the derived clause need only be true wherever
//! the comparison is.

use super::indexes::Indexes;
use crate::error::fail;
use crate::index::clauses::arithmetic::{OPERATIONS, Step, TESTS, Test};
use crate::index::clauses::comparison::Comparison;
use crate::index::clauses::formula::{Author, Distance};
use crate::index::clauses::nodes::{as_float8, call, constant_number, float8_constant};
use crate::index::clauses::nodes::{binary_call, junction, list_of, members, operator_call};
use crate::index::clauses::symbols::Role;
use crate::index::{COSINE_OR_NAN_STRATEGY, threshold_strategy};
use crate::types::c_symbol;
use lsh_core::{Metric, ValueKind};
use pgrx::pg_sys::{self, FLOAT8ARRAYOID, FLOAT8OID, InvalidOid, Node, PlannerInfo};
use pgrx::{IntoDatum, PgBox, PgSqlErrorCode as Code, pg_extern};

/// The most by which pgvector's Jaccard distance differs from ours.
const JACCARD_ROUNDING: f64 = f64::EPSILON;

/// The comparisons to derive thresholds from.
#[derive(Clone, Copy, PartialEq)]
pub enum Spellings {
    Plain,
    All,
}

pub struct Deriver<'a> {
    pub root: *mut PlannerInfo,
    pub indexes: &'a Indexes,
    pub spellings: Spellings,
}

impl Deriver<'_> {
    /// The expression with a threshold in place of each comparison that an index serves, if any.
    pub unsafe fn weaken(&self, node: *mut Node) -> Option<*mut Node> {
        // SAFETY: the arms of a junction are expressions.
        unsafe {
            let Some(junction) = junction(node) else {
                return self.restated(node).or_else(|| self.threshold(&Comparison::of(node)?));
            };
            let arms = members::<Node>((*junction).args);
            let weaker: Vec<_> = arms.iter().map(|&arm| self.weaken(arm).unwrap_or(arm)).collect();
            (weaker != arms)
                .then(|| pg_sys::makeBoolExpr((*junction).boolop, list_of(weaker), -1).cast())
        }
    }

    /// A threshold on a `bit` column, in the operator of an index that holds the same bits.
    pub unsafe fn restated(&self, node: *mut Node) -> Option<*mut Node> {
        // SAFETY: the node and its arguments are expressions.
        unsafe {
            let distance = bit_threshold(node)?;
            let (served, ball) = (self.indexes.serving(&distance)?, distance.operands[1]);
            let (ball_type, strategy) =
                (pg_sys::exprType(ball), threshold_strategy(distance.metric));
            let operator =
                pg_sys::get_opfamily_member(served.family, served.key_type, ball_type, strategy);
            (operator != InvalidOid && !served.is_as_written(node, operator, &distance))
                .then_some(())?;
            // The functions for Jaccard differ in their rounding.
            let symbols = [binary_call(node)?.0, pg_sys::get_opcode(operator)].map(c_symbol);
            (symbols[0] == symbols[1])
                .then(|| operator_call(operator, pg_sys::BOOLOID, [served.key, ball]))
        }
    }

    /// Whether the centre and radius are stable and free of the indexed row is left to the planner,
    /// which asks that of every index condition.
    unsafe fn threshold(&self, comparison: &Comparison) -> Option<*mut Node> {
        let (indexes, distance) = (self.indexes, &comparison.formula.distance);
        // SAFETY: the nodes are built from expressions of the types that they take.
        unsafe {
            let is_wanted = self.spellings == Spellings::All || comparison.is_plain();
            (is_wanted && comparison.bounds_distance()).then_some(())?;
            let (served, ball_type) = (indexes.serving(distance)?, indexes.type_named(c"lshball"));
            // NaN is the greatest number, so a zero vector passes `1 - distance > 0.9`.
            let (left, strategy) = match distance.metric {
                Metric::Cosine if !comparison.test.bounds_above() => {
                    (pg_sys::ANYELEMENTOID, COSINE_OR_NAN_STRATEGY)
                }
                metric => (served.key_type, threshold_strategy(metric)),
            };
            let operator = pg_sys::get_opfamily_member(served.family, left, ball_type, strategy);
            (operator != InvalidOid).then_some(())?;
            let arguments = [pg_sys::ANYELEMENTOID, FLOAT8OID];
            let make_ball = indexes.function(c"lsh_bounding_ball", &arguments, Role::Ball)?;
            let mut radius = self.radius(comparison)?;
            let is_ours = Role::of(pg_sys::get_opcode(served.operator))
                == Some(Role::Distance(Metric::Jaccard));
            if distance.metric == Metric::Jaccard && is_ours != (distance.author == Author::PgLsh) {
                let margin = float8_constant(JACCARD_ROUNDING);
                radius = call(pg_sys::F_FLOAT8PL.into(), FLOAT8OID, &[radius, margin]);
            }
            let ball = call(make_ball, ball_type, &[served.centre, radius]);
            // A ball cannot be made around an empty `bytea`, say, but then neither can a distance.
            let ball = pg_sys::eval_const_expressions(self.root, ball);
            Some(operator_call(operator, pg_sys::BOOLOID, [served.key, ball]))
        }
    }

    /// An expression for the radius, as a `float8`.
    unsafe fn radius(&self, comparison: &Comparison) -> Option<*mut Node> {
        let Comparison { formula, test, threshold } = comparison;
        let metric = formula.distance.metric;
        // SAFETY: the comparison holds expressions that give numbers.
        unsafe {
            // Hamming distances are whole, so `< 9` searches only as far as 8.
            let is_radius = formula.steps.is_empty() && metric != Metric::Hamming;
            let known: Option<Vec<f64>> =
                comparison.numbers().map(|x| constant_number(x)).collect();
            if let Some(numbers) = known.filter(|_| !is_radius) {
                let steps = formula.with_operands(numbers[1..].iter().copied());
                return Some(float8_constant(test.radius(metric, &steps, numbers[0])));
            }
            if formula.steps.is_empty() {
                return Some(as_float8(*threshold));
            }
            let arguments = [pg_sys::TEXTOID, FLOAT8ARRAYOID];
            let solve = self.indexes.function(c"lsh_bounding_radius", &arguments, Role::Radius)?;
            let steps = formula.steps.iter().map(|step| name_in(&OPERATIONS, step.0));
            let words: Vec<_> =
                [metric.name()].into_iter().chain(steps).chain([name_in(&TESTS, *test)]).collect();
            let (text, collation) = (words.join(" ").into_datum()?, pg_sys::DEFAULT_COLLATION_OID);
            let text = pg_sys::makeConst(pg_sys::TEXTOID, -1, collation, -1, text, false, false);

            let operands = formula.steps.iter().filter(|step| step.0.has_operand()).map(|s| s.1);
            let mut array = PgBox::<pg_sys::ArrayExpr>::alloc_node(pg_sys::NodeTag::T_ArrayExpr);
            (array.array_typeid, array.element_typeid, array.location) =
                (FLOAT8ARRAYOID, FLOAT8OID, -1);
            array.elements = list_of(operands.chain([*threshold]).map(|x| as_float8(x)));
            Some(call(solve, FLOAT8OID, &[text.cast(), array.into_pg().cast()]))
        }
    }
}

/// The metric and operands of a threshold operator on bit strings. The second operand is its ball.
pub unsafe fn bit_threshold(node: *mut Node) -> Option<Distance> {
    // SAFETY: the node is an expression.
    let (function, operands) = unsafe { binary_call(node) }?;
    match Role::of(function)? {
        Role::Within(metric) if metric.compares(ValueKind::Bits) => {
            Some(Distance { metric, author: Author::PgLsh, operands })
        }
        _ => None,
    }
}

fn name_in<T: PartialEq>(names: &[(T, &'static str)], value: T) -> &'static str {
    names.iter().find(|named| named.0 == value).map_or("", |named| named.1)
}

fn named<T: Copy>(names: &[(T, &str)], name: &str) -> Option<T> {
    names.iter().find(|named| named.1 == name).map(|named| named.0)
}

/// The radius of a comparison whose numbers are known only when it runs. `formula` names the
/// metric, each step and the test, as in `cosine c-x >`. The threshold is the last number.
#[pg_extern]
fn lsh_bounding_radius(formula: &str, numbers: pgrx::Array<f64>) -> Option<f64> {
    if numbers.contains_nulls() {
        return None;
    }
    let solve = || {
        let (mut words, mut numbers) = (formula.split(' '), numbers.iter_deny_null());
        let (metric, test): (Metric, Test) =
            (words.next()?.parse().ok()?, named(&TESTS, words.next_back()?)?);
        let steps = words.by_ref().take(MOST_WORDS).map(|word| {
            let operation = named(&OPERATIONS, word)?;
            let operand = if operation.has_operand() { numbers.next()? } else { 1.0 };
            Some(Step { operation, operand })
        });
        let (steps, threshold) = (steps.collect::<Option<Vec<_>>>()?, numbers.next()?);
        let is_whole = words.next().is_none() && numbers.next().is_none();
        is_whole.then(|| test.radius(metric, &steps, threshold))
    };
    Some(solve().unwrap_or_else(|| {
        let hint = "The planner writes calls of this function. Write the comparison itself.";
        fail(Code::ERRCODE_INVALID_PARAMETER_VALUE, "the formula does not fit its numbers", hint)
    }))
}

/// More steps than any formula that is recognised has.
const MOST_WORDS: usize = 100;
