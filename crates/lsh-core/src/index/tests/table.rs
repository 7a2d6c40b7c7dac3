//! Seeded rows, the table that holds them, and its brute-force answers.

use super::columns::codes_of;
use super::memory::Memory;
use crate::index::{
    Builder, Class, Filter, Fits, Index, LimitHint, Nearest, Options, Sampler, Tid, Witness,
    Workers,
};
use crate::lsh::Family;
use crate::math::random::Random;
use crate::value::distance::distance;
use crate::{Metric, Owned, Point, ValueKind};
use std::collections::{BTreeMap, BTreeSet};

/// Rows around a few centres, as embeddings and hashes lie.
pub struct Source {
    random: Random,
    centres: Vec<Vec<f64>>,
    kind: ValueKind,
    /// Each coordinate is multiplied by the first and moved by the second.
    pub placement: (f64, f64),
}

impl Source {
    pub fn new(metric: Metric, dims: usize, seed: i64) -> Self {
        let mut random = Random::new(seed, "test rows");
        let centres = (0..12).map(|_| (0..dims).map(|_| random.gaussian()).collect()).collect();
        Self { random, centres, kind: metric.kind(), placement: (1.0, 0.0) }
    }

    pub fn row(&mut self) -> Owned {
        let centre = &self.centres[self.random.below(self.centres.len())];
        let spread = 0.2 + 1.5 * self.random.uniform();
        let coords: Vec<f64> =
            centre.iter().map(|x| x + spread * (2.0 * self.random.uniform() - 1.0)).collect();
        let (scale, shift) = self.placement;
        let byte =
            |bits: &[f64]| bits.iter().zip(0..).map(|(x, i)| u8::from(*x > 0.3) << (7 - i)).sum();
        match self.kind {
            ValueKind::Vector => {
                Owned::Vector(coords.iter().map(|x| (x * scale + shift) as f32).collect())
            }
            ValueKind::Set | ValueKind::Sparse => {
                unreachable!("no metric has these as its usual kind")
            }
            ValueKind::Bits => Owned::Bits(coords.chunks(8).map(byte).collect(), coords.len()),
        }
    }
}

pub fn options(metric: Metric, family: Family) -> Options {
    let tables = (family != Family::Voronoi).then_some(2);
    Options { family: Some(family), tables, ..Options::new(metric) }
}

/// The live rows of a table. `None` is NULL.
#[derive(Clone)]
pub struct Table {
    pub options: Options,
    pub rows: BTreeMap<Tid, Option<Owned>>,
    /// What searches ask for. Every row passes it.
    pub filter: Filter,
    last_tid: Tid,
}

impl Table {
    pub fn grown(options: Options, rows: impl IntoIterator<Item = Owned>) -> (Self, Memory) {
        let (mut table, store) = (
            Self { options, rows: BTreeMap::new(), filter: Filter::default(), last_tid: 0 },
            Memory::default(),
        );
        Index::create(&store, &options).unwrap();
        rows.into_iter().for_each(|row| table.insert(&store, Some(row)));
        (table, store)
    }

    pub fn built(
        options: Options,
        rows: impl IntoIterator<Item = Owned>,
        memory: usize,
    ) -> (Self, Memory) {
        let (mut table, store) = Self::grown(options, []);
        table.rows = (1..).zip(rows.into_iter().map(Some)).collect();
        table.last_tid = table.rows.len() as Tid;
        let (index, mut sampler) = (Index::open(&store), Sampler::new(options, memory));
        for (tid, row) in &table.rows {
            if let Some(ticket) = sampler.draw() {
                sampler
                    .keep(ticket, row.as_ref().unwrap().point(), &codes_of(&options, *tid))
                    .unwrap();
            }
        }
        let mut builder = Builder::new(&index, sampler, Workers::new(2).unwrap(), memory).unwrap();
        let mut entries = Vec::new();
        let mut sort = |key, entry: &[u8]| entries.push((key, entry.to_vec()));
        for (tid, row) in &table.rows {
            builder
                .add(*tid, row.as_ref().map(Owned::point), &codes_of(&options, *tid), &mut sort)
                .unwrap();
        }
        let mut loader = builder.finish(&mut sort).unwrap().unwrap();
        entries.sort_by_key(|(key, _)| *key);
        entries.iter().for_each(|(key, entry)| loader.add(*key, entry).unwrap());
        loader.finish().unwrap();
        (table, store)
    }

    pub fn try_insert(&mut self, store: &Memory, row: Option<Owned>) -> crate::Result<()> {
        // No page has the offsets from 0xff00 up.
        self.last_tid += if self.last_tid & 0xffff == 0xfeff { 0x102 } else { 1 };
        let codes = codes_of(&self.options, self.last_tid);
        Index::open(store).insert(self.last_tid, row.as_ref().map(Owned::point), &codes)?;
        self.rows.insert(self.last_tid, row);
        Ok(())
    }

    pub fn insert(&mut self, store: &Memory, row: Option<Owned>) {
        self.try_insert(store, row).unwrap();
    }

    /// Does all that VACUUM does, short of truncating.
    pub fn vacuum(&self, store: &Memory) {
        let index = Index::open(store);
        index.remove(|tid| !self.rows.contains_key(&tid)).unwrap();
        index.tidy(u32::MAX).unwrap();
    }

    /// The rows that `pass`, to be searched for with a `filter` that says the same.
    pub fn among(&self, filter: Filter, pass: impl Fn(Tid) -> bool) -> Self {
        let rows = self.rows.iter().filter(|(tid, _)| pass(**tid));
        Self { rows: rows.map(|(tid, row)| (*tid, row.clone())).collect(), filter, ..*self }
    }

    /// The rows of a class that the index lets through the filter.
    pub fn offered(&self, store: &Memory, class: Class) -> BTreeSet<Tid> {
        let mut tids = BTreeSet::new();
        Index::open(store).every(class, &self.filter, add_to(&mut tids)).unwrap();
        tids
    }

    fn distance(&self, tid: Tid, query: Point) -> Option<f64> {
        Some(distance(self.options.metric, self.rows.get(&tid)?.as_ref()?.point(), query))
    }

    /// Every distance that is a number, in order.
    pub fn distances(&self, query: Point) -> Vec<f64> {
        let all = self.rows.keys().filter_map(|tid| self.distance(*tid, query));
        let mut distances: Vec<f64> = all.filter(|distance| !distance.is_nan()).collect();
        distances.sort_by(f64::total_cmp);
        distances
    }

    /// The distances of the first `limit` rows of a scan, which must be in order and distinct.
    pub fn search(&self, store: &Memory, query: Point, hint: LimitHint, limit: usize) -> Vec<f64> {
        let index = Index::open(store);
        let mut nearest =
            Nearest::new(index.query(query).unwrap().unwrap().among(self.filter.clone()), hint);
        let next = || nearest.next(&index, |tid| self.distance(tid, query)).unwrap();
        let hits: Vec<_> = std::iter::from_fn(next).take(limit).collect();
        assert!(hits.is_sorted_by_key(|hit| hit.distance));
        assert_eq!(hits.iter().map(|hit| hit.tid).collect::<BTreeSet<_>>().len(), hits.len());
        hits.iter().map(|hit| hit.distance).collect()
    }

    /// Asserts that an exact scan and an exact threshold give the `count` nearest rows.
    pub fn assert_exact(&self, store: &Memory, query: Point, count: usize) {
        let all = self.distances(query);
        let truth = &all[..count.min(all.len())];
        assert_eq!(
            self.search(store, query, LimitHint::new(10, 1.0), count),
            truth,
            "{:?}",
            self.options
        );

        let (index, radius, mut found) =
            (Index::open(store), truth[truth.len() - 1], BTreeSet::new());
        let prepared = index.query(query).unwrap().unwrap().among(self.filter.clone());
        index.within(&prepared, radius, 1.0, add_to(&mut found)).unwrap();
        found.retain(|tid| self.distance(*tid, query).is_some_and(|distance| distance <= radius));
        assert_eq!(
            found.len(),
            all.partition_point(|distance| *distance <= radius),
            "{:?}",
            self.options
        );
    }

    /// Runs the checker, and asserts that each table has every row. Returns the TIDs of no row.
    pub fn assert_sound(&self, store: &Memory) -> BTreeSet<Tid> {
        let mut seen = Seen { table: self, copies: BTreeSet::new(), dead: BTreeSet::new() };
        let index = Index::open(store);
        index.check(&mut seen).unwrap();
        let tables = index.summary().unwrap().spec.map_or(0, |spec| spec.tables());
        for tid in self.rows.keys() {
            let has = |table| seen.copies.contains(&(*tid, table));
            assert!(
                has(None) || (0..tables.max(1)).all(|table| has(Some(table))),
                "row {tid} is lost"
            );
        }
        seen.dead
    }
}

fn add_to(tids: &mut BTreeSet<Tid>) -> impl FnMut(&[crate::index::Candidate]) -> crate::Result<()> {
    |rows| {
        tids.extend(rows.iter().map(|row| row.tid));
        Ok(())
    }
}

pub fn tids_of(store: &Memory, class: Class) -> BTreeSet<Tid> {
    let mut tids = BTreeSet::new();
    Index::open(store).every(class, &Filter::default(), add_to(&mut tids)).unwrap();
    tids
}

pub struct Seen<'a> {
    pub table: &'a Table,
    pub copies: BTreeSet<(Tid, Option<usize>)>,
    pub dead: BTreeSet<Tid>,
}

impl Witness for Seen<'_> {
    fn entry(&mut self, tid: Tid, table: crate::index::Table, fits: Fits) -> bool {
        let Some(row) = self.table.rows.get(&tid) else {
            self.dead.insert(tid);
            return true;
        };
        let number =
            if let crate::index::Table::Number(number) = table { Some(number) } else { None };
        self.copies.insert((tid, number));
        fits(row.as_ref().map(Owned::point), &codes_of(&self.table.options, tid))
    }
}
