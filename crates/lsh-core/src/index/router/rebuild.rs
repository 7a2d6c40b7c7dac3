//! The steps that every router takes to replace a bucket with two, one or none.
//!
//! They are: seal the bucket, copy some rows to other buckets, write new buckets for the rest,
//! switch the directory, and free the old pages. Until the switch the old bucket holds every row,
//! so a crash at any step leaves only spare copies and unused pages.

use crate::Result;
use crate::index::bucket::Row;
use crate::index::directory::entry::Route;
use crate::index::directory::switch::{Path, revise};
use crate::index::directory::{Directory, Located};
use crate::index::storage::chain::Editor;
use crate::index::storage::layout::Rows;
use crate::index::storage::link::Link;
use crate::index::storage::record::DEAD;
use crate::index::storage::store::Store;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Aim {
    /// Split the bucket, or drop its dead rows, if it can take no more.
    MakeRoom,
    /// Write it again without its dead rows, or merge it into others if it is small.
    Tidy,
}

/// What becomes of a bucket.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Change {
    Split,
    Merge,
    Compact,
}

/// A sealed bucket, and its live rows.
pub struct Sealed<R> {
    pub path: Path<R>,
    pub route: R,
    pub origin: Vec<f32>,
    pub rows: Rows,
    /// The rows' keys, in order.
    pub keys: Vec<u64>,
    pub change: Change,
}

impl<R: Route> Sealed<R> {
    /// `None` if the bucket has been replaced, or turns out to have room. `key_of` gives a row's
    /// key, or `None` for a row that does not belong in a bucket of this route.
    pub fn new<S: Store>(
        directory: &Directory<S>,
        bucket: &Located,
        aim: Aim,
        key_of: impl Fn(&R, &[u8]) -> Option<u64>,
    ) -> Result<Option<Self>> {
        let Some(mut path) = Path::<R>::to(directory, bucket)? else { return Ok(None) };
        if !seal(directory, bucket.link, aim)? {
            return Ok(None);
        }
        let ((siblings, slot), format) = (path.siblings(), &directory.format.bucket);
        let route = siblings[slot].route.clone();
        let (origin, rows) = format.read(directory.store, bucket.link)?;
        // A rebuild that failed may have left copies: a row twice, or one of another range.
        let describe = |(at, row)| Some((key_of(&route, row)?, format.row.tid(row), at));
        let mut live: Vec<_> = rows.iter().enumerate().filter_map(describe).collect();
        live.retain(|(_, tid, _)| *tid != DEAD);
        live.sort_unstable();
        live.dedup_by_key(|(key, tid, _)| (*key, *tid));
        let keys = live.iter().map(|(key, _, _)| *key).collect();
        let rows = rows.pick(live.iter().map(|(_, _, at)| *at));
        let change = match aim {
            Aim::MakeRoom if rows.len() > format.capacity() * 3 / 4 => Change::Split,
            Aim::Tidy if format.is_small(rows.len()) && directory.root.buckets > 1 => Change::Merge,
            _ => Change::Compact,
        };
        Ok(Some(Self { path, route, origin, rows, keys, change }))
    }
}

/// Stops appends to the bucket, unless it turns out to have room.
pub fn seal<S: Store>(directory: &Directory<S>, bucket: Link, aim: Aim) -> Result<bool> {
    let layout = directory.layout(0);
    let mut editor = Editor::open(directory.store, bucket, layout, 0)?;
    let has_room = (editor.header.count as usize) < layout.capacity;
    if aim == Aim::MakeRoom && has_room && editor.header.sealed == 0 {
        return Ok(false);
    }
    editor.header.sealed = 1;
    editor.commit().map(|()| true)
}

/// Copies rows into another bucket, and says how many it took.
pub fn adopt<S: Store>(
    directory: &Directory<S>,
    bucket: &mut Located,
    rows: &[Row],
) -> Result<usize> {
    if rows.is_empty() {
        return Ok(0);
    }
    // The first revision tells a VACUUM that has passed the bucket, even if this fails midway.
    // The second tells a scan that saw the first, and read the bucket before the rows came.
    revise(directory, bucket)?;
    let taken = directory.format.bucket.append(directory.store, bucket.link, rows)?;
    revise(directory, bucket)?;
    Ok(taken)
}
