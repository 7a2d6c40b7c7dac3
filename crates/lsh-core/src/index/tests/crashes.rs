//! Work that is cut short after any record leaves an index that holds every row.

use super::memory::{Memory, Record};
use super::table::{Source, Table, options};
use crate::Metric::{self, *};
use crate::index::Index;
use crate::lsh::Family::{self, *};
use std::iter::repeat_with;

/// Centroids and keys, inline and separate records, and rows that take several records to append.
const CASES: [(Metric, Family, usize, usize); 4] = [
    (L2, Voronoi, 8, 2_500),
    (Hamming, BitSampling, 64, 1_500),
    (L2, PStable, 8, 900),
    (L1, Voronoi, 12_000, 0),
];

/// Checks the index after each record, and that it then recovers: it takes rows, and VACUUM
/// removes every dead one and frees every page that was left over.
pub fn assert_survives(
    table: &Table,
    before: &Memory,
    records: &[Record],
    source: &mut Source,
    every: usize,
) {
    let query = source.row();
    for (number, record) in records.iter().enumerate() {
        before.apply(record);
        if number % every != 0 {
            continue;
        }
        let (mut table, store) = (table.clone(), before.restarted());
        table.assert_sound(&store);
        if Index::open(&store).is_tidy(u32::MAX).unwrap() {
            store.assert_no_page_is_lost();
        }
        table.assert_exact(&store, query.point(), usize::MAX);

        (0..5).for_each(|_| table.insert(&store, Some(source.row())));
        table.vacuum(&store);
        assert!(table.assert_sound(&store).is_empty());
        store.assert_no_page_is_lost();
    }
}

#[test]
fn a_split_can_be_cut_short_anywhere() {
    for (metric, family, dims, rows) in CASES {
        let mut source = Source::new(metric, dims, 11);
        let (mut table, store) =
            Table::grown(options(metric, family), repeat_with(|| source.row()).take(rows.max(1)));
        let buckets = || Index::open(&store).summary().unwrap().buckets;
        let (before, records) = loop {
            let index = Index::open(&store);
            index.mark_tidy(&index.tidy(u32::MAX).unwrap()).unwrap();
            let (before, count, row) = (store.restarted(), buckets(), source.row());
            let records = store.logging(|| table.insert(&store, Some(row)));
            if buckets() > count {
                break (before, records);
            }
        };
        // The insert that split never committed.
        table.rows.pop_last();
        // The wide split writes hundreds of records that differ only in their page.
        assert_survives(&table, &before, &records, &mut source, if rows == 0 { 97 } else { 1 });
    }
}

#[test]
fn an_append_of_several_records_can_be_cut_short_anywhere() {
    let mut source = Source::new(L2, 16_000, 12);
    let (mut table, store) =
        Table::grown(options(L2, Voronoi), repeat_with(|| source.row()).take(16));
    let before = store.restarted();
    let records = store.logging(|| table.insert(&store, Some(source.row())));
    assert!(records.len() > 1);
    table.rows.pop_last();
    assert_survives(&table, &before, &records, &mut source, 1);
}

#[test]
fn the_first_row_can_be_cut_short_anywhere() {
    let mut source = Source::new(Hamming, 64, 13);
    let (empty, store) = Table::grown(options(Hamming, BitSampling), []);
    let before = store.restarted();
    for record in store.logging(|| empty.clone().insert(&store, Some(source.row()))) {
        before.apply(&record);
        let (mut table, store) = (empty.clone(), before.restarted());
        table.vacuum(&store);
        table.insert(&store, Some(source.row()));
        assert!(table.assert_sound(&store).is_empty());
    }
}

#[test]
fn a_vacuum_can_be_cut_short_anywhere() {
    // In the last, one TID of a bucket lies across two pages.
    for (metric, family, dims, rows) in CASES[..3].iter().chain(&[(Jaccard, Voronoi, 1_024, 900)]) {
        let mut source = Source::new(*metric, *dims, 14);
        let (mut table, store) =
            Table::grown(options(*metric, *family), repeat_with(|| source.row()).take(*rows));
        table.rows.retain(|tid, _| tid % 5 == 0);
        let (before, index) = (store.restarted(), Index::open(&store));
        let buckets = index.summary().unwrap().buckets;
        let records = store.logging(|| table.vacuum(&store));
        assert!(index.summary().unwrap().buckets < buckets, "some buckets were merged");
        assert_survives(&table, &before, &records, &mut source, 1);
    }
}
