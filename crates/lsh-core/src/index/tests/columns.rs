//! Indexes with tenant and filter columns: their answers, their upkeep, crashes and races.

use super::crashes::assert_survives;
use super::memory::Memory;
use super::table::{Source, Table, options, tids_of};
use crate::Metric::{self, *};
use crate::index::{Class, ColumnWidths, Filter, Index, LimitHint, Options, Store, Tid, signature};
use crate::lsh::Family::{self, *};
use crate::math::random::Random;
use std::cell::RefCell;
use std::collections::BTreeSet;
use std::iter::repeat_with;
use std::rc::Rc;
use xxhash_rust::xxh3::xxh3_64;

const CASES: [(Metric, Family, usize); 5] = [
    (L2, Voronoi, 40),
    (Cosine, Hyperplane, 24),
    (L1, Voronoi, 6),
    (Hamming, BitSampling, 64),
    (Hamming, Voronoi, 200),
];

/// A tenant, a number of two words, and a set of tags.
pub fn with_columns(metric: Metric, family: Family, tenants: usize) -> Options {
    Options { columns: ColumnWidths::new(tenants, &[1, 2, 2]), ..options(metric, family) }
}

fn draw(tid: Tid, purpose: u64) -> u64 {
    xxh3_64(bytemuck::bytes_of(&[tid, purpose]))
}

/// Tenant 1 has 40% of the rows, tenant 2 has 20%, and so on to many small ones.
fn tenant_of(tid: Tid) -> u64 {
    match draw(tid, 0) % 10 {
        0..4 => 1,
        4..6 => 2,
        6 => 3,
        _ => 4 + draw(tid, 1) % 300,
    }
}

fn number_of(tid: Tid) -> u64 {
    (draw(tid, 2) % 1_000) << 28
}

fn tag_of(tid: Tid) -> Vec<u32> {
    let mut tag = vec![0; 2];
    signature::clear(&mut tag);
    signature::add(&mut tag, draw(tid, 3) % 5);
    tag
}

/// The filter codes of a row, which follow from its TID.
pub fn codes_of(options: &Options, tid: Tid) -> Vec<u32> {
    let scalars = [tenant_of(tid) as u32, (number_of(tid) >> 32) as u32, number_of(tid) as u32];
    scalars.into_iter().chain(tag_of(tid)).take(options.columns.words()).collect()
}

fn among_tenants(table: &Table, tenants: &[u64]) -> Table {
    let mut filter = Filter::new(table.options.columns);
    filter.require_one_of(0, tenants.iter().map(|tenant| *tenant..=*tenant).collect());
    table.among(filter, |tid| tenants.contains(&tenant_of(tid)))
}

/// The table as seen through some random conditions.
fn filtered(table: &Table, random: &mut Random) -> Table {
    let tenants: Vec<u64> = match random.below(4) {
        0 => (0..400).collect(),
        1 => vec![1 + random.below(6) as u64],
        _ => (0..1 + random.below(40)).map(|_| 1 + random.below(30) as u64).collect(),
    };
    let (table, low) = (among_tenants(table, &tenants), (random.below(500) as u64) << 28);
    let numbers = low..=low + ([30, 300, 1_000][random.below(3)] << 28);
    let tags = [tag_of(random.bits()), tag_of(random.bits())];
    let mut filter = table.filter.clone();
    filter.require_one_of(1, vec![numbers.clone()]);
    filter.require_any_signature(2, tags.to_vec());
    table.among(filter, |tid| numbers.contains(&number_of(tid)) && tags.contains(&tag_of(tid)))
}

fn assert_filters(table: &Table, store: &Memory, source: &mut Source, random: &mut Random) {
    for _ in 0..12 {
        let passing = filtered(table, random);
        let offered = [Class::Ordinary, Class::Null].map(|class| passing.offered(store, class));
        let offered: BTreeSet<Tid> = offered.into_iter().flatten().collect();
        assert_eq!(offered, passing.rows.keys().copied().collect(), "{:?}", table.options);
        if passing.rows.values().any(Option::is_some) {
            passing.assert_exact(store, source.row().point(), 10);
        }
    }
}

#[test]
fn filters_are_exact_as_an_index_is_built_grown_and_vacuumed() {
    let mut random = Random::new(61, "test filters");
    for ((metric, family, dims), tenants) in CASES.into_iter().flat_map(|c| [(c, 0), (c, 1)]) {
        let (mut source, options) =
            (Source::new(metric, dims, 61), with_columns(metric, family, tenants));
        let rows: Vec<_> = repeat_with(|| source.row()).take(5_000).collect();
        // With little memory, the sample is too small to show the large tenants.
        for (mut table, store) in [
            Table::built(options, rows.clone(), 1 << 25),
            Table::built(options, rows.clone(), 1 << 14),
            Table::grown(options, rows),
        ] {
            (0..200).for_each(|_| table.insert(&store, None));
            assert!(table.assert_sound(&store).is_empty());
            let statistics = Index::open(&store).statistics().unwrap();
            assert_eq!((statistics.rows, statistics.partitions), (5_200, 3 * tenants as u64));
            assert_filters(&table, &store, &mut source, &mut random);

            table.rows.retain(|tid, _| tid % 4 == 0 && tenant_of(*tid) != 2);
            table.vacuum(&store);
            assert!(table.assert_sound(&store).is_empty());
            assert_eq!(Index::open(&store).statistics().unwrap().partitions, 2 * tenants as u64);
            store.assert_no_page_is_lost();
            assert_filters(&table, &store, &mut source, &mut random);
        }
    }
}

#[test]
fn two_tenant_columns_serve_a_search_that_names_the_first() {
    let (mut source, mut random) = (Source::new(L2, 8, 62), Random::new(62, "test filters"));
    let (table, store) =
        Table::grown(with_columns(L2, Voronoi, 2), repeat_with(|| source.row()).take(8_000));
    assert_filters(&table, &store, &mut source, &mut random);
    store.reads.set(0);
    among_tenants(&table, &[77]).offered(&store, Class::Ordinary);
    assert!(store.reads.get() < 12, "{}", store.reads.get());
}

#[test]
fn recall_holds_among_the_rows_that_pass() {
    let mut source = Source::new(L2, 48, 63);
    let rows: Vec<_> = repeat_with(|| source.row()).take(40_000).collect();
    let mut random = Random::new(63, "test filters");
    for tenants in [0, 1] {
        let (table, store) =
            Table::built(with_columns(L2, Voronoi, tenants), rows.clone(), 1 << 26);
        let (mut found, mut wanted) = (0, 0);
        for _ in 0..15 {
            let passing = filtered(&table, &mut random);
            for query in repeat_with(|| source.row()).take(8) {
                let all = passing.distances(query.point());
                let Some(last) = all.iter().take(10).next_back() else { continue };
                let distances = passing.search(&store, query.point(), LimitHint::new(10, 0.95), 10);
                found += distances.partition_point(|distance| distance <= last);
                wanted += all.len().min(10);
            }
        }
        assert!(wanted > 800 && found * 100 >= wanted * 95, "{found} of {wanted}");
    }
}

#[test]
fn giving_and_taking_a_partition_can_be_cut_short_anywhere() {
    for (metric, family, dims) in [(L2, Voronoi, 8), (Hamming, BitSampling, 64), (L2, PStable, 8)] {
        let mut source = Source::new(metric, dims, 64);
        let (mut table, store) = Table::grown(with_columns(metric, family, 1), []);
        let partitions = || Index::open(&store).statistics().unwrap().partitions;
        let (before, records) = loop {
            let (before, row) = (store.restarted(), source.row());
            let records = store.logging(|| table.insert(&store, Some(row)));
            if records.len() > 2 && partitions() > 0 {
                break (before, records);
            }
        };
        let mut committed = table.clone();
        committed.rows.pop_last();
        assert_survives(&committed, &before, &records, &mut source, 1);

        table.rows.retain(|tid, _| tenant_of(*tid) != 1);
        let before = store.restarted();
        let records = store.logging(|| table.vacuum(&store));
        assert_eq!(partitions(), 0);
        assert_survives(&table, &before, &records, &mut source, 1);
    }
}

#[test]
fn a_scan_misses_no_row_while_partitions_come_move_and_go() {
    let mut source = Source::new(L2, 8, 65);
    let (mut table, primary) =
        Table::grown(with_columns(L2, Voronoi, 1), repeat_with(|| source.row()).take(1_200));
    table.rows.retain(|tid, _| tenant_of(*tid) != 2);
    let (snapshot, before) = (table.clone(), primary.restarted());
    let records = primary.logging(|| {
        for _ in 0..3 {
            (0..5_000).for_each(|_| table.insert(&primary, Some(source.row())));
            table.rows.retain(|tid, _| *tid <= 1_200);
            let index = Index::open(&primary);
            index.remove(|tid| !table.rows.contains_key(&tid)).unwrap();
            index.tidy(1).unwrap();
        }
    });
    for pace in [7, 20, 50, 130] {
        let standby = before.restarted();
        standby.replay(&records, pace);
        for turn in (0..).take_while(|_| standby.is_replaying()) {
            let tenant = among_tenants(&snapshot, &[1 + turn % 2 * 2]);
            match turn % 5 {
                0 => {
                    let found = tids_of(&standby, Class::Ordinary);
                    assert!(snapshot.rows.keys().all(|tid| found.contains(tid)));
                }
                1 => drop(snapshot.assert_sound(&standby)),
                _ => tenant.assert_exact(&standby, source.row().point(), usize::MAX),
            }
        }
    }
}

#[test]
fn vacuum_leaves_no_dead_row_while_tenants_get_partitions() {
    for failing in [false, true] {
        let mut source = Source::new(L2, 8, 66);
        let (mut table, store) =
            Table::grown(with_columns(L2, Voronoi, 1), repeat_with(|| source.row()).take(1_500));
        let is_dead = |tid| tid <= 1_500 && tid % 2 == 0;
        table.rows.retain(|tid, _| !is_dead(*tid));
        let (table, index) = (Rc::new(RefCell::new(table)), Index::open(&store));
        let (shared, partitions, mut allowed) =
            (table.clone(), index.statistics().unwrap().partitions, 0);
        store.other.replace(Some(Box::new(move |store| {
            for _ in 0..1_500 {
                store.commits_left.set(failing.then_some(2 + allowed * 7 % 120));
                let outcome = shared.borrow_mut().try_insert(store, Some(source.row()));
                allowed += usize::from(outcome.is_err());
            }
            store.commits_left.set(None);
        })));
        index.remove(is_dead).unwrap();
        store.other.take();
        assert!(index.statistics().unwrap().partitions > partitions);
        assert!(!table.borrow().assert_sound(&store).into_iter().any(is_dead));
    }
}

#[test]
fn vacuum_shortens_a_file_whose_end_holds_partitions() {
    let mut source = Source::new(L2, 100, 67);
    let (mut table, store) =
        Table::grown(with_columns(L2, Voronoi, 1), repeat_with(|| source.row()).take(12_000));
    let (index, before) = (Index::open(&store), store.page_count());
    table.rows.retain(|tid, _| tid % 8 == 0);
    index.remove(|tid| !table.rows.contains_key(&tid)).unwrap();
    store.cut_from(index.tidy(1).unwrap().cut_from.unwrap());
    assert!(store.page_count() < before / 3, "{} of {before}", store.page_count());
    assert!(table.assert_sound(&store).is_empty());
}

/// If this fails, indexes of format 2 on disk may no longer mean what they did.
#[test]
#[cfg(target_endian = "little")]
fn pages_with_columns_are_pinned() {
    let mut source = Source::new(Hamming, 64, 68);
    let (mut table, store) = Table::grown(
        with_columns(Hamming, BitSampling, 1),
        repeat_with(|| source.row()).take(1_500),
    );
    table.insert(&store, None);
    let index = Index::open(&store);
    assert_eq!(index.summary().unwrap().format, 2);
    assert!(index.statistics().unwrap().partitions > 0);
    assert_eq!(store.digest(), 0x8547_94ad_6b43_6f53, "{:#x}", store.digest());
}
