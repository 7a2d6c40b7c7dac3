//! Writes buckets, and appends rows to them.

use super::cluster::{Anchor, partition};
use super::codec::Item;
use super::directory::Directory;
use super::directory::entry::{Entry, Range, Route};
use super::meta::Ids;
use super::shape::Tid;
use super::storage::chain::{self, Editor, Link};
use super::storage::layout::Rows;
use super::storage::store::{Step, Store};
use crate::Result;
use crate::math::random::Random;

/// A row on its way to a bucket.
#[derive(Debug, Clone, Default)]
pub struct Moving {
    pub tid: Tid,
    /// Its place, in a keyed table.
    pub key: u64,
    pub item: Item,
}

/// Rows that lie around one anchor.
pub struct Cell {
    pub anchor: Anchor,
    pub rows: Vec<Moving>,
}

impl<S: Store> Directory<'_, S> {
    /// Appends as many of `rows` as the bucket takes, and says how many that was.
    pub fn append(&self, bucket: Link, rows: &[Moving]) -> Step<usize> {
        let layout = &self.shape.bucket;
        let mut editor = Editor::open(self.store, bucket, layout, 0)?;
        let taken = rows.len().min(layout.capacity - editor.header.count as usize);
        if editor.header.sealed != 0 || taken == 0 {
            return Ok(0);
        }
        let (origin, mut bytes) = (editor.origin(layout)?, vec![0; layout.widths.row()]);
        for row in &rows[..taken] {
            self.shape.encode(row.tid, row.key, &row.item, &origin, &mut bytes);
            self.shape.cover(&mut editor.header, &bytes);
            editor.append(layout, &bytes);
        }
        editor.commit()?;
        Ok(taken)
    }

    /// Reads rows back from their stored form. Those of a keyed table need their `keys`.
    pub fn unpack(&self, rows: &Rows, origin: &[f32], keys: &[u64]) -> Vec<Moving> {
        let keys = keys.iter().copied().chain(std::iter::repeat(0));
        let moving = |(row, key)| Moving {
            tid: self.shape.tid(row),
            key,
            item: self.shape.decode(row, origin),
        };
        rows.iter().zip(keys).map(moving).collect()
    }

    /// Writes rows that are already coded against `origin`.
    pub fn write_coded(
        &self,
        ids: &mut Ids,
        route: Route,
        origin: &[f32],
        rows: &Rows,
    ) -> Result<Entry> {
        self.store.pause();
        let (id, header) = (ids.take(self.store)?, self.shape.header_for(rows));
        let link = chain::write(self.store, &self.shape.bucket, id, header, origin, rows)?;
        Ok(Entry { link, route })
    }

    /// Writes rows coded against `centre`. Bit strings need no origin, and ignore it.
    pub fn write_around(
        &self,
        ids: &mut Ids,
        route: Route,
        centre: &[f32],
        rows: &[Moving],
    ) -> Result<Entry> {
        let origin = &centre[..self.shape.bucket.widths.origin];
        let mut coded = Rows::new(&self.shape.bucket);
        for row in rows {
            self.shape.encode(row.tid, row.key, &row.item, origin, coded.grow());
        }
        self.write_coded(ids, route, origin, &coded)
    }

    pub fn write_cell(&self, ids: &mut Ids, cell: &Cell) -> Result<Entry> {
        self.write_around(ids, Route::Anchor(cell.anchor.clone()), &cell.anchor.coords, &cell.rows)
    }

    /// Writes rows of a keyed table. Vectors are coded again, against their own middle.
    pub fn write_range(
        &self,
        ids: &mut Ids,
        range: Range,
        origin: &[f32],
        rows: &Rows,
        keys: &[u64],
    ) -> Result<Entry> {
        if origin.is_empty() || rows.is_empty() {
            return self.write_coded(ids, Route::Range(range), origin, rows);
        }
        let rows = self.unpack(rows, origin, keys);
        let centre = Anchor::of(rows.iter().map(|row| &row.item.coords[..])).coords;
        self.write_around(ids, Route::Range(range), &centre, &rows)
    }

    /// Cuts rows into at least `parts` cells, each of which fits a bucket.
    pub fn cells(&self, mut rows: Vec<Moving>, parts: usize) -> Vec<Cell> {
        let random = Random::new(self.shape.settings.seed, "index split");
        let points: Vec<&[f32]> = rows.iter().map(|row| &row.item.coords[..]).collect();
        let groups =
            partition(&points, parts, self.shape.bucket.capacity, &random, || self.store.pause());
        let cell = |group: Vec<usize>| {
            let rows: Vec<Moving> = group.iter().map(|i| std::mem::take(&mut rows[*i])).collect();
            Cell { anchor: Anchor::of(rows.iter().map(|row| &row.item.coords[..])), rows }
        };
        groups.into_iter().map(cell).collect()
    }
}
