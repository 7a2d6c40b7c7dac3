//! Splits and merges the buckets of ranges of keys.

use crate::Result;
use crate::index::directory::Directory;
use crate::index::directory::entry::Entry;
use crate::index::kmeans::Centroid;
use crate::index::router::range::Range;
use crate::index::router::rebuild::{Change, Sealed, adopt};
use crate::index::storage::layout::Rows;
use crate::index::storage::meta::Ids;
use crate::index::storage::reader::Reader;
use crate::index::storage::store::Store;

/// Writes rows that are coded against `origin`. Vectors are coded again, against their own mean.
pub fn write_range<S: Store>(
    directory: &Directory<S>,
    ids: &mut Ids,
    route: Range,
    origin: &[f32],
    rows: &Rows,
) -> Result<Entry<Range>> {
    let (store, format) = (directory.store, &directory.format.bucket);
    if origin.is_empty() || rows.is_empty() {
        return Ok(Entry { link: format.write_coded(store, ids, origin, rows)?, route });
    }
    let rows = format.unpack(rows, origin);
    let centre = Centroid::of(rows.iter().map(|row| &row.value.coords[..])).coords;
    Ok(Entry { link: format.write(store, ids, &centre, &rows)?, route })
}

pub fn split<S: Store>(
    directory: &Directory<S>,
    ids: &mut Ids,
    old: &Sealed<Range>,
) -> Result<Vec<Entry<Range>>> {
    let write = |(range, run)| write_range(directory, ids, range, &old.origin, &old.rows.pick(run));
    old.route.cut(&old.keys, old.keys.len() - 1).into_iter().map(write).collect()
}

/// What takes the place of a bucket that is not split: nothing if it could be merged, and
/// otherwise a bucket of its live rows.
pub fn merge_or_compact<S: Store>(
    directory: &Directory<S>,
    ids: &mut Ids,
    old: &mut Sealed<Range>,
) -> Result<Vec<Entry<Range>>> {
    if old.change == Change::Merge && merge(directory, old)? {
        return Ok(Vec::new());
    }
    let link = directory.format.bucket.write_coded(directory.store, ids, &old.origin, &old.rows)?;
    Ok(vec![Entry { link, route: old.route }])
}

/// Gives the rows and the range to the bucket before or after, if one has room.
fn merge<S: Store>(directory: &Directory<S>, old: &mut Sealed<Range>) -> Result<bool> {
    let (format, path) = (&directory.format.bucket, &mut old.path);
    let (rows, slot) = (format.unpack(&old.rows, &old.origin), path.siblings().1);
    for beside in [slot.wrapping_sub(1), slot + 1] {
        let other = path.siblings().0.get(beside).filter(|entry| !entry.link.is_partition());
        let other = other.map(|entry| entry.route);
        let Some(other) = other.filter(|other| other.table() == old.route.table()) else {
            continue;
        };
        let mut bucket = path.locate(beside);
        let mut reader = Reader::new(directory.store);
        reader.open(bucket.link, &format.layout, 0)?;
        reader.close();
        if reader.count() + rows.len() > format.capacity() * 7 / 8 {
            continue;
        }
        let taken = adopt(directory, &mut bucket, &rows)?;
        let entry = &mut path.siblings().0[beside];
        entry.link = bucket.link;
        if taken == rows.len() {
            entry.route = other.join(old.route);
            return Ok(true);
        }
    }
    Ok(false)
}
