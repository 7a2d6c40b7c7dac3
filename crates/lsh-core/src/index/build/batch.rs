//! Rows that wait to be coded together, on the workers.

use super::Homes;
use crate::index::cluster::{Finder, prefetched};
use crate::index::codec::Item;
use crate::index::shape::{Shape, Tid};
use crate::index::workers::Workers;
use crate::{Bits, Point};

/// Rows that a thread hashes at a time.
const KEYED_SHARE: usize = 64;

/// Copies of values of one kind and size, end to end.
#[derive(Default)]
pub struct Batch {
    tids: Vec<Tid>,
    floats: Vec<f32>,
    bytes: Vec<u8>,
}

impl Batch {
    pub fn push(&mut self, tid: Tid, point: Point) {
        self.tids.push(tid);
        match point {
            Point::Vector(vector) => self.floats.extend_from_slice(vector),
            Point::Bits(bits) => self.bytes.extend_from_slice(bits.bytes),
        }
    }

    /// The memory that the rows will take while they are coded.
    pub fn footprint(&self, shape: &Shape) -> usize {
        let entries = shape.tables * (shape.bucket.widths.row() + size_of::<u64>());
        let each = size_of::<Tid>() + size_of::<(Tid, Point)>() + entries;
        self.tids.len() * each + 4 * self.floats.len() + self.bytes.len()
    }

    /// Codes the rows, and leaves the batch empty.
    pub fn code(&mut self, shape: &Shape, homes: &Homes, workers: &Workers) -> Vec<Coded> {
        let len = shape.settings.dims as usize;
        let vectors = self.floats.chunks(len).map(Point::Vector);
        let strings =
            self.bytes.chunks(len.div_ceil(8)).map(|bytes| Point::Bits(Bits { bytes, len }));
        assert_eq!(vectors.len() + strings.len(), self.tids.len(), "each row has one value");
        let rows: Vec<_> = self.tids.drain(..).zip(vectors.chain(strings)).collect();
        let share = match homes {
            Homes::Anchors(finder) => finder.batch(),
            Homes::Keys(_) => KEYED_SHARE,
        };
        let coded = workers.map_runs(&rows, share, |rows| Coded::new(shape, homes, rows));
        self.floats.clear();
        self.bytes.clear();
        coded
    }
}

/// Embedded rows that wait for their anchors. Thousands of small allocations would cost as much
/// as the search for the anchors does, so the parts of their items lie end to end.
#[derive(Default)]
struct Waiting {
    /// Each row, and its item's error.
    rows: Vec<(Tid, f32)>,
    coords: Vec<f32>,
    words: Vec<u32>,
}

impl Waiting {
    /// There will be up to `expected` in all.
    fn push(&mut self, tid: Tid, item: &Item, expected: usize) {
        self.coords.reserve_exact((expected - self.rows.len()) * item.coords.len());
        self.rows.push((tid, item.error));
        self.coords.extend_from_slice(&item.coords);
        self.words.extend_from_slice(&item.words);
    }
}

/// The entries of some rows, and the rows that have no distance.
#[derive(Default)]
pub struct Coded {
    pub keys: Vec<u64>,
    pub bytes: Vec<u8>,
    pub nan: Vec<Tid>,
}

impl Coded {
    fn new(shape: &Shape, homes: &Homes, rows: &[(Tid, Point)]) -> Self {
        let (mut coded, mut waiting) = (Self::default(), Waiting::default());
        coded.bytes.reserve(rows.len() * shape.tables * shape.bucket.widths.row());
        for (tid, point) in rows {
            match (shape.codec.embed(*point), homes) {
                (None, _) => coded.nan.push(*tid),
                (Some(item), Homes::Keys(origin)) => {
                    for key in shape.keys(*point) {
                        coded.push(shape, *tid, key, &item, origin);
                    }
                }
                (Some(item), Homes::Anchors(_)) => waiting.push(*tid, &item, rows.len()),
            }
        }
        if let Homes::Anchors(finder) = homes {
            coded.push_placed(shape, finder, &waiting);
        }
        coded
    }

    fn push_placed(&mut self, shape: &Shape, finder: &Finder, waiting: &Waiting) {
        let points: Vec<&[f32]> = waiting.coords.chunks(shape.anchor_dims).collect();
        let homes = finder.nearest(&points);
        let centres: Vec<&[f32]> =
            homes.iter().map(|home| &finder.anchors()[*home].coords[..]).collect();
        let (mut item, words) = (Item::default(), waiting.words.len() / points.len().max(1));
        for (row, centre) in prefetched(&centres).enumerate() {
            let tid;
            (tid, item.error) = waiting.rows[row];
            points[row].clone_into(&mut item.coords);
            waiting.words[row * words..][..words].clone_into(&mut item.words);
            self.push(shape, tid, homes[row] as u64, &item, centre);
        }
    }

    fn push(&mut self, shape: &Shape, tid: Tid, key: u64, item: &Item, centre: &[f32]) {
        let (start, widths) = (self.bytes.len(), shape.bucket.widths);
        self.bytes.resize(start + widths.row(), 0);
        shape.encode(tid, key, item, &centre[..widths.origin], &mut self.bytes[start..]);
        self.keys.push(key);
    }
}
