//! VACUUM keeps the file within bounds, knows when it has nothing to do, and survives a full disk.

use super::memory::Memory;
use super::table::{Source, Table, options};
use crate::Metric::{self, *};
use crate::index::config::Config;
use crate::index::storage::meta::Meta;
use crate::index::{Index, PageNo, Store, Tid};
use crate::lsh::Family::{self, *};
use crate::math::random::Random;
use std::iter::repeat_with;

const CASES: [(Metric, Family, usize, usize); 4] = [
    (L2, Voronoi, 100, 7_000),
    (L2, Voronoi, 8, 12_000),
    (Hamming, BitSampling, 64, 12_000),
    (L2, PStable, 24, 4_000),
];

/// Does what the server's VACUUM does.
fn vacuum(table: &Table, store: &Memory, may_shorten: bool) {
    let (index, shortest) = (Index::open(store), if may_shorten { 1 } else { PageNo::MAX });
    index.remove(|tid| !table.rows.contains_key(&tid)).unwrap();
    if !index.is_tidy(shortest).unwrap() {
        let tidied = index.tidy(shortest).unwrap();
        tidied.cut_from.inspect(|page| store.cut_from(*page));
        index.mark_tidy(&tidied).unwrap();
    }
}

/// A vacuumed index, as a build leaves it.
fn built((metric, family, dims, rows): (Metric, Family, usize, usize)) -> (Source, Table, Memory) {
    let mut source = Source::new(metric, dims, 51);
    let (table, store) =
        Table::built(options(metric, family), repeat_with(|| source.row()).take(rows), 1 << 25);
    vacuum(&table, &store, true);
    (source, table, store)
}

/// The pages of a full bucket and of the nodes that lead to it.
fn one_bucket(store: &Memory) -> PageNo {
    let meta = Meta::read(store).unwrap();
    let format = &Config::of(&meta.settings).unwrap().unwrap().values.format;
    let entries = format.node.capacity.min(meta.roots[0].buckets as usize);
    format.bucket.layout.slots as PageNo
        + meta.roots[0].height * format.node.slots_for(entries).count() as u32
}

/// Deletes a scattered fraction of the rows, a run of them, or those on one side of the space.
fn delete_some(table: &mut Table, random: &mut Random) {
    let fraction = [0.01, 0.11, 0.13, 0.3, 0.6, 0.9][random.below(6)];
    let mut tids: Vec<Tid> = table.rows.keys().copied().collect();
    match random.below(3) {
        0 => tids.sort_by_cached_key(|_| random.below(1 << 30)),
        1 => tids.rotate_left(random.below(table.rows.len())),
        _ => {
            let row = |tid: &Tid| table.rows[tid].as_ref().unwrap().point();
            let centre = row(&tids[random.below(tids.len())]);
            let distance = |tid: &Tid| {
                crate::value::distance::distance(table.options.metric, row(tid), centre).to_bits()
            };
            tids.sort_by_cached_key(distance);
        }
    }
    tids[..(tids.len() as f64 * fraction) as usize]
        .iter()
        .for_each(|tid| _ = table.rows.remove(tid));
}

#[test]
fn a_vacuum_adds_at_most_a_bucket_and_the_next_does_nothing() {
    let mut random = Random::new(52, "test deletes");
    for case in CASES {
        let (mut source, whole, pages) = built(case);
        for trial in 0..8 {
            let (mut table, store, may_shorten) =
                (whole.clone(), pages.restarted(), trial % 2 == 0);
            let index = Index::open(&store);
            for _ in 0..3 {
                delete_some(&mut table, &mut random);
                let (before, bucket) = (store.page_count(), one_bucket(&store));
                vacuum(&table, &store, may_shorten);
                assert!(store.page_count() <= before + bucket, "{case:?}");
                let needed = index.statistics().unwrap().pages_in_use as f64 + f64::from(bucket);
                assert!(!may_shorten || f64::from(store.page_count()) <= 1.15 * needed + 8.0);

                store.reads.set(0);
                assert!(index.is_tidy(if may_shorten { 1 } else { PageNo::MAX }).unwrap());
                assert!(store.reads.get() <= 2);
                assert!(store.logging(|| vacuum(&table, &store, may_shorten)).is_empty());
                assert!(table.assert_sound(&store).is_empty());
                (0..random.below(600)).for_each(|_| table.insert(&store, Some(source.row())));
            }
        }
    }
}

#[test]
fn after_inserts_a_vacuum_reads_no_rows() {
    let (mut source, mut table, store) = built((L2, Voronoi, 300, 5_000));
    (0..300).for_each(|_| table.insert(&store, Some(source.row())));
    let index = Index::open(&store);
    assert!(!index.is_tidy(1).unwrap());
    store.reads.set(0);
    assert_eq!(index.tidy(1).unwrap().rows, 5_300);
    assert!(store.reads.get() < store.page_count() as usize / 3);
}

#[test]
fn a_file_that_could_not_be_shortened_is_when_it_can_be() {
    let (_, mut table, store) = built(CASES[0]);
    table.rows.retain(|tid, _| tid % 4 == 0);
    vacuum(&table, &store, false);
    let before = store.page_count();
    vacuum(&table, &store, true);
    assert!(store.page_count() < before / 2);
}

#[test]
fn on_a_full_disk_a_vacuum_makes_room_for_inserts() {
    for case in CASES {
        let (mut source, mut table, store) = built(case);
        store.disk.set(Some(store.page_count()));
        while table.try_insert(&store, Some(source.row())).is_ok() {}
        table.rows.retain(|tid, _| tid % 2 == 0);
        vacuum(&table, &store, false);
        (0..case.3 / 10).for_each(|_| table.insert(&store, Some(source.row())));
        assert!(table.assert_sound(&store).is_empty());
    }
}

/// The work gets a disk with no free page, then one, and so on until it has all that it asks for.
fn cut_each_allocation(table: &Table, pages: &Memory, work: impl Fn(&mut Table, &Memory)) {
    for allowed in 0.. {
        let (mut table, store) = (table.clone(), pages.restarted());
        store.allocations_left.set(Some(allowed));
        work(&mut table, &store);
        let was_enough = !store.refused.get();
        table.assert_sound(&store);

        store.allocations_left.set(None);
        vacuum(&table, &store, false);
        assert!(table.assert_sound(&store).is_empty());
        assert!(Index::open(&store).is_tidy(PageNo::MAX).unwrap());
        store.assert_no_page_is_lost();
        if was_enough {
            return assert!(allowed > 1);
        }
    }
}

#[test]
fn each_allocation_of_a_split_may_fail() {
    for (metric, family, dims, _) in CASES {
        let (mut source, mut table, store) = built((metric, family, dims, 1_500));
        let buckets = || Index::open(&store).summary().unwrap().buckets;
        let (before, row) = loop {
            let (before, count, row) = (store.restarted(), buckets(), source.row());
            table.insert(&store, Some(row.clone()));
            if buckets() > count {
                break (before, row);
            }
        };
        table.rows.pop_last();
        cut_each_allocation(&table, &before, |table, store| {
            let inserted = table.try_insert(store, Some(row.clone()));
            assert_eq!(inserted.is_err(), store.refused.get());
        });
    }
}

#[test]
fn each_allocation_of_an_append_may_fail() {
    let (mut source, table, store) = built((L2, Voronoi, 16_000, 16));
    let row = source.row();
    cut_each_allocation(&table, &store, |table, store| {
        assert_eq!(table.try_insert(store, Some(row.clone())).is_err(), store.refused.get());
    });
}

#[test]
fn each_allocation_of_a_vacuum_may_fail_and_it_still_succeeds() {
    for (metric, family, dims, _) in CASES {
        let (_, mut table, store) = built((metric, family, dims, 2_000));
        table.rows.retain(|tid, _| tid % 3 == 0);
        cut_each_allocation(&table, &store, |table, store| {
            vacuum(table, store, true);
            assert!(table.assert_sound(store).is_empty());
        });
    }
}
