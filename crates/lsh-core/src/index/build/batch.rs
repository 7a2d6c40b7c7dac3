//! Rows that wait to be coded together, on the workers.

use crate::index::directory::DirectoryFormat;
use crate::index::router::{Assigner, Coded, NewRow};
use crate::index::storage::record::Tid;
use crate::index::workers::Workers;
use crate::lsh::Spec;
use crate::{Bits, Owned, Point};

/// Copies of values of one kind. Those of one size lie end to end.
#[derive(Default)]
pub struct Batch {
    tids: Vec<Tid>,
    codes: Vec<u32>,
    floats: Vec<f32>,
    bytes: Vec<u8>,
    /// Values whose sizes vary, and the memory that they take.
    varied: Vec<Owned>,
    varied_bytes: usize,
}

impl Batch {
    pub fn push(&mut self, tid: Tid, point: Point, codes: &[u32]) {
        self.codes.extend_from_slice(codes);
        self.tids.push(tid);
        match point {
            Point::Vector(vector) => self.floats.extend_from_slice(vector),
            Point::Bits(bits) => self.bytes.extend_from_slice(bits.bytes),
            Point::Set(_) | Point::Sparse(_) => {
                self.varied.push(Owned::new(point));
                self.varied_bytes += 2 * size_of::<Owned>() + point.bytes();
            }
        }
    }

    /// The memory that the rows will take while they are coded.
    pub fn footprint(&self, format: &DirectoryFormat, spec: &Spec) -> usize {
        let entries = spec.tables() * (format.bucket.layout.widths.row() + 3 * size_of::<u64>());
        let each = size_of::<Tid>() + size_of::<NewRow>() + entries;
        self.tids.len() * each
            + 4 * (self.floats.len() + self.codes.len())
            + self.bytes.len()
            + self.varied_bytes
    }

    /// Codes the rows, and leaves the batch empty.
    pub fn code(
        &mut self,
        format: &DirectoryFormat,
        spec: &Spec,
        assigner: &dyn Assigner,
        workers: &Workers,
    ) -> Vec<Coded> {
        let len = spec.dims();
        let vectors = self.floats.chunks(len).map(Point::Vector);
        let strings =
            self.bytes.chunks(len.div_ceil(8)).map(|bytes| Point::Bits(Bits { bytes, len }));
        let varied = self.varied.iter().map(Owned::point);
        assert_eq!(
            vectors.len() + strings.len() + varied.len(),
            self.tids.len(),
            "each row has one value"
        );
        let (columns, words) = (&format.bucket.columns, format.bucket.columns.words());
        let row = |(at, (tid, point))| {
            let codes = &self.codes[at * words..][..words];
            NewRow { tid, point, codes, tenant: columns.tenant_key(codes) }
        };
        let mut rows: Vec<_> = self
            .tids
            .drain(..)
            .zip(vectors.chain(strings).chain(varied))
            .enumerate()
            .map(row)
            .collect();
        rows.sort_by_key(|row| row.tenant);
        let coded = workers.map_runs(&rows, assigner.batch(), |rows| {
            let mut coded = Coded::default();
            coded.bytes.reserve(rows.len() * spec.tables() * format.bucket.layout.widths.row());
            assigner.code(format, rows, &mut coded);
            coded
        });
        self.codes.clear();
        self.floats.clear();
        self.bytes.clear();
        (self.varied, self.varied_bytes) = Default::default();
        coded
    }
}
