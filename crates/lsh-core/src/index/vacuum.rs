//! Removes dead rows, and takes back their room.
//!
//! The structure lock is held for one bucket at a time, so inserts go on while VACUUM runs.

use super::directory::{Directory, Placed};
use super::meta::{META_PAGE, Meta};
use super::rebuild::{Aim, is_small};
use super::shape::{DEAD, Part, STRIKE, Shape, Tid, tid_of};
use super::storage::chain::{Editor, Link, free_page_if};
use super::storage::reader::Reader;
use super::storage::store::{Fault, PageNo, Step, Store};
use super::{Index, calibration};
use crate::Result;
use rustc_hash::FxHashSet;

/// Passes that let splits through between buckets. The next one holds them off, and so ends.
const OPEN_PASSES: usize = 3;

impl<S: Store> Index<'_, S> {
    /// Strikes out every copy of each row that `is_dead`, which is asked about every row at least
    /// once. Returns how many rows that was.
    pub fn remove(&self, mut is_dead: impl FnMut(Tid) -> bool) -> Result<u64> {
        let mut removed = 0;
        self.each_part(|shape| {
            let copies = if shape.part == Part::Rows { shape.tables as u64 } else { 1 };
            removed += self.remove_from(shape, &mut is_dead)? / copies;
            Ok(())
        })?;
        Ok(removed)
    }

    /// A split can carry a dead row into a bucket that has been passed. That bucket then has a new
    /// id or revision, so the work is done when a listing holds no link that has not been cleaned.
    fn remove_from(&self, shape: &Shape, is_dead: &mut impl FnMut(Tid) -> bool) -> Result<u64> {
        let (mut cleaned, mut removed) = (FxHashSet::default(), 0);
        for pass in 0.. {
            let listing = self.store.exclude();
            let mut buckets = Directory::current(self.store, shape)?.buckets()?;
            buckets.retain(|bucket| !cleaned.contains(&bucket.link));
            if buckets.is_empty() {
                break;
            }
            cleaned.try_reserve(buckets.len())?;
            let last_pass = (pass >= OPEN_PASSES).then_some(listing);
            for bucket in buckets {
                self.store.rest();
                let _exclusion = last_pass.is_none().then(|| self.store.exclude());
                match clean(self.store, shape, bucket.link, is_dead) {
                    // It was replaced, and the next pass lists what took its place.
                    Err(Fault::Stale(_)) if last_pass.is_none() => continue,
                    done => removed += done?,
                }
                cleaned.insert(bucket.link);
            }
            if last_pass.is_some() {
                break;
            }
        }
        Ok(removed)
    }

    /// Rebuilds the buckets that are much dead, small or left sealed, and moves every chain that
    /// has a page at `end` or beyond. Returns how many buckets it rebuilt.
    pub fn tidy(&self, end: PageNo) -> Result<usize> {
        let mut total = 0;
        self.each_part(|shape| {
            let mut rebuilt = 0;
            for bucket in self.untidy(shape, end)? {
                self.store.rest();
                let _exclusion = self.store.exclude();
                let directory = Directory::current(self.store, shape)?;
                rebuilt += usize::from(directory.rebuild(&bucket, Aim::Tidy)?);
            }
            total += rebuilt;
            match Shape::of(&shape.settings)? {
                Some(shape) => calibration::keep_up(self.store, &shape, rebuilt),
                None => Ok(()),
            }
        })?;
        Ok(total)
    }

    /// The buckets to rebuild, those nearest the start of the file first.
    fn untidy(&self, shape: &Shape, end: PageNo) -> Result<Vec<Placed>> {
        let (mut found, mut node_must_move) = (Vec::new(), false);
        self.each_chain(shape, |chain, reader| {
            let must_move = reader.pages().any(|(_, page)| page >= end);
            if chain.level > 0 {
                // A node moves with any bucket below it, and its first bucket is listed next.
                node_must_move |= must_move;
                return;
            }
            let (count, dead) = (reader.count(), reader.header.dead as usize);
            let wasteful = dead > 0 && (dead * 8 >= count || is_small(shape, count - dead));
            if std::mem::take(&mut node_must_move)
                || must_move
                || wasteful
                || reader.header.sealed != 0
            {
                found.push(*chain);
            }
        })?;
        found.sort_by_key(|bucket| bucket.link.head);
        Ok(found)
    }

    /// The pages that the index would need if no dead row took room.
    pub fn pages_needed(&self) -> Result<u64> {
        let mut pages = 1;
        self.each_part(|shape| {
            self.each_chain(shape, |chain, reader| {
                let layout = if chain.level == 0 { &shape.bucket } else { &shape.node };
                pages +=
                    layout.slots_for(reader.count() - reader.header.dead as usize).count() as u64;
            })
        })?;
        Ok(pages)
    }

    /// Frees the pages that a failed split left, and releases every free page. Returns their count.
    pub fn reclaim(&self) -> Result<u64> {
        let mut live = FxHashSet::default();
        let exclusion = self.store.exclude();
        self.each_part(|shape| {
            let chains = Directory::current(self.store, shape)?.list(|_| true)?;
            live.try_reserve(chains.len())?;
            live.extend(chains.iter().map(|chain| chain.link.id));
            Ok(())
        })?;
        // No split is under way, so an id that is taken but not in use never will be.
        let next_id = Meta::read(self.store)?.next_id;
        drop(exclusion);

        let unused = |owner| owner < next_id && !live.contains(&owner);
        let mut free = 0;
        for page in META_PAGE + 1..self.store.page_count() {
            self.store.rest();
            let owner = self.store.read(page)?.stamp.owner;
            if owner == 0 || unused(owner) && free_page_if(self.store, page, unused)? {
                self.store.release(&[page]);
                free += 1;
            }
        }
        Ok(free)
    }
}

/// Strikes out a bucket's dead rows in place, and counts them. Needs the structure lock.
fn clean<S: Store>(
    store: &S,
    shape: &Shape,
    bucket: Link,
    is_dead: &mut impl FnMut(Tid) -> bool,
) -> Step<u64> {
    let (mut reader, layout, mut tids) = (Reader::new(store), &shape.bucket, Vec::new());
    reader.open(bucket, layout, 0)?;
    reader.records(layout, |_, run| {
        tids.extend(run.chunks_exact(layout.widths.record).map(tid_of))
    })?;
    reader.close();

    let struck = tids.iter().filter(|tid| **tid == DEAD).count();
    let dying: Vec<usize> =
        (0..tids.len()).filter(|row| tids[*row] != DEAD && is_dead(tids[*row])).collect();
    if !dying.is_empty() || struck != reader.header.dead as usize {
        let mut editor = Editor::open(store, bucket, layout, 0)?;
        dying
            .iter()
            .for_each(|row| editor.put(layout.record_address(*row) + STRIKE.0, &[STRIKE.1]));
        editor.header.dead = (struck + dying.len()) as u32;
        editor.commit()?;
    }
    Ok(dying.len() as u64)
}
