//! Checks that an index keeps its invariants, and that its entries fit their rows.

use super::Index;
use super::config::{NAN_TABLE, NULL_TABLE};
use super::directory::{Directory, Located};
use super::router::{Range, Routing};
use super::storage::meta::{META_PAGE, Meta, Part};
use super::storage::reader::Reader;
use super::storage::record::{DEAD, Tid};
use super::storage::store::{Fault, Step, Store, damaged};
use crate::math::cancel;
use crate::{Point, Result};
use rustc_hash::FxHashSet;

/// Sees each live entry. It may see one twice.
pub trait Witness {
    /// `table` tells the copies of a row apart. `fits` says whether the entry is right for a value,
    /// or for NULL. Returns false to report that it is not. No page is held.
    fn entry(&mut self, tid: Tid, table: Table, fits: &dyn Fn(Option<Point>) -> bool) -> bool;
}

/// Which copy of a row an entry is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Table {
    Number(usize),
    /// The one entry of a row that has no distance.
    Nulls,
}

impl<S: Store> Index<'_, S> {
    /// Reads the whole index. Others may write meanwhile.
    pub fn check(&self, witness: &mut dyn Witness) -> Result<()> {
        let meta = Meta::read(self.store)?;
        super::Options::of(&meta.settings)?;
        if (meta.settings.dims == 0) != (meta.roots[0].height == 0) {
            return Err(damaged(META_PAGE, "it has settings without a directory, or the reverse"));
        }
        self.each_part(|routing| {
            let mut done = FxHashSet::default();
            Ok(Directory::current(self.store, &routing.format)?.retry(|directory| {
                let mut outcome = Ok(());
                for (bucket, range) in routing.router().check(directory)? {
                    if done.contains(&bucket.link) {
                        continue;
                    }
                    cancel::check();
                    match self.check_bucket(routing, &bucket, range, witness) {
                        Err(stale @ Fault::Stale(_)) => outcome = Err(stale),
                        checked => checked.map(|()| _ = done.insert(bucket.link))?,
                    }
                }
                outcome
            })?)
        })
    }

    fn check_bucket(
        &self,
        routing: &Routing,
        bucket: &Located,
        range: Range,
        witness: &mut dyn Witness,
    ) -> Step<()> {
        let (router, format) = (routing.router::<S>(), &routing.format.bucket);
        let (quantizer, table) = (&format.quantizer, range.table());
        let mut reader = Reader::new(self.store);
        reader.open(bucket.link, &format.layout, 0)?;
        let slots: Vec<usize> = reader.pages().map(|(slot, _)| slot).collect();
        slots.into_iter().try_for_each(|slot| reader.payload(slot).map(drop))?;
        let (origin, rows) = reader.read_all(&format.layout)?;
        let origin_is_finite = origin.iter().all(|x| x.is_finite());
        for (number, row) in rows.iter().enumerate() {
            let page = reader.page_at(format.layout.record_address(number));
            let wrong =
                |what| Err(damaged(page, &format!("entry {number} of its bucket {what}")).into());
            let (sketch, code) = (format.row.sketch(row), format.row.code(row));
            if !origin_is_finite || !quantizer.is_coherent(&reader.header, sketch, code) {
                return wrong("has a sketch, a rerank code and bounds that do not agree");
            }
            let (tid, key) = (format.row.tid(row), router.key_of(format, row, table));
            // A row of another range is a spare copy, left by a merge that failed.
            if tid == DEAD || !range.contains(key) {
                continue;
            }
            let stands_for = |value| quantizer.stands_for(&format.decode(row, &origin), &value);
            let fits = |point: Option<Point>| match (routing.format.part, point) {
                (Part::Nulls, Some(_)) => table == NAN_TABLE,
                (Part::Nulls, None) => table == NULL_TABLE,
                (Part::Values, None) => false,
                (Part::Values, Some(point)) => {
                    point.dims() == routing.format.settings.dims as usize
                        && router.keys(point)[table] == key
                        && quantizer.embed(point).is_some_and(stands_for)
                }
            };
            let copy = match routing.format.part {
                Part::Values => Table::Number(table),
                Part::Nulls => Table::Nulls,
            };
            if !witness.entry(tid, copy, &fits) {
                return wrong(&format!("does not fit row ({},{})", tid >> 16, tid & 0xffff));
            }
        }
        Ok(())
    }
}
