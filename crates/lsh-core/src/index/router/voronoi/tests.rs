//! A directory too large for a search to rank whole.

use super::beam::Beam;
use super::calibration::Calibration;
use super::probes::Probes;
use crate::Metric::L2;
use crate::index::config::Config;
use crate::index::directory::Directory;
use crate::index::storage::meta::Meta;
use crate::index::tests::memory::Memory;
use crate::index::tests::table::{Source, Table, options};
use crate::index::{Index, LimitHint, Store};
use crate::lsh::Family::Voronoi;
use crate::math::kernel::LANES;
use std::collections::BTreeSet;
use std::iter::{from_fn, repeat_with};

/// Buckets of 32 rows give many buckets for few rows.
fn with_small_buckets(source: &mut Source) -> (Table, Memory) {
    let (mut table, store) = Table::grown(options(L2, Voronoi), []);
    let (mut settings, first) = (Meta::read(&store).unwrap().settings, source.row());
    let settled = Config::settle(settings, first.point().dims(), &[first.point()]).unwrap();
    settings = settled.values.format.settings;
    settings.capacity = 2 * LANES as u32;
    let values = &Config::of(&settings).unwrap().unwrap().values;
    let centre = values.format.bucket.quantizer.embed(first.point()).unwrap().coords;
    let exclusion = store.exclude();
    values.router().start(&Directory::current(&store, &values.format).unwrap(), &centre).unwrap();
    drop(exclusion);
    table.insert(&store, Some(first));
    (table, store)
}

#[test]
fn a_narrowed_beam_keeps_recall_and_still_leads_to_every_bucket() {
    let mut source = Source::new(L2, 8, 51);
    let (mut table, store) = with_small_buckets(&mut source);
    (0..100_000).for_each(|_| table.insert(&store, Some(source.row())));
    assert!(table.assert_sound(&store).is_empty());

    let meta = Meta::read(&store).unwrap();
    let config = Config::of(&meta.settings).unwrap().unwrap();
    let directory = Directory::at(&store, &config.values.format, &meta);
    let buckets = directory.root.buckets;
    let beam = Calibration::of(&directory).beam(buckets, 0.95, Some(10));
    assert!(buckets > 4_096 && beam.centroids < Beam::widest(buckets).centroids / 2, "{beam:?}");

    let queries: Vec<_> = repeat_with(|| source.row()).take(100).collect();
    let found = queries.iter().map(|query| {
        let tenth = table.distances(query.point())[9];
        let distances = table.search(&store, query.point(), LimitHint::new(10, 0.95), 10);
        distances.partition_point(|distance| *distance <= tenth)
    });
    assert!(found.sum::<usize>() >= 950);

    let query = Index::open(&store).query(queries[0].point()).unwrap().unwrap();
    let mut probes = Probes::for_query(&directory, &query, beam);
    let given: Vec<u64> =
        from_fn(|| probes.next_bucket().unwrap()).map(|p| p.bucket.link.id).collect();
    assert_eq!(
        (given.len(), BTreeSet::from_iter(&given).len()),
        (buckets as usize, buckets as usize)
    );
    table.assert_exact(&store, queries[0].point(), 100);
}
