//! The fraction of rows that a threshold passes, found by trying it on a sample of the column.

use super::column::Column;
use super::order::NearestFirst;
use super::sample::Sample;
use super::trials::Trials;
use crate::index::clauses::arithmetic::Test;
use crate::index::clauses::comparison::Comparison;
use crate::index::clauses::nodes::{
    Known, binary_call, float8_constant, likely_value, number, pair,
};
use crate::index::clauses::symbols::Role;
use crate::types::{Ball, Kind, Raw, Value};
use lsh_core::{Metric, Point};
use pgrx::pg_extern;
use pgrx::pg_sys::{self, JoinType, Node, Oid, PlannerInfo, SpecialJoinInfo};

/// The fraction inside a ball of which nothing is known, as for PostgreSQL's containment operators.
const DEFAULT_SELECTIVITY: f64 = 0.001;
/// The same where the query wants only the nearest rows. It is PostgreSQL's own guess for `<`, and
/// keeps the ordered scan, which is quick whatever the fraction turns out to be.
const SELECTIVITY_UNDER_LIMIT: f64 = 1.0 / 3.0;
/// Up to this LIMIT, such a scan is the right plan whatever a sample would say.
const SHORT_LIMIT: f64 = 100.0;
/// With this many of the statistics' values inside, an estimate is good to about a third.
const ENOUGH_INSIDE: usize = 12;
/// Searches of hashes up to this long are too quick to be worth reading the table for.
const SHORT_HASH_BITS: usize = 128;

#[derive(Clone, Copy)]
struct Threshold {
    metric: Metric,
    test: Test,
    radius: f64,
}

impl Threshold {
    /// The fraction by the statistics or, if they are too coarse for it, by rows of the table.
    fn fraction(
        self,
        statistics: Trials,
        short_hash: bool,
        table: impl FnOnce() -> Option<Trials>,
    ) -> Option<f64> {
        let decided = statistics.inside(self.radius) >= ENOUGH_INSIDE
            || short_hash
                && statistics.nearest().is_some_and(|nearest| nearest > 2.0 * self.radius);
        let finer = if decided { None } else { table() };
        finer
            .and_then(|t| t.fraction(self.test, self.radius))
            .or_else(|| statistics.fraction(self.test, self.radius))
    }

    fn around_point(self, column: &Column, centre: Point) -> Option<f64> {
        let trials = |sample: &Sample| Trials::from_point(self.metric, sample, centre);
        self.fraction(trials(&column.statistics), is_short_hash(centre), || {
            Some(trials(&*column.table_sample()?))
        })
    }

    /// A side with no statistics, such as a parameter, is taken to be like the other.
    unsafe fn between(self, root: *mut PlannerInfo, operands: [*mut Node; 2]) -> Option<f64> {
        // SAFETY: the operands are expressions.
        let [a, b] = operands.map(|operand| unsafe { Column::of(root, operand) });
        let (a, b, both) =
            (a.as_ref().or(b.as_ref())?, b.as_ref().or(a.as_ref())?, a.is_some() && b.is_some());
        let trials =
            |x: &Sample, y: &Sample| Trials::from_pairs(self.metric, x, y, a.parts.max(b.parts));
        let short_hash =
            a.statistics.values.first().is_some_and(|value| is_short_hash(value.point()));
        self.fraction(trials(&a.statistics, &b.statistics), short_hash, || {
            if short_hash && !both {
                return None;
            }
            let (x, y) = (a.table_sample(), b.table_sample());
            Some(trials(x.as_ref().or(y.as_ref())?, y.as_ref().or(x.as_ref())?))
        })
    }
}

fn is_short_hash(point: Point) -> bool {
    matches!(point, Point::Bits(bits) if bits.len <= SHORT_HASH_BITS)
}

/// The fraction of rows, or of pairs of rows, whose distance passes the test.
unsafe fn estimate(
    root: *mut PlannerInfo,
    metric: Metric,
    operands: [*mut Node; 2],
    test: Test,
    radius: *mut Node,
) -> Option<f64> {
    // SAFETY: all three are expressions, and a constant's datum has the constant's type.
    unsafe {
        let threshold = match likely_value(root, radius) {
            Known::Value(type_oid, datum) => {
                Threshold { metric, test, radius: number(pg_sys::getBaseType(type_oid), datum) }
            }
            Known::Null => return Some(0.0),
            Known::Unknown => return None,
        };
        let [a, b] = operands;
        for (column, centre) in [(a, b), (b, a)] {
            match likely_value(root, centre) {
                Known::Value(type_oid, datum) => {
                    let centre = Value::try_from_datum(Kind::of(type_oid)?, datum).ok()?;
                    return threshold.around_point(&Column::of(root, column)?, centre.point());
                }
                Known::Null => return Some(0.0),
                Known::Unknown => {}
            }
        }
        threshold.between(root, operands)
    }
}

unsafe fn guess(root: *mut PlannerInfo, operands: [*mut Node; 2]) -> f64 {
    // SAFETY: the operands are expressions.
    if unsafe { NearestFirst::is_limited_by(root, operands) } {
        SELECTIVITY_UNDER_LIMIT
    } else {
        DEFAULT_SELECTIVITY
    }
}

pub unsafe fn of_comparison(root: *mut PlannerInfo, comparison: &Comparison) -> f64 {
    let Comparison { formula, test, threshold } = comparison;
    let (metric, operands) = (formula.distance.metric, formula.distance.operands);
    // SAFETY: a comparison holds expressions.
    unsafe {
        let keeps_near = comparison.bounds_distance();
        let fraction = if formula.steps.is_empty() {
            estimate(root, metric, operands, *test, *threshold)
        } else if keeps_near
            && (*root).limit_tuples <= SHORT_LIMIT
            && NearestFirst::is_limited_by(root, operands)
        {
            // Sampling would take as long as the search.
            None
        } else {
            of_arithmetic(root, comparison, keeps_near)
        };
        fraction.unwrap_or_else(|| {
            if keeps_near { guess(root, operands) } else { 1.0 - DEFAULT_SELECTIVITY }
        })
    }
}

unsafe fn of_arithmetic(
    root: *mut PlannerInfo,
    comparison: &Comparison,
    keeps_near: bool,
) -> Option<f64> {
    let (Comparison { formula, test, .. }, mut numbers) = (comparison, Vec::new());
    // SAFETY: a comparison holds expressions, and a constant's datum has the constant's type.
    unsafe {
        for node in comparison.numbers() {
            match likely_value(root, node) {
                Known::Value(type_oid, datum) => {
                    numbers.push(number(pg_sys::getBaseType(type_oid), datum))
                }
                Known::Null => return Some(0.0),
                Known::Unknown => return None,
            }
        }
        // The far rows are those that the opposite test leaves.
        let (near, within) =
            if keeps_near { (*test, Test::AtMost) } else { (test.turned(), Test::Above) };
        let (metric, steps) =
            (formula.distance.metric, formula.with_operands(numbers[1..].iter().copied()));
        let radius = float8_constant(near.radius(metric, &steps, numbers[0]));
        estimate(root, metric, formula.distance.operands, within, radius)
    }
}

unsafe fn of_operator(
    root: *mut PlannerInfo,
    operator: Oid,
    arguments: *mut pg_sys::List,
) -> Option<f64> {
    // SAFETY: the operator is a threshold operator, so its right operand is a ball.
    unsafe {
        let Role::Within(metric) = Role::of(pg_sys::get_opcode(operator))? else { return None };
        let [value, ball] = pair(arguments)?;
        match likely_value(root, ball) {
            Known::Value(_, datum) => {
                let ball = Ball::from_datum(datum).for_kind(Kind::of(pg_sys::exprType(value))?);
                let threshold = Threshold { metric, test: Test::AtMost, radius: ball.radius() };
                threshold.around_point(&Column::of(root, value)?, ball.centre())
            }
            Known::Null => Some(0.0),
            Known::Unknown => {
                let (function, [centre, radius]) = binary_call(ball)?;
                (Role::of(function)? == Role::Ball).then_some(())?;
                estimate(root, metric, [value, centre], Test::AtMost, radius)
            }
        }
    }
}

/// A join's selectivity, given the fraction of pairs that match. For a semi or anti join, that is the
/// fraction of outer rows with any match.
pub unsafe fn in_join(
    root: *mut PlannerInfo,
    kind: JoinType::Type,
    join: *mut SpecialJoinInfo,
    fraction: f64,
) -> f64 {
    if !matches!(kind, JoinType::JOIN_SEMI | JoinType::JOIN_ANTI) {
        return fraction;
    }
    // SAFETY: the numbers in the set index the array, where that of an outer join finds a null.
    let inner_rows: f64 = unsafe {
        (1..(*root).simple_rel_array_size)
            .filter(|&number| pg_sys::bms_is_member(number, (*join).min_righthand))
            .filter_map(|number| (*(*root).simple_rel_array.add(number as usize)).as_ref())
            .map(|rel| rel.rows.max(1.0))
            .product()
    };
    1.0 - (1.0 - fraction).powf(inner_rows)
}

#[pg_extern]
fn lsh_threshold_sel(root: Raw, operator: Oid, arguments: Raw) -> f64 {
    // SAFETY: only the planner can pass `internal`.
    unsafe {
        let (root, arguments) = (root.0.cast_mut_ptr(), arguments.0.cast_mut_ptr());
        of_operator(root, operator, arguments)
            .or_else(|| Some(guess(root, pair(arguments)?)))
            .unwrap_or(DEFAULT_SELECTIVITY)
    }
}

#[pg_extern]
fn lsh_threshold_joinsel(root: Raw, operator: Oid, arguments: Raw, kind: i16, join: Raw) -> f64 {
    let fraction = lsh_threshold_sel(root, operator, arguments);
    // SAFETY: only the planner can pass `internal`.
    unsafe {
        in_join(root.0.cast_mut_ptr(), kind as JoinType::Type, join.0.cast_mut_ptr(), fraction)
    }
}
