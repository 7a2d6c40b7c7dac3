//! Adds a row. An insert appends to one bucket of each table, and takes the structure lock only
//! when that bucket has no room.

use super::bucket::Moving;
use super::cluster::Anchor;
use super::directory::entry::{Range, Route};
use super::directory::probes::Probes;
use super::directory::scorer::Scorer;
use super::directory::{Directory, Placed, no_bucket};
use super::meta::{Ids, Meta};
use super::rebuild::Aim;
use super::shape::{NAN_TABLE, NULL_TABLE, Shape, Tid, place_key};
use super::storage::store::{Step, Store};
use super::{Index, calibration};
use crate::{Point, Result};

/// A row in the wrong bucket stays there, so it is placed with the beam of a careful search.
const PLACING_RECALL: f64 = 0.99;

impl<S: Store> Index<'_, S> {
    /// Adds the row at `tid`, whose value is `point` or NULL.
    pub fn insert(&self, tid: Tid, point: Option<Point>) -> Result<()> {
        let Some(point) = point else { return self.insert_rest(NULL_TABLE, &[tid]) };
        let meta = Meta::read(self.store)?;
        let Some(shape) = Shape::of(&meta.settings)? else {
            self.settle(point)?;
            return self.insert(tid, Some(point));
        };
        point.expect_dims(shape.settings.dims as usize)?;
        let Some(item) = shape.codec.embed(point) else {
            return self.insert_rest(NAN_TABLE, &[tid]);
        };
        let mut row = [Moving { tid, key: 0, item }];
        for key in shape.keys(point) {
            row[0].key = key;
            let rebuilt = Directory::at(self.store, &shape, &meta).add(&row)?;
            calibration::keep_up(self.store, &shape, rebuilt)?;
        }
        Ok(())
    }

    pub(super) fn insert_rest(&self, table: usize, tids: &[Tid]) -> Result<()> {
        let mut directory = Directory::current(self.store, Shape::rest())?;
        if directory.top().is_none() {
            let _exclusion = self.store.exclude();
            Directory::current(self.store, Shape::rest())?.start(&[])?;
            directory = Directory::current(self.store, Shape::rest())?;
        }
        let row = |tid: &Tid| Moving { tid: *tid, key: place_key(table, 0), ..Moving::default() };
        directory.add(&tids.iter().map(row).collect::<Vec<_>>()).map(drop)
    }

    /// Lets the first row fix the dimensions and all that follows from them.
    fn settle(&self, first: Point) -> Result<()> {
        let _exclusion = self.store.exclude();
        let meta = Meta::read(self.store)?;
        if meta.settings.dims != 0 {
            return Ok(());
        }
        let shape = Shape::settle(meta.settings, first.dims(), &[first])?;
        let item = shape.codec.embed(first).filter(|item| item.error.is_finite());
        let centre = item.map_or(vec![0.0; first.dims()], |item| item.coords);
        Directory::at(self.store, &shape, &meta).start(&centre)
    }
}

impl<S: Store> Directory<'_, S> {
    /// Gives each table an empty bucket, unless the directory exists. Needs the structure lock.
    pub fn start(&self, centre: &[f32]) -> Result<()> {
        if self.top().is_some() {
            return Ok(());
        }
        let mut ids = Ids::default();
        let route = |table| match self.shape.is_keyed() {
            true => Route::Range(Range::of_table(table)),
            false => Route::Anchor(Anchor { coords: centre.to_vec(), spread: 0.0 }),
        };
        let empty = |table| self.write_around(&mut ids, route(table), centre, &[]);
        let buckets = (0..self.shape.tables).map(empty).collect::<Result<_>>()?;
        self.plant(&mut ids, buckets)
    }

    /// Adds rows that all belong where the first does. Returns how many buckets that rebuilt.
    fn add(mut self, mut rows: &[Moving]) -> Result<usize> {
        let (store, shape, mut rebuilt) = (self.store, self.shape, 0);
        loop {
            let taken =
                self.retry(|directory| directory.append(directory.home(&rows[0])?.link, rows))?;
            rows = &rows[taken..];
            if rows.is_empty() {
                return Ok(rebuilt);
            }
            // The bucket is full, or sealed by a split. Once the lock is had that split is over,
            // and a bucket that still takes no row was left by one that failed.
            let _exclusion = store.exclude();
            let directory = Self::current(store, shape)?;
            rebuilt += usize::from(directory.rebuild(&directory.home(&rows[0])?, Aim::MakeRoom)?);
            self = Self::current(store, shape)?;
        }
    }

    /// The buckets in order of their anchors' distance from `point`.
    pub fn probes_to_place<'p>(&'p self, point: &'p [f32]) -> Result<Probes<'p, S>> {
        let calibration = Meta::read(self.store)?.calibration;
        let beam = calibration.beam(self.root.buckets, PLACING_RECALL, Some(1));
        Ok(Probes::new(self, Scorer::by_distance(point), beam))
    }

    fn home(&self, row: &Moving) -> Step<Placed> {
        if self.shape.is_keyed() {
            return self.bucket_for(row.key);
        }
        let mut probes = self.probes_to_place(&row.item.coords)?;
        let nearest = probes.next_bucket()?;
        probes.check()?;
        Ok(nearest.ok_or_else(no_bucket)?.bucket)
    }
}
