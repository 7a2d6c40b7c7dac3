//! Builds keyed tables. A row's sort key in each table is its key there.

use super::Keyed;
use super::rebuild::write_range;
use crate::Result;
use crate::index::bucket::{BucketFormat, Row};
use crate::index::directory::entry::Entry;
use crate::index::directory::switch::plant;
use crate::index::directory::{Directory, DirectoryFormat};
use crate::index::kmeans::Centroid;
use crate::index::router::range::{Range, table_of};
use crate::index::router::{
    Assigner, Coded, NewRow, Pending, Router, SortKey, Trained, TrainingSet,
};
use crate::index::storage::meta::Ids;
use crate::index::storage::store::Store;

/// Rows that a thread hashes at a time.
const BATCH: usize = 64;

pub struct KeyedBuild {
    router: Keyed,
    /// Until its bucket is known, a vector is coded against this.
    origin: Vec<f32>,
    pending: Pending,
    buckets: Vec<Entry<Range>>,
    /// The start of the next bucket's range.
    low: u64,
}

impl KeyedBuild {
    pub fn new(router: Keyed, format: &BucketFormat, sample: TrainingSet) -> Self {
        let origin = Centroid::of(sample.points.iter().copied()).coords;
        Self {
            router,
            origin,
            pending: Pending::new(format, sample.memory),
            buckets: Vec::new(),
            low: 0,
        }
    }

    fn write<S: Store>(
        &mut self,
        directory: &Directory<S>,
        ids: &mut Ids,
        table_ends: bool,
    ) -> Result<()> {
        let table = Range::of_table(table_of(self.pending.keys[0]));
        let remaining = Range { low: self.low.max(table.low), ..table };
        let mut runs =
            remaining.cut(&self.pending.keys, directory.format.bucket.capacity() * 15 / 16);
        // The last run waits for the rows that follow it.
        let waiting = runs.pop_if(|_| !table_ends).map_or(0..0, |(range, run)| {
            self.low = range.low;
            run
        });
        self.buckets.try_reserve(runs.len())?;
        for (range, run) in runs {
            let rows = self.pending.rows.pick(run);
            self.buckets.push(write_range(directory, ids, range, &self.origin, &rows)?);
        }
        self.pending.keep(waiting);
        Ok(())
    }
}

impl Assigner for KeyedBuild {
    fn batch(&self) -> usize {
        BATCH
    }

    fn sort_keys(&self) -> Option<usize> {
        None
    }

    fn code(&self, format: &DirectoryFormat, rows: &[NewRow], out: &mut Coded) {
        let format = &format.bucket;
        for new in rows {
            let Some(value) = out.embed(format, new) else { continue };
            let mut row = Row { tid: new.tid, keys: vec![0], codes: new.codes.to_vec(), value };
            for key in self.router.hash(new.point) {
                row.keys[0] = key;
                out.push(format, [key, 0], &row, &self.origin);
            }
        }
    }
}

impl<S: Store> Trained<S> for KeyedBuild {
    fn add(
        &mut self,
        directory: &Directory<S>,
        ids: &mut Ids,
        [key, _]: SortKey,
        entries: &[u8],
    ) -> Result<()> {
        for entry in entries.chunks_exact(directory.layout(0).widths.row()) {
            let table_ends =
                self.pending.keys.last().is_some_and(|last| table_of(*last) != table_of(key));
            if table_ends || self.pending.is_full() {
                self.write(directory, ids, table_ends)?;
            }
            self.pending.push(key, entry);
        }
        Ok(())
    }

    fn finish(mut self: Box<Self>, directory: Directory<S>, ids: &mut Ids) -> Result<()> {
        if self.pending.keys.is_empty() {
            return self.router.start(&directory, &self.origin);
        }
        self.write(&directory, ids, true)?;
        plant(&directory, ids, self.buckets)
    }
}
