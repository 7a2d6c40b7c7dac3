//! `lsh_measure_recall`.
#![allow(unsafe_code)]

use crate::error::fail;
use crate::index::access::{Opened, with_index};
use crate::types::Value;
use lsh_core::index::{Class, Filter, LimitHint, Nearest, Tid};
use lsh_core::math::random::Random;
use pgrx::pg_sys::{Datum, Oid};
use pgrx::{PgMemoryContexts, PgSqlErrorCode as Code, iter::TableIterator, name, pg_extern};
use std::time::{Duration, Instant};

const MOST_NEIGHBOURS: i32 = 100_000;
const MOST_SAMPLES: i32 = 100_000;
/// Rows drawn for each sample, since some may be dead.
const DRAWN_PER_SAMPLE: usize = 8;

/// Uses rows of the table as queries, each among the other rows of its tenant.
#[pg_extern]
#[allow(clippy::type_complexity)] // pgrx reads the columns from the signature.
fn lsh_measure_recall(
    index: Oid,
    k: i32,
    samples: i32,
    seed: i64,
) -> TableIterator<
    'static,
    (
        name!(recall, Option<f64>),
        name!(target, f64),
        name!(index_ms, Option<f64>),
        name!(exact_ms, Option<f64>),
        name!(samples, i32),
    ),
> {
    for (name, value, most) in [("k", k, MOST_NEIGHBOURS), ("samples", samples, MOST_SAMPLES)] {
        if !(1..=most).contains(&value) {
            let message = format!("{name} must be from 1 to {most}, not {value}");
            fail(Code::ERRCODE_INVALID_PARAMETER_VALUE, message, "");
        }
    }
    TableIterator::once(with_index(index, |opened| {
        let (target, mut memory) = (opened.recall(), PgMemoryContexts::new("lsh_measure_recall"));
        let (mut found, mut wanted, mut used, mut times) = (0, 0, 0, [Duration::ZERO; 2]);
        for tid in draw(opened, samples as usize * DRAWN_PER_SAMPLE, seed) {
            if used == samples {
                break;
            }
            // SAFETY: nothing from the last sample is in use.
            let copy = unsafe {
                memory.reset();
                memory.switch_to(|_| opened.copy_of(tid))
            };
            let Some((query, tenant)) = copy.zip(opened.tenant_of(tid)) else { continue };
            let [near, exact] = [(0, target), (1, 1.0)].map(|(which, recall)| {
                let started = Instant::now();
                let distances = search(
                    opened,
                    query,
                    &tenant,
                    LimitHint { except: Some(tid), ..LimitHint::new(k as usize, recall) },
                );
                times[which] += started.elapsed();
                distances
            });
            // A row that ties with the last true neighbour is as good as it.
            found += near
                .iter()
                .filter(|distance| exact.last().is_some_and(|last| *distance <= last))
                .count();
            (wanted, used) = (wanted + exact.len(), used + 1);
        }
        let [index_ms, exact_ms] =
            times.map(|time| (used > 0).then(|| time.as_secs_f64() * 1e3 / f64::from(used)));
        ((wanted > 0).then(|| found as f64 / wanted as f64), target, index_ms, exact_ms, used)
    }))
}

/// Up to `count` rows of the index, drawn uniformly and in random order.
fn draw(opened: &Opened, count: usize, seed: i64) -> Vec<Tid> {
    let (mut random, mut drawn, mut seen) = (Random::new(seed, "measure recall"), Vec::new(), 0);
    opened.store.or_raise(opened.store.index().every(
        Class::Ordinary,
        &Filter::default(),
        |rows| {
            for row in rows {
                seen += 1;
                if drawn.len() < count {
                    drawn.push(row.tid);
                } else if let Some(replaced) = drawn.get_mut(random.below(seen)) {
                    *replaced = row.tid;
                }
            }
            Ok(())
        },
    ));
    random.shuffle(&mut drawn);
    drawn
}

/// The distances of the rows that an ordered scan returns. `query` is a row's own value.
fn search(opened: &Opened, query: Datum, filter: &Filter, hint: LimitHint) -> Vec<f64> {
    let (store, index) = (&opened.store, opened.store.index());
    // SAFETY: the value came from the index's column, and outlives the search.
    let value = unsafe { Value::from_datum(opened.kind, query) };
    let Some(prepared) = store.or_raise(index.query(value.point())) else { return Vec::new() };
    let mut nearest = Nearest::new(prepared.among(filter.clone()), hint);
    // SAFETY: as above.
    let next =
        || store.or_raise(nearest.next(&index, |tid| unsafe { opened.distance(tid, query) }));
    std::iter::from_fn(next).take(hint.rows).map(|hit| hit.distance).collect()
}
