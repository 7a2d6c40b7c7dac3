//! Checks the nodes of a directory.

use super::entry::{Entry, Route};
use super::{Directory, Located};
use crate::index::storage::meta::{META_PAGE, Meta};
use crate::index::storage::store::{Step, Store, damaged};
use crate::math::cancel;
use rustc_hash::FxHashSet;

/// Checks every link and route, and lists the buckets in order, each with its route.
pub fn check_nodes<S: Store, R: Route>(directory: &Directory<S>) -> Step<Vec<(Located, R)>> {
    let chains = directory.list(|_| true)?;
    let next_id = Meta::read(directory.store)?.next_id;
    let (mut ids, mut buckets) = (FxHashSet::default(), Vec::new());
    // The entries of the last node met at each level.
    let mut open: Vec<Vec<Entry<R>>> = vec![Vec::new(); directory.root.height as usize + 2];
    for chain in chains {
        let wrong = |what| Err(damaged(chain.parent.head, what).into());
        if chain.link.id >= next_id || !ids.insert(chain.link.id) {
            return wrong("it links to a chain twice, or to one that was never made");
        }
        let level = chain.level as usize;
        if level > 0 {
            cancel::check();
            open[level] = directory.read_node(chain.link, chain.level)?.entries;
        }
        // The root has no route.
        let Some(Entry { route, .. }) = open[level + 1].get(chain.slot()) else { continue };
        if let Some(fault) = route.fault((level > 0).then_some(&open[level])) {
            return wrong(fault);
        }
        if level == 0 {
            buckets.push((chain, route.clone()));
        }
    }
    if buckets.len() != directory.root.buckets as usize {
        return Err(damaged(META_PAGE, "its count of buckets is wrong").into());
    }
    Ok(buckets)
}
