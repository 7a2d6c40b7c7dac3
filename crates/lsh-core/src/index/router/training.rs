//! What a build asks of a router.
//!
//! The router learns from a sample. It then gives each row one entry a table, with a sort key,
//! and writes the entries as buckets when they come back in order.

use crate::index::bucket::{BucketFormat, Row};
use crate::index::directory::{Directory, DirectoryFormat};
use crate::index::quantizer::Embedded;
use crate::index::storage::layout::Rows;
use crate::index::storage::meta::Ids;
use crate::index::storage::record::Tid;
use crate::index::storage::store::Store;
use crate::index::workers::Workers;
use crate::{Point, Result};

/// A sample of the rows that have distances.
#[derive(Clone, Copy)]
pub struct TrainingSet<'a> {
    /// Their embedded coordinates. There is at least one point.
    pub points: &'a [&'a [f32]],
    /// The tenant key of each point, in order.
    pub tenants: &'a [u64],
    /// About how many rows they stand for.
    pub rows: usize,
    /// For the entries that wait to be written.
    pub memory: usize,
    pub workers: &'a Workers,
}

/// Entries are sorted by the first number, and by the second only in an index with tenant columns.
pub type SortKey = [u64; 2];

/// A row of the table, before it is coded.
#[derive(Clone, Copy)]
pub struct NewRow<'a> {
    pub tid: Tid,
    pub point: Point<'a>,
    pub codes: &'a [u32],
    pub tenant: u64,
}

/// The entries of some rows, and the rows that have no distance.
#[derive(Default)]
pub struct Coded {
    /// The sort key of each entry, and where it ends in `bytes`.
    pub entries: Vec<(SortKey, usize)>,
    pub bytes: Vec<u8>,
    pub nan: Vec<Row>,
}

impl Coded {
    /// A row that has no distance is set aside.
    pub fn embed(&mut self, format: &BucketFormat, row: &NewRow) -> Option<Embedded> {
        let value = format.quantizer.embed(row.point);
        if value.is_none() {
            self.nan.push(Row { tid: row.tid, codes: row.codes.to_vec(), ..Row::default() });
        }
        value
    }

    pub fn push(&mut self, format: &BucketFormat, sort_key: SortKey, row: &Row, centre: &[f32]) {
        let start = self.bytes.len();
        self.bytes.resize(start + format.layout.widths.row(), 0);
        format.encode(row, format.origin(centre), &mut self.bytes[start..]);
        self.entries.push((sort_key, self.bytes.len()));
    }
}

/// Sorted entries that wait to be written, and their sort keys.
pub struct Pending {
    pub rows: Rows,
    pub keys: Vec<u64>,
    most: usize,
}

impl Pending {
    /// The most buckets' worth of rows that are cut together.
    const MOST_BUCKETS: usize = 32;

    pub fn new(format: &BucketFormat, memory: usize) -> Self {
        let unpacked = 128 + 2 * format.layout.widths.row() + 4 * format.quantizer.sizes().coords;
        let capacity = format.capacity();
        let most = (memory / unpacked).clamp(2 * capacity, Self::MOST_BUCKETS * capacity);
        Self { rows: Rows::new(&format.layout), keys: Vec::new(), most }
    }

    pub fn is_full(&self) -> bool {
        self.keys.len() >= self.most
    }

    pub fn push(&mut self, key: u64, entry: &[u8]) {
        self.keys.push(key);
        self.rows.push(entry);
    }

    /// Drops all but a `run` of them.
    pub fn keep(&mut self, run: std::ops::Range<usize>) {
        (self.rows, self.keys) = (self.rows.pick(run.clone()), self.keys[run].to_vec());
    }
}

/// The part of a build that runs on the worker threads.
pub trait Assigner: Sync {
    /// How many rows are best coded at a time.
    fn batch(&self) -> usize;

    /// If the sort keys start with the numbers from 0 up to some small count, that count.
    fn sort_keys(&self) -> Option<usize>;

    /// Each tenant's rows come together.
    fn code(&self, format: &DirectoryFormat, rows: &[NewRow], out: &mut Coded);
}

pub trait Trained<S: Store>: Assigner {
    /// Takes one or more entries of the next sort key, and writes buckets as they fill.
    fn add(
        &mut self,
        directory: &Directory<S>,
        ids: &mut Ids,
        key: SortKey,
        entries: &[u8],
    ) -> Result<()>;

    /// Writes the last bucket, plants the directory, and calibrates it.
    fn finish(self: Box<Self>, directory: Directory<S>, ids: &mut Ids) -> Result<()>;
}
