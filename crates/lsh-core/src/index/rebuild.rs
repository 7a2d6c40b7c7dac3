//! Replaces a bucket with two, one or none: a split, a compaction or a merge.
//!
//! The steps are: seal the bucket, copy some rows to their new homes, write new buckets for the
//! rest, switch the directory, and free the old pages. Until the switch the old bucket holds every
//! row, so a crash at any step leaves only spare copies and unused pages.

use super::bucket::{Cell, Moving};
use super::directory::entry::{Entry, Range, Route};
use super::directory::probes::Probe;
use super::directory::switch::Path;
use super::directory::{Directory, Placed};
use super::meta::Ids;
use super::shape::{DEAD, Shape, table_of};
use super::storage::chain::{Editor, Link};
use super::storage::layout::Rows;
use super::storage::reader::Reader;
use super::storage::store::{Fault, Store};
use crate::Result;
use crate::math::kernel::floats::squared_distance;

/// The nearest buckets, which may take rows from one that is replaced.
const NEIGHBOURS: usize = 48;
/// The rows that look for a home of their own. One that came before its cluster had an anchor may
/// belong in a bucket that is not among the nearest.
const STRAYS: usize = 64;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Aim {
    /// Split the bucket, or drop its dead rows, if it can take no more.
    MakeRoom,
    /// Write it again without its dead rows, or merge it into others if it is small.
    Tidy,
}

/// A bucket with this few rows is merged into others.
pub fn is_small(shape: &Shape, rows: usize) -> bool {
    rows < shape.bucket.capacity / 5
}

/// The live rows of a sealed bucket.
struct Contents {
    origin: Vec<f32>,
    rows: Rows,
    /// In a keyed table, the rows' places, in order.
    keys: Vec<u64>,
}

impl<S: Store> Directory<'_, S> {
    /// Says whether it replaced the bucket. Needs the structure lock, and the current directory.
    pub fn rebuild(&self, bucket: &Placed, aim: Aim) -> Result<bool> {
        let Some(mut path) = self.path_to(bucket)? else { return Ok(false) };
        if !self.seal(bucket.link, aim)? {
            return Ok(false);
        }
        let (siblings, slot) = path.siblings();
        let old = siblings[slot].clone();
        let contents = self.contents(&old)?;
        let count = contents.rows.len();
        let split = aim == Aim::MakeRoom && count > self.shape.bucket.capacity * 3 / 4;
        let merge = aim == Aim::Tidy && is_small(self.shape, count) && self.root.buckets > 1;

        let mut ids = Ids::default();
        let buckets = match old.route {
            Route::Anchor(_) if split || merge => {
                let cells = self.rehome(&old, &contents, split)?;
                // Revisions have changed along it.
                path = self.path_to(bucket)?.ok_or(Fault::Stale(bucket.link.head))?;
                cells.iter().map(|cell| self.write_cell(&mut ids, cell)).collect::<Result<_>>()?
            }
            Route::Range(range) if split => self.split_range(&mut ids, range, &contents)?,
            Route::Range(range) if merge && self.merge_range(&mut path, range, &contents)? => {
                Vec::new()
            }
            route => vec![self.write_coded(&mut ids, route, &contents.origin, &contents.rows)?],
        };
        self.switch(&mut ids, path, buckets)?;
        Ok(true)
    }

    /// Stops appends to the bucket, unless it turns out to have room.
    fn seal(&self, bucket: Link, aim: Aim) -> Result<bool> {
        let mut editor = Editor::open(self.store, bucket, &self.shape.bucket, 0)?;
        let has_room = (editor.header.count as usize) < self.shape.bucket.capacity;
        if aim == Aim::MakeRoom && has_room && editor.header.sealed == 0 {
            return Ok(false);
        }
        editor.header.sealed = 1;
        editor.commit().map(|()| true)
    }

    fn contents(&self, bucket: &Entry) -> Result<Contents> {
        let mut reader = Reader::new(self.store);
        reader.open(bucket.link, &self.shape.bucket, 0)?;
        let (origin, rows) = reader.read_all(&self.shape.bucket)?;
        let range = bucket.range();
        let key = |row| range.map_or(0, |range| self.shape.key(row, table_of(range.low)));
        let mut live: Vec<_> =
            rows.iter().enumerate().map(|(at, row)| (key(row), self.shape.tid(row), at)).collect();
        // A rebuild that failed may have left copies: a row twice, or one of another range.
        live.retain(|(key, tid, _)| *tid != DEAD && range.is_none_or(|range| range.contains(*key)));
        live.sort_unstable();
        live.dedup_by_key(|(key, tid, _)| (*key, *tid));
        let keys = live.iter().map(|(key, _, _)| *key).collect();
        Ok(Contents { origin, rows: rows.pick(live.iter().map(|(_, _, at)| *at)), keys })
    }

    /// Copies rows into another bucket, and says how many it took.
    fn adopt(&self, bucket: &mut Placed, rows: &[Moving]) -> Result<usize> {
        if rows.is_empty() {
            return Ok(0);
        }
        // The first revision tells a VACUUM that has passed the bucket, even if this fails midway.
        // The second tells a scan that saw the first, and read the bucket before the rows came.
        self.revise(bucket)?;
        let taken = self.append(bucket.link, rows)?;
        self.revise(bucket)?;
        Ok(taken)
    }

    /// Sends each row to its nearest anchor, and returns the cells of those that stay. With `split`
    /// they compete with two new anchors. Otherwise only rows that find no room stay.
    fn rehome(&self, old: &Entry, contents: &Contents, split: bool) -> Result<Vec<Cell>> {
        let rows = self.unpack(&contents.rows, &contents.origin, &[]);
        let mut cells = match old.anchor() {
            Some(anchor) if !split => vec![Cell { anchor: anchor.clone(), rows }],
            _ => self.cells(rows, 2),
        };
        let mut neighbours = self.neighbours(old, &cells)?;
        let mut leaving = vec![(Vec::new(), Vec::new()); neighbours.len()];
        for (from, cell) in cells.iter_mut().enumerate() {
            self.store.pause();
            for row in std::mem::take(&mut cell.rows) {
                let distance = |anchor| squared_distance(&row.item.coords, anchor);
                let mut best =
                    (if split { distance(&cell.anchor.coords) } else { f32::INFINITY }, None);
                for (to, (_, entry)) in neighbours.iter().enumerate() {
                    let other = distance(entry.coords());
                    // Strictly nearer, so that copies of one vector stay where they are.
                    if other < best.0 * 0.999 {
                        best = (other, Some(to));
                    }
                }
                match best.1 {
                    Some(to) => {
                        leaving[to].0.push(row);
                        leaving[to].1.push(from);
                    }
                    None => cell.rows.push(row),
                }
            }
        }
        for ((bucket, _), (rows, sources)) in neighbours.iter_mut().zip(leaving) {
            let taken = self.adopt(bucket, &rows)?;
            for (row, from) in rows.into_iter().zip(sources).skip(taken) {
                cells[from].rows.push(row);
            }
        }
        cells.retain(|cell| !cell.rows.is_empty());
        Ok(cells)
    }

    /// The buckets nearest the old one, and the homes of the rows that fit their `cells` worst.
    fn neighbours(&self, old: &Entry, cells: &[Cell]) -> Result<Vec<(Placed, Entry)>> {
        let mut rows: Vec<(f32, &[f32])> = Vec::new();
        for Cell { anchor, rows: members } in cells {
            let points = members.iter().map(|row| &row.item.coords[..]);
            rows.extend(points.map(|point| (squared_distance(point, &anchor.coords), point)));
        }
        rows.sort_by(|a, b| b.0.total_cmp(&a.0));
        let strays = rows.into_iter().take(STRAYS).map(|(_, point)| (point, 1));

        let mut found: Vec<(Placed, Entry)> = Vec::new();
        for (point, count) in [(old.coords(), NEIGHBOURS + 1)].into_iter().chain(strays) {
            let mut probes = self.probes_to_place(point)?;
            for _ in 0..count {
                let Some(Probe { bucket, .. }) = probes.next_bucket()? else { break };
                let is_known = |link: Link| link.id == bucket.link.id;
                if !is_known(old.link) && !found.iter().any(|(known, _)| is_known(known.link)) {
                    found.push((bucket, self.read_entry(&bucket)?));
                }
            }
            probes.check()?;
        }
        Ok(found)
    }

    fn split_range(&self, ids: &mut Ids, range: Range, contents: &Contents) -> Result<Vec<Entry>> {
        let Contents { origin, rows, keys } = contents;
        let write = |(range, run): (Range, std::ops::Range<usize>)| {
            self.write_range(ids, range, origin, &rows.pick(run.clone()), &keys[run])
        };
        range.cut(keys, keys.len() - 1).into_iter().map(write).collect()
    }

    /// Gives the rows and the range to the bucket before or after, if one has room.
    fn merge_range(&self, path: &mut Path, range: Range, contents: &Contents) -> Result<bool> {
        let rows = self.unpack(&contents.rows, &contents.origin, &contents.keys);
        let slot = path.siblings().1;
        for beside in [slot.wrapping_sub(1), slot + 1] {
            let other = path.siblings().0.get(beside).and_then(Entry::range);
            let Some(other) = other.filter(|other| table_of(other.low) == table_of(range.low))
            else {
                continue;
            };
            let mut bucket = path.place(beside);
            let mut reader = Reader::new(self.store);
            reader.open(bucket.link, &self.shape.bucket, 0)?;
            reader.close();
            if reader.count() + rows.len() > self.shape.bucket.capacity * 7 / 8 {
                continue;
            }
            let taken = self.adopt(&mut bucket, &rows)?;
            let entry = &mut path.siblings().0[beside];
            entry.link = bucket.link;
            if taken == rows.len() {
                entry.route = Route::Range(other.join(range));
                return Ok(true);
            }
        }
        Ok(false)
    }
}
