//! Hashing outside an index, and the near-neighbour searches of the textbook.

mod keys;
mod near;
mod params;
mod search;

use super::named;
use lsh_core::Metric;

/// The metric of that name, or `default` for `auto`.
fn metric_or(name: &[u8], default: Metric) -> Metric {
    if name.eq_ignore_ascii_case(b"auto") { default } else { named(name) }
}
