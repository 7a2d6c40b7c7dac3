//! From a join's size at the time of its sketches to its selectivity now.

use super::sizes::Size;
use super::tables::{Candidate, Sides};

/// A sketch says too little of a table that has since grown or shrunk by more than this factor.
const MOST_GROWTH: f64 = 10.0;
/// About how many standard errors lie between a sketch's two bounds.
const ERRORS_IN_BOUNDS: f64 = 9.0;

/// The fraction of all pairs of rows that join, or `None` if PostgreSQL's `own` should stand.
/// The planner multiplies it by the rows that pass each side's filters.
pub fn selectivity(size: Size, sides: &Sides, own: f64) -> Option<f64> {
    let total = |rows: fn(&Candidate) -> f64| {
        sides.each_ref().map(|side| side.iter().copied().map(rows).sum::<f64>())
    };
    let (then, now) = (total(|c| c.meta.rows as f64), total(|c| c.rows_now));
    let pairs: f64 = total(|c| c.rows_planned).iter().product();
    let [left, right] = [now[0] / then[0], now[1] / then[1]];
    // An empty table's growth is infinite or NaN, and so outside.
    if ![left, right].iter().all(|growth| (1.0 / MOST_GROWTH..=MOST_GROWTH).contains(growth)) {
        return None;
    }
    // New rows with the old values multiply the join by both growths. If they bring new values,
    // as with a serial key, only one growth counts. The sketch cannot rule out either.
    let (Size { rows, diagonal }, both) = (size, left * right);
    let (least, most) = (both.min(left).min(right), both.max(left).max(right));
    if (rows.low * least..=rows.high * most).contains(&(own * pairs)) {
        return None;
    }
    // A join that is lost in the noise is not known to be empty, and a plan for one row is risky.
    let known = rows.value.max((rows.high - rows.low) / ERRORS_IN_BOUNDS).max(diagonal).max(1.0);
    let grown = diagonal * left + (known - diagonal) * both;
    Some((grown / pairs).min(1.0))
}

/// A selectivity for each clause, with the product `total`. Where it can, it keeps the ratios of
/// the logarithms of PostgreSQL's `own`, so that the more selective clause stays so.
pub fn spread(total: f64, own: &[f64]) -> Vec<f64> {
    let logarithm: f64 = own.iter().map(|selectivity| selectivity.ln()).sum();
    let part = |selectivity: &f64| match logarithm.is_normal() {
        true => selectivity.ln() / logarithm,
        false => 1.0 / own.len() as f64,
    };
    own.iter().map(|selectivity| total.powf(part(selectivity))).collect()
}
