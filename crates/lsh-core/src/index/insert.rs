//! Adds a row. An insert appends to one bucket of each table, and takes the structure lock only
//! when that bucket has no room.

use super::Index;
use super::bucket::Row;
use super::config::{self, Config, NAN_TABLE, NULL_TABLE};
use super::directory::Directory;
use super::router::{Aim, Routing, key_in};
use super::storage::meta::Meta;
use super::storage::record::Tid;
use super::storage::store::Store;
use crate::{Point, Result};

impl<S: Store> Index<'_, S> {
    /// Adds the row at `tid`, whose value is `point` or NULL.
    pub fn insert(&self, tid: Tid, point: Option<Point>) -> Result<()> {
        let Some(point) = point else { return self.insert_nulls(NULL_TABLE, &[tid]) };
        let meta = Meta::read(self.store)?;
        let Some(config) = Config::of(&meta.settings)? else {
            self.settle(point)?;
            return self.insert(tid, Some(point));
        };
        point.expect_dims(config.spec.dims())?;
        let Some(value) = config.values.format.bucket.quantizer.embed(point) else {
            return self.insert_nulls(NAN_TABLE, &[tid]);
        };
        let mut row = [Row { tid, key: 0, value }];
        for key in config.values.router::<S>().keys(point) {
            row[0].key = key;
            self.add(&config.values, &meta, &row)?;
        }
        Ok(())
    }

    /// Adds rows that have no distance.
    pub(super) fn insert_nulls(&self, table: usize, tids: &[Tid]) -> Result<()> {
        let (nulls, mut meta) = (config::nulls(), Meta::read(self.store)?);
        if Directory::at(self.store, &nulls.format, &meta).top().is_none() {
            let _exclusion = self.store.exclude();
            let directory = Directory::current(self.store, &nulls.format)?;
            if directory.top().is_none() {
                nulls.router().start(&directory, &[])?;
            }
            meta = Meta::read(self.store)?;
        }
        let row = |tid: &Tid| Row { tid: *tid, key: key_in(table, 0), ..Row::default() };
        self.add(nulls, &meta, &tids.iter().map(row).collect::<Vec<_>>())
    }

    /// Lets the first row fix the dimensions and all that follows from them.
    fn settle(&self, first: Point) -> Result<()> {
        let _exclusion = self.store.exclude();
        let meta = Meta::read(self.store)?;
        if meta.settings.dims != 0 {
            return Ok(());
        }
        let values = Config::settle(meta.settings, first.dims(), &[first])?.values;
        let quantizer = &values.format.bucket.quantizer;
        let value = quantizer.embed(first).filter(|value| value.error.is_finite());
        let centre = value.map_or(vec![0.0; quantizer.sizes().coords], |value| value.coords);
        values.router().start(&Directory::at(self.store, &values.format, &meta), &centre)
    }

    /// Adds rows that all belong where the first does.
    fn add(&self, routing: &Routing, meta: &Meta, mut rows: &[Row]) -> Result<()> {
        let (store, router, format) = (self.store, routing.router(), &routing.format);
        let (mut directory, mut rebuilt) = (Directory::at(store, format, meta), 0);
        loop {
            let taken = directory.retry(|directory| {
                format.bucket.append(store, router.assign(directory, &rows[0])?.link, rows)
            })?;
            rows = &rows[taken..];
            if rows.is_empty() {
                break;
            }
            // The bucket is full, or sealed by a split. Once the lock is had that split is over,
            // and a bucket that still takes no row was left by one that failed.
            let _exclusion = store.exclude();
            let locked = Directory::current(store, format)?;
            let bucket = router.assign(&locked, &rows[0])?;
            rebuilt += usize::from(router.rebuild(&locked, &bucket, Aim::MakeRoom)?);
            directory = locked.reloaded()?;
        }
        if rebuilt > 0 {
            router.recalibrate(Directory::current(store, format)?, rebuilt)?;
        }
        Ok(())
    }
}
