//! Loads buckets before a search gets to them: into the CPU's cache, and from disk.
//!
//! Nothing here is locked or checked, and a wrong guess costs only time. The search itself reads
//! every page in the usual way.

use crate::index::storage::layout::{Header, Layout, Region, SLOTS_AT};
use crate::index::storage::link::Link;
use crate::index::storage::reader::LOOKAHEAD;
use crate::index::storage::store::{PAYLOAD, PageNo, Store};
use crate::math::kernel::{LANES, Lookahead};

/// How many of the coming buckets the CPU is told of.
pub const FORESEEN: usize = 2;
/// A bucket whose length is not known is taken to have this many more pages than a typical one. A
/// further page in a read costs far less than a further read.
const SPARE_PAGES: usize = 2;
const HEADER_WORDS: usize = SLOTS_AT / size_of::<u32>();
/// A block lies in two of the system's usual pages of memory, and this offset is in the second.
const SECOND_HALF: usize = 4096;
/// The most blocks of a bucket that are touched at once. A CPU translates few addresses at a time.
const MOST_TOUCHED: usize = 8;

/// The parts of a bucket that a search reads. Each bucket is expected to be like the last.
#[derive(Debug, Clone, Copy)]
pub struct Needs {
    pub filter_codes: bool,
    pub origin: bool,
    /// Whether it reads all of every sketch.
    pub sketches: bool,
}

pub struct Forecast<'a, S> {
    store: &'a S,
    pub needs: Needs,
    pub lookahead: Lookahead,
    /// The last bucket whose sketches were given to the lookahead.
    listed: Option<Link>,
    /// What a look at a head page showed: its header, and then its page numbers.
    head: Vec<u32>,
    /// The coming buckets that were asked for from disk.
    asked: usize,
}

impl<'a, S: Store> Forecast<'a, S> {
    pub fn new(store: &'a S, needs: Needs) -> Self {
        let (head, (lookahead, listed, asked)) = (vec![0; HEADER_WORDS], Default::default());
        Self { store, needs, lookahead, listed, head, asked }
    }

    /// Starts to load the buckets that come after `bucket`. Says whether its own sketches have
    /// been loaded.
    pub fn reach(&mut self, layout: &Layout, bucket: Link, coming: &[Link]) -> bool {
        self.asked = self.asked.saturating_sub(1);
        let is_loaded = self.listed.take() == Some(bucket);
        let rows = coming.first().and_then(|next| self.peek(layout, *next));
        // The first touch of a page of memory waits for its address to be translated. Such waits
        // overlap only if they come together.
        let pages =
            rows.filter(|_| self.needs.sketches).map_or(0, |rows| layout.scanned_pages(rows));
        let later = coming.get(1).map(|later| &later.head);
        for page in self.head[HEADER_WORDS..].iter().take(pages.min(MOST_TOUCHED)).chain(later) {
            self.store.prefetch(*page, SECOND_HALF..SECOND_HALF + 1);
        }
        later.inspect(|page| self.store.prefetch(**page, 0..layout.origin_at.min(LOOKAHEAD)));
        rows.inspect(|rows| self.list(layout, coming[0], *rows));
        is_loaded
    }

    /// The rows that a bucket seems to have.
    fn peek(&mut self, layout: &Layout, bucket: Link) -> Option<usize> {
        self.head.resize(HEADER_WORDS + layout.scanned_pages(layout.capacity), 0);
        self.store.peek(bucket.head, &mut self.head).filter(|stamp| *stamp == bucket.stamp(0))?;
        let header: Header = bytemuck::cast_slice(&self.head[..HEADER_WORDS])[0];
        Some((header.count as usize).min(layout.capacity))
    }

    fn list(&mut self, layout: &Layout, bucket: Link, rows: usize) {
        let (pages, blocks) = (&self.head[HEADER_WORDS..], rows.div_ceil(LANES));
        let mut add = |mut address: usize, len: usize| {
            let end = address + len;
            while address < end {
                let (offset, page) = (address % PAYLOAD, pages[address / PAYLOAD]);
                if let Some(payload) = self.store.locate(page) {
                    let bytes = (PAYLOAD - offset).min(end - address);
                    self.lookahead.add(payload.wrapping_add(offset), bytes);
                }
                address += PAYLOAD - offset;
            }
        };
        if self.needs.origin {
            add(layout.origin_at, 4 * layout.widths.origin);
        }
        let mut add_blocks = |region: &Region| {
            region.runs(blocks).for_each(|(_, address, run)| add(address, run * region.size));
        };
        if self.needs.filter_codes {
            add_blocks(&layout.filter_codes);
        }
        if self.needs.sketches {
            add_blocks(&layout.blocks);
            self.listed = Some(bucket);
        }
    }

    /// How many buckets to give to [`Self::read_ahead`] now, if any.
    pub fn room_to_read(&self, layout: &Layout) -> Option<usize> {
        (self.asked == 0 && self.store.is_cold())
            .then(|| self.store.read_ahead_limit() / self.likely_pages(layout))
            .filter(|buckets| *buckets > 0)
    }

    /// Asks for these buckets from disk, all at once. A head page lists the others, but may
    /// be on disk itself. Those that a search needs were most likely written just before it.
    pub fn read_ahead(&mut self, layout: &Layout, buckets: impl Iterator<Item = Link>) {
        let (before, mut pages) = (self.likely_pages(layout) as PageNo - 1, Vec::new());
        for bucket in buckets {
            self.asked += 1;
            match self.peek(layout, bucket) {
                None => pages.extend(bucket.head.saturating_sub(before)..=bucket.head),
                Some(_) if !self.needs.origin => {}
                Some(rows) => {
                    let listed = &self.head[HEADER_WORDS..][..layout.scanned_pages(rows)];
                    pages.extend(listed.iter().filter(|page| **page != 0));
                }
            }
        }
        self.store.read_ahead(&pages);
    }

    fn likely_pages(&self, layout: &Layout) -> usize {
        if !self.needs.origin {
            return 1;
        }
        let typical = layout.scanned_pages(layout.typical_rows());
        (typical + SPARE_PAGES).min(layout.scanned_pages(layout.capacity))
    }
}
