//! Multi-probe: chooses the keys near a query's own, and visits their buckets.

use crate::Metric;
use crate::index::directory::Directory;
use crate::index::query::Query;
use crate::index::router::range::{KEY_MASK, Range, bucket_for, buckets_where, key_in, table_of};
use crate::index::storage::store::{Step, Store};
use crate::index::visit::{Sink, Visitor};
use crate::lsh::{KEY_BITS, Plan, Prepared};

/// Fractions of the search radius at which a search for nearest rows probes. The early ones are
/// cheap, and shrink the radius for the last, which alone keeps the promise.
const STEPS: [f64; 4] = [0.25, 0.5, 0.75, 1.0];

/// Returns false if the search must go on by reading a whole table.
pub fn probe<S: Store>(
    directory: &Directory<S>,
    (query, hashed): (&Query, &Prepared),
    recall: f64,
    visitor: &mut Visitor<S>,
    sink: &mut dyn Sink,
) -> Step<bool> {
    // A float32 cosine of a tiny or huge row is not its angle, so its key does not lead to it.
    if recall >= 1.0 && query.metric == Metric::Cosine && directory.format.settings.float32 != 0 {
        return Ok(false);
    }
    let tables = hashed.keys().len();
    let admitted = |plan: Plan| buckets_where(directory, |range| is_admitted(range, &plan, tables));
    let shrinks = sink.wanted().is_some();
    if shrinks {
        visitor.visit_all(directory.layout(0), &admitted(hashed.home())?, sink)?;
    }
    let depth = depth_near(directory, hashed.keys())?;
    for step in STEPS.into_iter().filter(|step| shrinks || *step == 1.0) {
        let radius = query.distance_at(sink.radius()) * step;
        // The estimator has the other half of what may be lost.
        let plan = radius.is_finite().then(|| hashed.plan(radius, (1.0 + recall) / 2.0, depth));
        // Rows crowd around real queries, so only the count shows whether a sweep is cheaper.
        match plan.flatten().map(admitted).transpose()? {
            Some(buckets) if buckets.len() <= directory.root.buckets as usize / tables => {
                visitor.visit_all(directory.layout(0), &buckets, sink)?;
            }
            _ => return Ok(false),
        }
    }
    Ok(true)
}

/// How many bits of a key lead to a bucket near the query's own `keys`.
fn depth_near<S: Store>(directory: &Directory<S>, keys: &[u64]) -> Step<u32> {
    let even = (f64::from(directory.root.buckets) / keys.len() as f64).log2();
    let (keys, mut total) = (&keys[..keys.len().min(4)], 0.0);
    for (table, key) in keys.iter().enumerate() {
        let range: Range = directory.read_route(&bucket_for(directory, key_in(table, *key))?)?;
        let width = range.high.wrapping_sub(range.low) as f64 + 1.0;
        // A bucket of copies of one key tells nothing of those around it.
        total += (f64::from(KEY_BITS) - width.log2()).min(even + 6.0);
    }
    Ok((total / keys.len() as f64).round() as u32)
}

/// Whether the plan admits some key of the range.
#[inline]
fn is_admitted(range: Range, plan: &Plan, tables: usize) -> bool {
    (range.table()..tables.min(table_of(range.high) + 1)).any(|table| {
        let whole = Range::of_table(table);
        let (low, high) = (range.low.max(whole.low), range.high.min(whole.high));
        admits(plan, table, low & KEY_MASK, high & KEY_MASK)
    })
}

fn admits(plan: &Plan, table: usize, low: u64, high: u64) -> bool {
    let free = u64::BITS - (low ^ high).leading_zeros();
    let below = (1 << free) - 1;
    if low > high || !plan.admits(table, low & !below, KEY_BITS - free) {
        return false;
    }
    if low & below == 0 && high & below == below {
        return true;
    }
    let middle = high >> (free - 1) << (free - 1);
    admits(plan, table, low, middle - 1) || admits(plan, table, middle, high)
}
