//! All that follows from an index's settings: its codec, its hashes and its layouts.

use super::Options;
use super::codec::bits::BitCodec;
use super::codec::code::{HEAD, Head};
use super::codec::dense::DenseCodec;
use super::codec::{Codec, Item};
use super::directory::entry::{LINK, RANGE};
use super::meta::{META_PAGE, Settings};
use super::storage::layout::{Header, Layout, Rows, Widths};
use super::storage::store::damaged;
use crate::lsh::{Family, Hasher, KEY_BITS, Spec};
use crate::math::kernel::LANES;
use crate::{Bits, Point, Result};
use bytemuck::Zeroable;
use std::cell::RefCell;
use std::sync::{Arc, LazyLock};

/// A row's place in its table: 32 bits of block, then 16 of offset. It is never 0.
pub type Tid = u64;
pub const TID_BYTES: usize = 6;
/// What the TID of a row that VACUUM has struck out reads as.
pub const DEAD: Tid = 0;
/// The byte of a record that strikes its row out, and the value that does: the high byte of an
/// offset that no page has. It is one byte, so no reader or crash can see half of it.
pub const STRIKE: (usize, u8) = (1, 0xff);

/// A bucket's capacity is the one in this range that wastes the least of its pages.
const CAPACITIES: std::ops::RangeInclusive<usize> = 576..=768;
/// Buckets of very wide rows hold fewer, so that a split needs little memory and time.
const LARGEST_BUCKET: usize = 3 << 20;
/// The most entries in a directory node of anchors, and in one of key ranges.
const ANCHOR_FANOUT: usize = 96;
const RANGE_FANOUT: usize = 240;
/// Shapes that a connection keeps.
const CACHED: usize = 16;

/// An index has two directories.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Rows = 0,
    /// Rows with no distance. They form two keyed tables, [`NAN_TABLE`] and [`NULL_TABLE`].
    Rest = 1,
}

pub const NAN_TABLE: usize = 0;
pub const NULL_TABLE: usize = 1;

/// Tables share a directory. A row's place in it is its table's number, followed by its key.
pub fn place_key(table: usize, key: u64) -> u64 {
    (table as u64) << KEY_BITS | key
}

pub fn table_of(key: u64) -> usize {
    (key >> KEY_BITS) as usize
}

#[inline(always)]
pub fn tid_of(record: &[u8]) -> Tid {
    let [a, b, c, d, e, f] = *record.first_chunk().expect("a record starts with a TID");
    if record[STRIKE.0] == STRIKE.1 { DEAD } else { u64::from_le_bytes([a, b, c, d, e, f, 0, 0]) }
}

#[derive(Debug)]
pub struct Shape {
    pub settings: Settings,
    pub part: Part,
    pub codec: Codec,
    pub hasher: Option<Hasher>,
    pub tables: usize,
    /// Coordinates of an anchor, or 0 for keyed tables.
    pub anchor_dims: usize,
    /// Whether a record ends with its key. A string that is its own sketch can be hashed again.
    stores_key: bool,
    pub bucket: Layout,
    pub node: Layout,
}

impl Shape {
    /// Fixes what the options leave open, from the first rows. They all have `dims` dimensions.
    pub fn settle(mut settings: Settings, dims: usize, sample: &[Point]) -> Result<Self> {
        let spec = Spec::resolve(&Options::of(&settings)?.request(dims), dims, sample)?;
        bytemuck::bytes_of_mut(&mut settings.spec)[..size_of::<Spec>()]
            .copy_from_slice(bytemuck::bytes_of(&spec));
        settings.dims = dims as u32;
        settings.exponent = DenseCodec::exponent_for(sample.iter().filter_map(|p| match p {
            Point::Vector(vector) => Some(*vector),
            Point::Bits(_) => None,
        }));
        settings.capacity = LANES as u32;
        let mut shape = Self::new(settings)?;
        shape.bucket = Layout::new(shape.bucket.widths, best_capacity(shape.bucket.widths));
        shape.settings.capacity = shape.bucket.capacity as u32;
        Ok(shape)
    }

    fn new(settings: Settings) -> Result<Self> {
        let spec = Self::spec_of(&settings);
        let unsound = || damaged(META_PAGE, "its settings are out of range");
        spec.validate().map_err(|_| unsound())?;
        let (metric, dims, seed) = (spec.metric(), spec.dims(), settings.seed);
        if metric as u8 != settings.metric
            || dims != settings.dims as usize
            || settings.exponent.unsigned_abs() > 160
        {
            return Err(unsound());
        }
        let anchored = spec.family() == Family::Voronoi;
        let (codec, mut widths, anchor_dims, whole) = if metric.on_bits() {
            let codec = BitCodec::new(metric, dims, anchored, seed);
            let (words, anchor_dims) = (codec.sketch_words(), codec.anchor_dims());
            let widths = Widths { origin: 0, words, record: TID_BYTES, inline: true };
            let whole = codec.is_whole();
            (Codec::Bits(codec), widths, anchor_dims, whole)
        } else {
            let float32 = settings.float32 != 0;
            let codec = DenseCodec::new(metric, dims, settings.exponent, float32, seed);
            let (words, record) = (codec.sketch_words(), TID_BYTES + HEAD + dims);
            (
                Codec::Dense(codec),
                Widths { origin: dims, words, record, inline: false },
                dims,
                false,
            )
        };
        let stores_key = !anchored && !whole;
        widths.record += if stores_key { size_of::<u64>() } else { 0 };
        if !(LANES..=largest_capacity(widths)).contains(&(settings.capacity as usize)) {
            return Err(unsound());
        }
        let anchor_dims = if anchored { anchor_dims } else { 0 };
        Ok(Self {
            settings,
            part: Part::Rows,
            codec,
            hasher: if anchored { None } else { Some(Hasher::new(&spec)?) },
            tables: spec.tables(),
            anchor_dims,
            stores_key,
            bucket: Layout::new(widths, settings.capacity as usize),
            node: node_layout(anchor_dims),
        })
    }

    /// The shape of an index that has had its first row. Equal settings give equal shapes, so the
    /// cache never goes out of date.
    pub fn of(settings: &Settings) -> Result<Option<Arc<Self>>> {
        thread_local!(static RECENT: RefCell<Vec<Arc<Shape>>> = const { RefCell::new(Vec::new()) });
        if settings.dims == 0 {
            return Ok(None);
        }
        RECENT.with_borrow_mut(|recent| {
            let at = recent.iter().position(|shape| shape.settings == *settings);
            let shape = match at {
                Some(at) => recent.remove(at),
                None => Arc::new(Self::new(*settings)?),
            };
            recent.truncate(CACHED - 1);
            recent.insert(0, shape.clone());
            Ok(Some(shape))
        })
    }

    /// The shape of the rows that have no distance: TIDs alone, a page to a bucket.
    pub fn rest() -> &'static Self {
        static REST: LazyLock<Shape> = LazyLock::new(|| Shape {
            settings: Settings::zeroed(),
            part: Part::Rest,
            codec: Codec::Bare,
            hasher: None,
            tables: 2,
            anchor_dims: 0,
            stores_key: false,
            bucket: Layout::new(
                Widths { origin: 0, words: 0, record: TID_BYTES, inline: false },
                1344,
            ),
            node: node_layout(0),
        });
        &REST
    }

    fn spec_of(settings: &Settings) -> Spec {
        bytemuck::pod_read_unaligned(&bytemuck::bytes_of(&settings.spec)[..size_of::<Spec>()])
    }

    pub fn spec(&self) -> Spec {
        Self::spec_of(&self.settings)
    }

    pub fn is_keyed(&self) -> bool {
        self.anchor_dims == 0
    }

    /// The rows that a bucket typically holds, between one split and the next.
    pub fn typical_rows(&self) -> usize {
        self.bucket.capacity * 5 / 8
    }

    /// The place of `point` in each table. A table of anchors needs none.
    pub fn keys(&self, point: Point) -> Vec<u64> {
        let mut keys = vec![0; self.tables];
        if let Some(hasher) = &self.hasher {
            hasher.keys(point, &mut keys);
            keys.iter_mut().enumerate().for_each(|(table, key)| *key = place_key(table, *key));
        }
        keys
    }

    pub fn encode(&self, tid: Tid, key: u64, item: &Item, origin: &[f32], row: &mut [u8]) {
        let (sketch, record) = row.split_at_mut(4 * self.bucket.widths.words);
        record[..TID_BYTES].copy_from_slice(&tid.to_le_bytes()[..TID_BYTES]);
        let (code, stored_key) = record[TID_BYTES..].split_at_mut(self.code_bytes());
        self.codec.encode(item, origin, sketch, code);
        stored_key.copy_from_slice(&key.to_ne_bytes()[..stored_key.len()]);
    }

    pub fn decode(&self, row: &[u8], origin: &[f32]) -> Item {
        self.codec.decode(origin, self.sketch(row), self.code(row))
    }

    fn code_bytes(&self) -> usize {
        self.bucket.widths.record - TID_BYTES - if self.stores_key { size_of::<u64>() } else { 0 }
    }

    pub fn sketch<'r>(&self, row: &'r [u8]) -> &'r [u8] {
        &row[..4 * self.bucket.widths.words]
    }

    pub fn code<'r>(&self, row: &'r [u8]) -> &'r [u8] {
        &row[4 * self.bucket.widths.words + TID_BYTES..][..self.code_bytes()]
    }

    pub fn tid(&self, row: &[u8]) -> Tid {
        tid_of(&row[4 * self.bucket.widths.words..])
    }

    /// The place of a row of `table`.
    pub fn key(&self, row: &[u8], table: usize) -> u64 {
        match (&self.codec, &self.hasher) {
            _ if self.stores_key => u64::from_ne_bytes(*row.last_chunk().expect("a key is stored")),
            (Codec::Bits(codec), Some(hasher)) => {
                let bytes = codec.restore(self.sketch(row));
                let point = Point::Bits(Bits { bytes: &bytes, len: codec.bits });
                place_key(table, hasher.key(table, point))
            }
            _ => place_key(table, 0),
        }
    }

    /// Widens a bucket's bounds to cover `row`.
    pub fn cover(&self, header: &mut Header, row: &[u8]) {
        if let Codec::Dense(codec) = &self.codec {
            let head = Head::read(self.code(row));
            header.radius = header.radius.max(codec.radius(head));
            header.error = header.error.max(head.slack);
        }
    }

    pub fn header_for(&self, rows: &Rows) -> Header {
        let mut header = Header::default();
        rows.iter().for_each(|row| self.cover(&mut header, row));
        header
    }
}

fn node_layout(anchor_dims: usize) -> Layout {
    let (route, fanout) = match anchor_dims {
        0 => (RANGE, RANGE_FANOUT),
        dims => (HEAD + dims, ANCHOR_FANOUT),
    };
    Layout::new(
        Widths { origin: anchor_dims, words: 0, record: LINK + route, inline: false },
        fanout,
    )
}

fn largest_capacity(widths: Widths) -> usize {
    (LARGEST_BUCKET / widths.row() / LANES * LANES).min(*CAPACITIES.end())
}

fn best_capacity(widths: Widths) -> usize {
    let pages_a_row = |capacity: &usize| {
        let layout = Layout::new(widths, *capacity);
        let fills = capacity / 2..=*capacity;
        let pages: usize = fills.clone().map(|rows| layout.slots_for(rows).count()).sum();
        (pages << 20) / fills.sum::<usize>()
    };
    let most = largest_capacity(widths);
    (*CAPACITIES.start()..=most).step_by(LANES).min_by_key(pages_a_row).unwrap_or(most)
}
