//! Writes sorted entries as buckets, and plants the directory over them.

use super::Homes;
use crate::Result;
use crate::index::calibration;
use crate::index::directory::Directory;
use crate::index::directory::entry::{Entry, Range, Route};
use crate::index::meta::{Ids, Root};
use crate::index::shape::{Shape, table_of};
use crate::index::storage::layout::Rows;
use crate::index::storage::store::Store;
use std::sync::Arc;

/// The most buckets' worth of rows that are cut together.
const MOST_WAITING: usize = 32;

pub struct Loader<'a, S: Store> {
    store: &'a S,
    shape: Arc<Shape>,
    homes: Homes,
    ids: Ids,
    buckets: Vec<Entry>,
    /// Rows of one anchor or one table that wait to be written, and their keys.
    rows: Rows,
    keys: Vec<u64>,
    most_waiting: usize,
    /// The start of the next bucket's range.
    low: u64,
}

impl<'a, S: Store> Loader<'a, S> {
    pub(super) fn new(store: &'a S, shape: Arc<Shape>, homes: Homes, memory: usize) -> Self {
        let (capacity, widths) = (shape.bucket.capacity, shape.bucket.widths);
        let unpacked = 128 + 2 * widths.row() + 4 * widths.origin.max(shape.anchor_dims);
        let most_waiting = (memory / unpacked).clamp(2 * capacity, MOST_WAITING * capacity);
        let (rows, (ids, buckets, keys)) = (Rows::new(&shape.bucket), Default::default());
        Self { store, shape, homes, ids, buckets, rows, keys, most_waiting, low: 0 }
    }

    pub fn entry_bytes(&self) -> usize {
        self.shape.bucket.widths.row()
    }

    /// Takes the next entries, in order of key.
    pub fn add(&mut self, key: u64, entries: &[u8]) -> Result<()> {
        for row in entries.chunks_exact(self.entry_bytes()) {
            let group = |key| if self.shape.is_keyed() { table_of(key) as u64 } else { key };
            let group_ends = self.keys.last().is_some_and(|last| group(*last) != group(key));
            if group_ends || self.keys.len() >= self.most_waiting {
                self.write(group_ends)?;
            }
            self.keys.push(key);
            self.rows.push(row);
        }
        Ok(())
    }

    fn write(&mut self, group_ends: bool) -> Result<()> {
        let shape = &*self.shape;
        let directory = Directory { store: self.store, shape, root: Root::default(), version: 0 };
        let rows = std::mem::replace(&mut self.rows, Rows::new(&shape.bucket));
        let keys = std::mem::take(&mut self.keys);
        let (ids, capacity) = (&mut self.ids, shape.bucket.capacity);
        self.buckets.try_reserve(MOST_WAITING * 4)?;
        match &self.homes {
            Homes::Anchors(finder) => {
                let anchor = &finder.anchors()[keys[0] as usize];
                let origin = &anchor.coords[..shape.bucket.widths.origin];
                if rows.len() <= capacity {
                    let route = Route::Anchor(anchor.clone());
                    self.buckets.push(directory.write_coded(ids, route, origin, &rows)?);
                    return Ok(());
                }
                let parts = (rows.len() / shape.typical_rows()).max(2);
                for cell in directory.cells(directory.unpack(&rows, origin, &[]), parts) {
                    self.buckets.push(directory.write_cell(ids, &cell)?);
                }
            }
            Homes::Keys(origin) => {
                let table = Range::of_table(table_of(keys[0]));
                let rest = Range { low: self.low.max(table.low), ..table };
                let mut runs = rest.cut(&keys, capacity * 15 / 16);
                // The last run waits for the rows that follow it.
                if let Some((range, run)) = runs.pop_if(|_| !group_ends) {
                    (self.low, self.keys) = (range.low, keys[run.clone()].to_vec());
                    self.rows = rows.pick(run);
                }
                for (range, run) in runs {
                    let (rows, keys) = (rows.pick(run.clone()), &keys[run]);
                    self.buckets.push(directory.write_range(ids, range, origin, &rows, keys)?);
                }
            }
        }
        Ok(())
    }

    /// Writes the last bucket and the directory. Then calibrates.
    pub fn finish(mut self) -> Result<()> {
        if !self.keys.is_empty() {
            self.write(true)?;
        }
        let directory = Directory::current(self.store, &self.shape)?;
        if self.buckets.is_empty() {
            return directory.start(match &self.homes {
                Homes::Anchors(finder) => &finder.anchors()[0].coords,
                Homes::Keys(origin) => origin,
            });
        }
        drop(self.homes);
        directory.plant(&mut self.ids, self.buckets)?;
        calibration::calibrate(self.store, &self.shape)
    }
}
