//! Scans and VACUUM, with splits going on between their steps.

use super::table::{Source, Table, options, tids_of};
use crate::Metric::*;
use crate::index::{Class, Index, Store};
use crate::lsh::Family::*;
use std::cell::RefCell;
use std::iter::repeat_with;
use std::rc::Rc;

/// Replay takes no lock that a reader respects, so this is the worst that a primary can do too.
#[test]
fn a_scan_misses_no_row_while_pages_are_reused_under_it() {
    for (metric, family, dims) in [(L2, Voronoi, 8), (Hamming, BitSampling, 64)] {
        let mut source = Source::new(metric, dims, 21);
        let (mut table, primary) =
            Table::grown(options(metric, family), repeat_with(|| source.row()).take(5_000));
        table.rows.retain(|tid, _| tid % 3 != 0);
        let (snapshot, before) = (table.clone(), primary.restarted());
        let records = primary.logging(|| {
            for _ in 0..3 {
                (0..1_500).for_each(|_| table.insert(&primary, Some(source.row())));
                table.rows.retain(|tid, _| *tid <= 5_000);
                table.vacuum(&primary);
            }
        });
        for pace in [3, 7, 20, 50, 130] {
            let standby = before.restarted();
            standby.replay(&records, pace);
            for turn in (0..).take_while(|_| standby.is_replaying()) {
                let query = source.row();
                match turn % 4 {
                    0 => assert!(snapshot.rows.keys().all({
                        let found = tids_of(&standby, Class::Ordinary);
                        move |tid| found.contains(tid)
                    })),
                    1 => snapshot.assert_exact(&standby, query.point(), usize::MAX),
                    2 => snapshot.assert_exact(&standby, query.point(), 10),
                    _ => drop(snapshot.assert_sound(&standby)),
                }
            }
        }
    }
}

/// With `failing`, the other backend's splits are cut short at ever later records.
#[test]
fn vacuum_leaves_no_dead_row_while_splits_move_them() {
    for failing in [false, true] {
        let mut source = Source::new(L2, 8, 22);
        let (mut table, store) =
            Table::grown(options(L2, Voronoi), repeat_with(|| source.row()).take(6_000));
        let is_dead = |tid| tid <= 6_000 && tid % 2 == 0;
        table.rows.retain(|tid, _| !is_dead(*tid));
        let (table, index) = (Rc::new(RefCell::new(table)), Index::open(&store));
        let (shared, buckets, mut allowed) = (table.clone(), index.summary().unwrap().buckets, 0);
        store.other.replace(Some(Box::new(move |store| {
            for _ in 0..600 {
                store.commits_left.set(failing.then_some(2 + allowed * 7 % 120));
                allowed +=
                    usize::from(shared.borrow_mut().try_insert(store, Some(source.row())).is_err());
            }
            store.commits_left.set(None);
        })));
        index.remove(is_dead).unwrap();
        store.other.take();
        assert!(index.summary().unwrap().buckets > buckets + 5);
        assert!(!table.borrow().assert_sound(&store).into_iter().any(is_dead));
    }
}

/// Each time that VACUUM sleeps, a split comes. It must end all the same, and keep the structure
/// lock only to list the buckets.
#[test]
fn vacuum_overtakes_splits_without_holding_them_off() {
    let mut source = Source::new(L2, 8, 23);
    let (mut table, store) =
        Table::grown(options(L2, Voronoi), repeat_with(|| source.row()).take(3_000));
    let is_dead = |tid| tid <= 3_000 && tid % 2 == 0;
    table.rows.retain(|tid, _| !is_dead(*tid));
    let table = Rc::new(RefCell::new(table));
    let shared = table.clone();
    store.other.replace(Some(Box::new(move |store| {
        assert!(shared.borrow().rows.len() < 200_000, "VACUUM does not end");
        (0..700).for_each(|_| shared.borrow_mut().insert(store, Some(source.row())));
    })));
    let index = Index::open(&store);
    let unlocked = |tid| {
        // This would panic if VACUUM held it.
        drop(store.exclude());
        is_dead(tid)
    };
    index.remove(unlocked).unwrap();
    index.statistics().unwrap();
    store.other.take();
    assert!(table.borrow().assert_sound(&store).is_empty());
}
