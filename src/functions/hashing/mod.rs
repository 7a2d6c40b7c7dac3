//! Hashing outside an index, and the near-neighbour searches of the textbook.

mod keys;
mod near;
mod params;
mod search;

use crate::error::OrRaise;
use lsh_core::Metric;
use lsh_core::family::Family;

/// The metric of that name, or `default` for `auto`.
fn metric_or(name: &str, default: Metric) -> Metric {
    if name.eq_ignore_ascii_case("auto") { default } else { name.parse().or_raise() }
}

fn family_named(name: &str) -> Family {
    name.parse().or_raise()
}
