//! The stored format of an `lsh_stats` index.
//!
//! Page 0 holds a [`Meta`]. Each sketch is a `freqsketch` value, cut into consecutive pages that
//! start with a [`Stamp`]. Other pages are left from earlier refreshes. Numbers are in the
//! machine's byte order, as in PostgreSQL's own pages.

use bytemuck::{Pod, Zeroable};
use lsh_core::{Error, Result};
use pgrx::pg_sys::{self, BlockNumber, TimestampTz};
use std::ops::Range;

const MAGIC: u32 = u32::from_be_bytes(*b"LSHS");
/// Raise it for any change that an older release could misread.
const FORMAT_VERSION: u32 = 1;

pub const MAX_COLUMNS: usize = 32;
const _: () = assert!(pg_sys::INDEX_MAX_KEYS as usize <= MAX_COLUMNS);

pub const PAGE_HEADER: usize = size_of::<pg_sys::PageHeaderData>();
pub const SKETCH_BYTES_PER_PAGE: usize = pg_sys::BLCKSZ as usize - PAGE_HEADER - size_of::<Stamp>();

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Meta {
    magic: u32,
    version: u32,
    /// Later for each refresh of one file, so it also names the refresh.
    pub refreshed: TimestampTz,
    /// The table's rows and pages at the refresh.
    pub rows: u64,
    pub table_pages: u64,
    /// The rows with no NULL in an indexed column, which are the ones in the sketches.
    pub keyed_rows: u64,
    /// The server's count of rows written to the table, or −1 if it was of no use.
    pub writes: i64,
    pub epsilon: f64,
    pub delta: f64,
    /// The class of each column's values, and then zeros.
    pub classes: [u8; MAX_COLUMNS],
    /// The first has the columns in the index's order. One of no bytes is absent.
    pub sketches: [Sketch; 2],
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Sketch {
    pub first_page: BlockNumber,
    pub bytes: u32,
    /// The index's columns, counted from 0, in the order in which they make a row's key.
    pub order: [u8; MAX_COLUMNS],
}

/// Tells a reader whether a page still belongs to the sketch that it is reading.
#[derive(Clone, Copy, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Stamp {
    pub refreshed: TimestampTz,
    pub page: u64,
}

impl Meta {
    pub fn new() -> Self {
        Self { magic: MAGIC, version: FORMAT_VERSION, ..Self::zeroed() }
    }

    /// `payload` is page 0, after PostgreSQL's header.
    pub fn parse(payload: &[u8]) -> Result<Self> {
        let meta: Self = bytemuck::pod_read_unaligned(&payload[..size_of::<Self>()]);
        if meta.magic != MAGIC {
            return Err(Error::Damaged("its first page is not a metapage".into()));
        }
        if meta.version != FORMAT_VERSION {
            let version = meta.version;
            return Err(Error::Unsupported(format!("its format {version} is of a later release")));
        }
        Ok(meta)
    }

    pub fn stored(&self) -> impl Iterator<Item = &Sketch> {
        self.sketches.iter().filter(|sketch| sketch.bytes > 0)
    }

    /// The pages that hold the sketches.
    pub fn pages(&self) -> Range<BlockNumber> {
        let end = self.stored().map(|sketch| sketch.pages().end).max();
        self.sketches[0].first_page..end.unwrap_or(0)
    }

    pub fn stamp(&self, page: BlockNumber) -> Stamp {
        Stamp { refreshed: self.refreshed, page: page.into() }
    }
}

impl Sketch {
    pub fn pages(&self) -> Range<BlockNumber> {
        self.first_page..self.first_page.saturating_add(pages_for(self.bytes as usize))
    }
}

pub fn pages_for(bytes: usize) -> BlockNumber {
    bytes.div_ceil(SKETCH_BYTES_PER_PAGE) as BlockNumber
}
