//! `lsh_measure_recall`.

use crate::error::fail;
use crate::functions::input;
use crate::index::access::{Opened, with_index};
use lsh_core::index::{Class, Filter, LimitHint, Nearest, Tid};
use lsh_core::math::random::Random;
use lsh_core::value::Owned;
use pgrx::pg_sys::Oid;
use pgrx::{PgSqlErrorCode as Code, iter::TableIterator, name, pg_extern};
use std::time::{Duration, Instant};

const MOST_NEIGHBOURS: i32 = 100_000;
const MOST_SAMPLES: i32 = 100_000;
/// The user's own queries are all held in memory.
const MOST_QUERIES: i32 = 10_000;
/// Rows drawn for each sample, since some may be dead.
const DRAWN_PER_SAMPLE: usize = 8;

/// The recall, its target, the mean milliseconds of a search and of an exact one, and the samples.
type Measured = (Option<f64>, f64, Option<f64>, Option<f64>, i32);

/// The form that the SQL of release 0.1.0 names.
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
    lsh_measure_recall_of(index, k, samples, seed, b"")
}

#[pg_extern]
#[allow(clippy::type_complexity)] // As above.
fn lsh_measure_recall_of(
    index: Oid,
    k: i32,
    samples: i32,
    seed: i64,
    queries: &[u8],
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
    let most_samples = if queries.is_empty() { MOST_SAMPLES } else { MOST_QUERIES };
    for (name, value, most) in [("k", k, MOST_NEIGHBOURS), ("samples", samples, most_samples)] {
        if !(1..=most).contains(&value) {
            let message = format!("{name} must be from 1 to {most}, not {value}");
            fail(Code::ERRCODE_INVALID_PARAMETER_VALUE, message, "");
        }
    }
    let (k, samples) = (k as usize, samples as usize);
    // It must run as the caller, and `with_index` takes on the table's owner.
    let given = (!queries.is_empty()).then(|| read_queries(queries, samples, seed));
    TableIterator::once(with_index(index, |opened| match given {
        Some(given) => measure(opened, k, given.into_iter().map(|value| Trial::of(opened, value))),
        None => {
            let drawn = draw(opened, samples * DRAWN_PER_SAMPLE, seed).into_iter();
            measure(opened, k, drawn.filter_map(|tid| Trial::of_row(opened, tid)).take(samples))
        }
    }))
}

/// One query, and the rows among which it searches.
struct Trial {
    value: Owned,
    filter: Filter,
    except: Option<Tid>,
}

impl Trial {
    fn of(opened: &Opened, value: Owned) -> Self {
        opened.expect_kind_of(value.point());
        Self { value, filter: Filter::default(), except: None }
    }

    /// A row searches among the other rows of its tenant.
    fn of_row(opened: &Opened, tid: Tid) -> Option<Self> {
        let value = opened.with_point(tid, |point| point.map(Owned::new))??;
        Some(Self { value, filter: opened.tenant_of(tid)?, except: Some(tid) })
    }

    /// The distances of the rows that an ordered scan returns.
    fn search(&self, opened: &Opened, k: usize, recall: f64) -> Vec<f64> {
        let (store, index, query) = (&opened.store, opened.store.index(), self.value.point());
        let Some(prepared) = store.or_raise(index.query(query)) else { return Vec::new() };
        let hint = LimitHint { except: self.except, ..LimitHint::new(k, recall) };
        let mut nearest = Nearest::new(prepared.among(self.filter.clone()), hint);
        let next = || store.or_raise(nearest.next(&index, |tid| opened.distance(tid, query)));
        std::iter::from_fn(next).take(k).map(|hit| hit.distance).collect()
    }
}

fn measure(opened: &Opened, k: usize, trials: impl Iterator<Item = Trial>) -> Measured {
    let target = opened.recall();
    let (mut found, mut wanted, mut used, mut times) = (0, 0, 0, [Duration::ZERO; 2]);
    for trial in trials {
        let [near, exact] = [(0, target), (1, 1.0)].map(|(which, recall)| {
            let started = Instant::now();
            let distances = trial.search(opened, k, recall);
            times[which] += started.elapsed();
            distances
        });
        // A row that ties with the last true neighbour is as good as it.
        let is_true = |distance: &&f64| exact.last().is_some_and(|last| *distance <= last);
        found += near.iter().filter(is_true).count();
        (wanted, used) = (wanted + exact.len(), used + 1);
    }
    let [index_ms, exact_ms] =
        times.map(|time| (used > 0).then(|| time.as_secs_f64() * 1e3 / f64::from(used)));
    ((wanted > 0).then(|| found as f64 / wanted as f64), target, index_ms, exact_ms, used)
}

/// A uniform sample of a stream.
struct Reservoir<T> {
    random: Random,
    size: usize,
    seen: usize,
    kept: Vec<T>,
}

impl<T> Reservoir<T> {
    fn new(size: usize, seed: i64) -> Self {
        Self { random: Random::new(seed, "measure recall"), size, seen: 0, kept: Vec::new() }
    }

    fn offer(&mut self, item: impl FnOnce() -> T) {
        self.seen += 1;
        if self.kept.len() < self.size {
            self.kept.push(item());
        } else if let Some(replaced) = self.kept.get_mut(self.random.below(self.seen)) {
            *replaced = item();
        }
    }
}

/// Up to `count` of the values that are not NULL.
fn read_queries(query: &[u8], count: usize, seed: i64) -> Vec<Owned> {
    let mut sample = Reservoir::new(count, seed);
    input::read(
        query,
        |_| (),
        |_, point| {
            lsh_core::math::cancel::check();
            point.into_iter().for_each(|point| sample.offer(|| Owned::new(point)));
        },
    );
    sample.kept
}

/// Up to `count` rows of the index, drawn uniformly and in random order.
fn draw(opened: &Opened, count: usize, seed: i64) -> Vec<Tid> {
    let mut sample = Reservoir::new(count, seed);
    let read = opened.store.index().every(Class::Ordinary, &Filter::default(), |rows| {
        rows.iter().for_each(|row| sample.offer(|| row.tid));
        Ok(())
    });
    opened.store.or_raise(read);
    sample.random.shuffle(&mut sample.kept);
    sample.kept
}
