//! Built and grown indexes give the right answers.

use super::table::{Source, Table, options, tids_of};
use crate::Metric::{self, *};
use crate::index::{Class, Index, LimitHint, Store};
use crate::lsh::Family::{self, *};
use crate::{Owned, ValueKind};
use std::iter::{repeat_n, repeat_with};

const AMPLE: usize = 64 << 20;

/// Checks both a built and a grown index of `rows`, with each of `queries`.
fn assert_exact(metric: Metric, family: Family, rows: &[Owned], queries: &[Owned]) {
    let options = options(metric, family);
    for (table, store) in
        [Table::built(options, rows.to_vec(), AMPLE), Table::grown(options, rows.to_vec())]
    {
        assert!(table.assert_sound(&store).is_empty());
        for query in queries.iter().chain(&rows[..2]) {
            table.assert_exact(&store, query.point(), 1);
            table.assert_exact(&store, query.point(), 60);
        }
        table.assert_exact(&store, queries[0].point(), usize::MAX);
    }
}

fn assert_exact_from(metric: Metric, family: Family, mut source: Source, rows: usize) {
    let rows: Vec<Owned> = repeat_with(|| source.row()).take(rows + 4).collect();
    assert_exact(metric, family, &rows[4..], &rows[..4]);
}

#[test]
fn every_family_is_exact_at_recall_one() {
    for family in Family::ALL {
        for &metric in family.metrics() {
            let dims = if metric.kind() == ValueKind::Bits { 70 } else { 40 };
            assert_exact_from(metric, family, Source::new(metric, dims, 1), 2_500);
        }
    }
}

#[test]
fn rows_wider_than_a_page_are_exact() {
    for (metric, family, dims, rows) in [
        (L2, Voronoi, 3_072, 800),
        (Cosine, Voronoi, 16_000, 220),
        (L1, PStable, 9_000, 400),
        (Hamming, Voronoi, 5_000, 900),
        (Jaccard, MinHash, 5_000, 800),
    ] {
        assert_exact_from(metric, family, Source::new(metric, dims, 2), rows);
    }
}

#[test]
fn few_dimensions_and_extreme_sizes_are_exact() {
    let placements = [(1.0, 0.0), (1.0, 1e6), (1e-30, 0.0), (1e-42, 0.0), (1e30, 0.0), (3e37, 0.0)];
    for metric in [L2, Cosine, InnerProduct, L1, LInf] {
        for (placement, dims) in
            placements.into_iter().zip([1, 3, 2, 33, 40, 3]).chain([((1.0, 1e6), 48)])
        {
            let mut source = Source::new(metric, dims, 3);
            source.placement = placement;
            assert_exact_from(metric, Voronoi, source, 1_200);
        }
    }
}

#[test]
fn rows_of_every_size_at_once_are_exact() {
    for metric in [L2, Cosine, InnerProduct, L1, LInf] {
        let mut source = Source::new(metric, 36, 4);
        let scales = [1e-38, 1.0, 1e-20, 1.0, 1e10, 1.0, 1e37].into_iter().cycle();
        let rows: Vec<Owned> = scales
            .take(1_500)
            .map(|scale| {
                source.placement.0 = scale;
                source.row()
            })
            .collect();
        assert_exact(metric, Voronoi, &rows[7..], &rows[..7]);
    }
}

#[test]
fn identical_rows_fill_bucket_after_bucket() {
    for (metric, family) in
        [(L2, Voronoi), (L2, PStable), (Hamming, BitSampling), (Hamming, Voronoi)]
    {
        let mut source = Source::new(metric, 64, 5);
        let mut rows: Vec<Owned> = repeat_n(source.row(), 3_000).collect();
        rows.extend(repeat_with(|| source.row()).take(300));
        assert_exact(metric, family, &rows, &rows[3_298..]);
    }
}

#[test]
fn a_long_scan_needs_no_more_than_small_rounds() {
    for (metric, dims) in
        [(L2, 40), (Cosine, 2), (InnerProduct, 5), (LInf, 3), (Hamming, 16), (Jaccard, 40)]
    {
        let mut source = Source::new(metric, dims, 8);
        let (mut table, store) =
            Table::built(options(metric, Voronoi), repeat_with(|| source.row()).take(4_000), AMPLE);
        let query = source.row();
        // A stretch of dead rows, longer than a round.
        let all = table.distances(query.point());
        let length =
            |row: &Owned| crate::value::distance::distance(metric, row.point(), query.point());
        table
            .rows
            .retain(|_, row| !(all[1_000]..all[1_500]).contains(&length(row.as_ref().unwrap())));
        for rows in [10, usize::MAX] {
            let hint = LimitHint { largest_round: 64, ..LimitHint::new(rows, 1.0) };
            assert_eq!(
                table.search(&store, query.point(), hint, usize::MAX),
                table.distances(query.point())
            );
        }
    }
}

#[test]
fn rows_without_a_distance_are_kept_apart() {
    let (mut table, store) = Table::grown(options(Cosine, Voronoi), []);
    for number in 0..6_000 {
        let row = [None, Some([0.0, 0.0]), Some([1.0, number as f32])][number % 3];
        table.insert(&store, row.map(|row| Owned::Vector(row.into())));
    }
    table.rows.retain(|tid, _| *tid > 5_400);
    table.vacuum(&store);
    assert!(table.assert_sound(&store).is_empty());
    for (class, remainder) in [(Class::Null, 1), (Class::NaN, 2), (Class::Ordinary, 0)] {
        assert_eq!(
            tids_of(&store, class),
            (5_401..=6_000).filter(|tid| tid % 3 == remainder).collect()
        );
    }
}

#[test]
fn recall_meets_its_target_however_the_index_was_made() {
    for metric in [L2, InnerProduct, Hamming] {
        let mut source =
            Source::new(metric, if metric.kind() == ValueKind::Bits { 160 } else { 48 }, 6);
        let rows: Vec<Owned> = repeat_with(|| source.row()).take(20_000).collect();
        let queries: Vec<Owned> = repeat_with(|| source.row()).take(150).collect();
        let options = options(metric, Voronoi);
        let made = [
            Table::built(options, rows.clone(), AMPLE),
            Table::built(options, rows.clone(), 256 << 10),
            Table::grown(options, rows),
        ];
        let tenths: Vec<f64> =
            queries.iter().map(|query| made[0].0.distances(query.point())[9]).collect();
        for (table, store) in &made {
            for (target, least) in [(0.95, 0.94), (0.99, 0.985)] {
                let found = queries.iter().zip(&tenths).map(|(query, tenth)| {
                    let distances =
                        table.search(store, query.point(), LimitHint::new(10, target), 10);
                    distances.partition_point(|distance| distance <= tenth)
                });
                let recall = found.sum::<usize>() as f64 / (10 * queries.len()) as f64;
                assert!(recall >= least, "{metric}: {recall} at {target}");
            }
        }
    }
}

#[test]
fn a_directory_grows_levels_and_shrinks_again() {
    for (metric, family, rows) in [(L2, Voronoi, 60_000), (Hamming, BitSampling, 60_000)] {
        let mut source =
            Source::new(metric, if metric.kind() == ValueKind::Bits { 64 } else { 4 }, 7);
        let (mut table, store) =
            Table::grown(options(metric, family), repeat_with(|| source.row()).take(rows));
        let index = Index::open(&store);
        let before = index.summary().unwrap();
        assert_eq!(before.height, 2);
        table.assert_exact(&store, source.row().point(), 2_000);

        table.rows.retain(|tid, _| tid % 50 == 0);
        table.vacuum(&store);
        assert!(table.assert_sound(&store).is_empty());
        assert!(index.summary().unwrap().buckets * 5 < before.buckets);
        table.assert_exact(&store, source.row().point(), usize::MAX);
        let pages = store.page_count();
        (0..rows / 2).for_each(|_| table.insert(&store, Some(source.row())));
        assert_eq!(store.page_count(), pages, "freed pages are used again");
    }
}
