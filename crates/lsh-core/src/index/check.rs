//! Checks that an index keeps its invariants, and that its entries fit their rows.

use super::Index;
use super::codec::Codec;
use super::codec::code::{HEAD, Head};
use super::codec::dense::Factors;
use super::directory::entry::{Entry, Range};
use super::directory::{Directory, Placed};
use super::meta::{META_PAGE, Meta};
use super::shape::{DEAD, NAN_TABLE, NULL_TABLE, Part, Shape, Tid, table_of};
use super::storage::layout::Header;
use super::storage::reader::Reader;
use super::storage::store::{Fault, Step, Store, damaged};
use crate::math::kernel::floats;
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
    Rest,
}

impl<S: Store> Index<'_, S> {
    /// Reads the whole index. Others may write meanwhile.
    pub fn check(&self, witness: &mut dyn Witness) -> Result<()> {
        let meta = Meta::read(self.store)?;
        super::Options::of(&meta.settings)?;
        if (meta.settings.dims == 0) != (meta.roots[0].height == 0) {
            return Err(damaged(META_PAGE, "it has settings without a directory, or the reverse"));
        }
        if !meta.calibration.is_sound() {
            return Err(damaged(META_PAGE, "its calibration is not a histogram"));
        }
        self.each_part(|shape| {
            let mut done = FxHashSet::default();
            Directory::current(self.store, shape)?.retry(|directory| {
                let mut outcome = Ok(());
                for (bucket, range) in directory.check_nodes()? {
                    if done.contains(&bucket.link) {
                        continue;
                    }
                    self.store.pause();
                    match directory.check_bucket(&bucket, range, witness) {
                        Err(stale @ Fault::Stale(_)) => outcome = Err(stale),
                        checked => checked.map(|()| _ = done.insert(bucket.link))?,
                    }
                }
                outcome
            })
        })
    }
}

impl<S: Store> Directory<'_, S> {
    /// Checks the directory, and lists its buckets with their ranges.
    fn check_nodes(&self) -> Step<Vec<(Placed, Option<Range>)>> {
        let chains = self.list(|_| true)?;
        let next_id = Meta::read(self.store)?.next_id;
        let (mut ids, mut buckets) = (FxHashSet::default(), Vec::new());
        // The entries of the last node met at each level.
        let mut open: Vec<Vec<Entry>> = vec![Vec::new(); self.root.height as usize + 2];
        for chain in chains {
            let wrong = |what| Err(damaged(chain.parent.head, what).into());
            if chain.link.id >= next_id || !ids.insert(chain.link.id) {
                return wrong("it links to a chain twice, or to one that was never made");
            }
            let entry = open[chain.level as usize + 1].get(chain.slot());
            let range = entry.and_then(Entry::range);
            if entry.is_some_and(|entry| !entry.coords().iter().all(|x| x.is_finite())) {
                return wrong("it holds an anchor that is not finite");
            }
            if chain.level == 0 {
                buckets.push((chain, range));
                continue;
            }
            self.store.pause();
            let entries = self.read_node(chain.link, chain.level)?.entries;
            if range.is_some()
                && range != entries.iter().filter_map(Entry::range).reduce(Range::join)
            {
                return wrong("it holds a range that is not that of the node below");
            }
            open[chain.level as usize] = entries;
        }
        if buckets.len() != self.root.buckets as usize {
            return Err(damaged(META_PAGE, "its count of buckets is wrong").into());
        }
        self.check_ranges(&buckets)?;
        Ok(buckets)
    }

    /// The ranges must cover every table's keys in order, and none may lie in two tables.
    fn check_ranges(&self, buckets: &[(Placed, Option<Range>)]) -> Result<()> {
        let mut end = None;
        for (bucket, range) in buckets.iter().filter_map(|(b, range)| Some((b, (*range)?))) {
            let follows = end.map_or(range.low == 0, |end: u64| range.low.wrapping_sub(end) <= 1);
            if !follows || range.low > range.high || table_of(range.low) != table_of(range.high) {
                return Err(damaged(bucket.parent.head, "its ranges of keys are out of order"));
            }
            end = Some(range.high);
        }
        match end {
            Some(end) if end != Range::of_table(self.shape.tables - 1).high => {
                Err(damaged(self.root.link.head, "its ranges do not end with the last table"))
            }
            _ => Ok(()),
        }
    }

    fn check_bucket(
        &self,
        bucket: &Placed,
        range: Option<Range>,
        witness: &mut dyn Witness,
    ) -> Step<()> {
        let (mut reader, shape) = (Reader::new(self.store), self.shape);
        reader.open(bucket.link, &shape.bucket, 0)?;
        let slots: Vec<usize> = reader.pages().map(|(slot, _)| slot).collect();
        slots.into_iter().try_for_each(|slot| reader.payload(slot).map(drop))?;
        let (origin, rows) = reader.read_all(&shape.bucket)?;
        let table = range.map_or(0, |range| table_of(range.low));
        for (number, row) in rows.iter().enumerate() {
            let page = reader.page_at(shape.bucket.record_address(number));
            let wrong =
                |what| Err(damaged(page, &format!("entry {number} of its bucket {what}")).into());
            if !origin.iter().all(|x| x.is_finite()) || !is_coherent(shape, &reader.header, row) {
                return wrong("has a sketch, a fine code and bounds that do not agree");
            }
            let (tid, key) = (shape.tid(row), shape.key(row, table));
            // A row of another range is a spare copy, left by a merge that failed.
            if tid == DEAD || range.is_some_and(|range| !range.contains(key)) {
                continue;
            }
            let fits = |point: Option<Point>| match (shape.part, point) {
                (Part::Rest, point) => {
                    table == if point.is_some() { NAN_TABLE } else { NULL_TABLE }
                }
                (Part::Rows, None) => false,
                (Part::Rows, Some(point)) => {
                    point.dims() == shape.settings.dims as usize
                        && (range.is_none() || shape.keys(point)[table] == key)
                        && stands_for(shape, row, &origin, point)
                }
            };
            let copy = if shape.part == Part::Rest { Table::Rest } else { Table::Number(table) };
            if !witness.entry(tid, copy, &fits) {
                return wrong(&format!("does not fit row ({},{})", tid >> 16, tid & 0xffff));
            }
        }
        Ok(())
    }
}

/// Whether the parts of an entry agree with each other, and with its bucket's header.
fn is_coherent(shape: &Shape, header: &Header, row: &[u8]) -> bool {
    let Codec::Dense(codec) = &shape.codec else { return true };
    let (head, bytes) = (Head::read(shape.code(row)), &shape.code(row)[HEAD..]);
    if !(codec.radius(head) <= header.radius && (0.0..=header.error).contains(&head.slack)) {
        return false;
    }
    let words: Vec<u32> = bytemuck::pod_collect_to_vec(shape.sketch(row));
    let Some((factors, signs)) = words.split_last() else { return true };
    let sign_agrees = |(i, byte): (usize, &u8)| {
        *byte == 0 || (signs[i / 32] >> (i % 32) & 1 == 1) == (*byte < 128)
    };
    let length = Factors::unpack(*factors).length;
    head.size == floats::squared_code(bytes) as f32 * head.step * head.step
        && (length - head.size.sqrt()).abs() <= head.slack + length * 1e-3
        && bytes.iter().enumerate().all(sign_agrees)
}

/// Whether `point` is as near its entry as the entry claims.
fn stands_for(shape: &Shape, row: &[u8], origin: &[f32], point: Point) -> bool {
    let (Some(item), stored) = (shape.codec.embed(point), shape.decode(row, origin)) else {
        return false;
    };
    let Codec::Dense(codec) = &shape.codec else { return item.words == stored.words };
    let mut offset = vec![0.0; codec.dims];
    let (squared, largest) = floats::offset(&item.coords, &stored.coords, &mut offset);
    codec.norm(&offset, squared, largest) * (1.0 - codec.rounding()) <= stored.error + item.error
}
