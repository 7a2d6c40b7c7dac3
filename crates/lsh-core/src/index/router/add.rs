//! Adds rows to a directory. It takes the structure lock only when their bucket has no room.

use super::{Aim, Router};
use crate::index::bucket::Row;
use crate::index::directory::Directory;
use crate::index::storage::store::{Step, Store};

/// Adds rows that all belong where the first does.
///
/// `confirm` runs under the structure lock, and fails if the directory is no longer the index's.
pub fn add<S: Store>(
    router: &dyn Router<S>,
    directory: &Directory<S>,
    mut rows: &[Row],
    confirm: &dyn Fn() -> Step<()>,
) -> Step<()> {
    let (mut directory, mut rebuilt) = (directory.clone(), 0);
    loop {
        rows = &rows[directory.retry(|directory| router.append(directory, rows))?..];
        if rows.is_empty() {
            break;
        }
        // The bucket is full, or sealed by a split. Once the lock is had that split is over, and a
        // bucket that still takes no row was left by one that failed.
        let _exclusion = directory.store.exclude();
        confirm()?;
        directory = directory.reloaded()?;
        let bucket = router.assign(&directory, &rows[0]).map_err(crate::Error::from)?;
        rebuilt += usize::from(router.rebuild(&directory, &bucket, Aim::MakeRoom)?);
        directory = directory.reloaded()?;
    }
    router.recalibrate(directory, rebuilt)
}

/// Adds a row that has a key for each of the router's tables.
pub fn add_to_each_table<S: Store>(
    router: &dyn Router<S>,
    directory: &Directory<S>,
    row: &Row,
    confirm: &dyn Fn() -> Step<()>,
) -> Step<()> {
    if router.tables() == 1 {
        return add(router, directory, std::slice::from_ref(row), confirm);
    }
    let mut copy = [row.clone()];
    row.keys.iter().try_for_each(|key| {
        copy[0].keys = vec![*key];
        add(router, directory, &copy, confirm)
    })
}
