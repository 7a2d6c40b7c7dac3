//! `lsh_index_info` and `lsh_last_scan`.

use crate::index::access::with_index;
use crate::index::last_scan::{self, Report};
use crate::index::rights::refusal;
use lsh_core::ValueKind;
use lsh_core::index::Store;
use pgrx::pg_sys::{self, Oid};
use pgrx::{iter::TableIterator, name, pg_extern};

#[pg_extern]
#[allow(clippy::type_complexity)] // pgrx reads the columns from the signature.
fn lsh_index_info(
    index: Oid,
) -> TableIterator<
    'static,
    (
        name!(family, Option<&'static str>),
        name!(metric, &'static str),
        name!(dimensions, Option<i32>),
        name!(tables, Option<i32>),
        name!(hashes, Option<i32>),
        name!(seed, i64),
        name!(rows, i64),
        name!(buckets, i64),
        name!(largest_bucket, i64),
        name!(skew, f64),
        name!(levels, i32),
        name!(calibration_queries, i32),
        name!(bytes, i64),
        name!(free_bytes, i64),
        name!(format_version, i32),
    ),
> {
    TableIterator::once(with_index(index, |opened| {
        let store = &opened.store;
        let (summary, statistics) =
            (store.or_raise(store.index().summary()), store.or_raise(store.index().statistics()));
        let (pages, page) = (u64::from(store.page_count()), u64::from(pg_sys::BLCKSZ));
        (
            summary.family.map(|family| family.name()),
            summary.metric.name(),
            summary
                .spec
                .map(|spec| spec.dims() as i32)
                .filter(|_| opened.kind.value_kind() != ValueKind::Set),
            summary.spec.map(|spec| spec.tables() as i32),
            summary.spec.map(|spec| spec.hashes() as i32).filter(|hashes| *hashes > 0),
            summary.seed,
            statistics.rows as i64,
            statistics.buckets as i64,
            statistics.largest_bucket as i64,
            statistics.skew,
            summary.height as i32,
            summary.calibration_queries.round() as i32,
            (pages * page) as i64,
            (pages.saturating_sub(statistics.pages_in_use) * page) as i64,
            summary.format as i32,
        )
    }))
}

/// The counters tell of rows that a view or a policy may hide, so they need the same rights.
fn last_readable_scan() -> Option<(Oid, Report)> {
    last_scan::get().filter(|(index, _)| refusal(*index).is_none())
}

fn counts(report: Report) -> [i64; 5] {
    let c = report.counters;
    [c.buckets, c.sketches, c.codes, c.checks, c.rounds].map(|count| count as i64)
}

/// Behind `lsh_last_scan()`.
#[pg_extern]
#[allow(clippy::type_complexity)] // As above.
fn lsh_last_scan_report() -> TableIterator<
    'static,
    (
        name!(index, Oid),
        name!(buckets_probed, i64),
        name!(sketches_compared, i64),
        name!(codes_compared, i64),
        name!(rows_checked, i64),
        name!(rounds, i64),
        name!(recall, Option<f64>),
        name!(exact_because, Option<&'static str>),
        name!(table_pass, bool),
        name!(cut_short, bool),
    ),
> {
    TableIterator::new(last_readable_scan().map(|(index, report)| {
        let [buckets, sketches, codes, checks, rounds] = counts(report);
        let Report { recall, exact, table_pass, cut_short, .. } = report;
        let exact = exact.map(|reason| reason.name());
        (index, buckets, sketches, codes, checks, rounds, recall, exact, table_pass, cut_short)
    }))
}

/// Behind `lsh_last_scan()` as release 0.1.0 declares it.
#[pg_extern]
#[allow(clippy::type_complexity)] // As above.
fn lsh_last_scan() -> TableIterator<
    'static,
    (
        name!(index, Oid),
        name!(buckets_probed, i64),
        name!(sketches_compared, i64),
        name!(codes_compared, i64),
        name!(rows_checked, i64),
        name!(rounds, i64),
    ),
> {
    TableIterator::new(last_readable_scan().map(|(index, report)| {
        let [buckets, sketches, codes, checks, rounds] = counts(report);
        (index, buckets, sketches, codes, checks, rounds)
    }))
}
