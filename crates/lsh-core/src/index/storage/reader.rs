//! Reads a chain, holding one page at a time.

use super::layout::{Header, Layout, Region, Rows, Widths};
use super::link::{Link, read_head};
use super::store::{Fault, PAYLOAD, PageNo, Step, Store, damaged};
use crate::math::kernel::LANES;
use std::ops::Range;

/// Bytes that are asked for ahead of those in use.
pub const LOOKAHEAD: usize = 4096;

/// Sees the rows that the chain had when it was opened. Each page's stamp is checked as it is
/// reached, so a chain that is freed meanwhile gives [`Fault::Stale`] and never another's bytes.
pub struct Reader<'s, S: Store> {
    store: &'s S,
    link: Link,
    pub header: Header,
    slots: Vec<PageNo>,
    held: Option<(usize, S::Shared<'s>)>,
    /// A copy of an item that lies across pages. Words keep it aligned.
    across: Vec<u32>,
}

impl<'s, S: Store> Reader<'s, S> {
    pub fn new(store: &'s S) -> Self {
        let (link, header) = Default::default();
        Self { store, link, header, slots: Vec::new(), held: None, across: Vec::new() }
    }

    pub fn open(&mut self, link: Link, layout: &Layout, level: u32) -> Step<()> {
        self.close();
        let head = self.store.read(link.head)?;
        let (header, slots) = read_head(&head, link, layout, level)?;
        self.slots.clear();
        self.slots.extend_from_slice(slots);
        (self.link, self.header, self.held) = (link, header, Some((0, head)));
        Ok(())
    }

    /// Lets go of the page in hand. The chain can still be read.
    pub fn close(&mut self) {
        self.held = None;
    }

    pub fn count(&self) -> usize {
        self.header.count as usize
    }

    /// The pages that the chain has.
    pub fn pages(&self) -> impl Iterator<Item = (usize, PageNo)> + '_ {
        self.slots.iter().copied().enumerate().filter(|(_, page)| *page != 0)
    }

    pub fn page_at(&self, address: usize) -> PageNo {
        self.slots[address / PAYLOAD]
    }

    /// Says that some bytes will be read soon.
    #[inline]
    pub fn prefetch(&self, mut address: usize, len: usize) {
        let end = address + len;
        while address < end {
            let (slot, offset) = (address / PAYLOAD, address % PAYLOAD);
            self.store.prefetch(self.slots[slot], offset..PAYLOAD.min(offset + end - address));
            address += PAYLOAD - offset;
        }
    }

    /// Says that all these ranges of addresses will be read. It may let go of the page in hand.
    #[inline]
    pub fn read_ahead(&mut self, ranges: impl IntoIterator<Item = Range<usize>>) {
        if self.store.is_cold() {
            let ranges = ranges.into_iter().filter(|range| !range.is_empty());
            let slots = ranges.flat_map(|range| range.start / PAYLOAD..range.end.div_ceil(PAYLOAD));
            // The head was read when the chain was opened.
            let pages: Vec<PageNo> =
                slots.filter(|slot| *slot > 0).map(|slot| self.slots[slot]).collect();
            if pages.iter().any(|page| *page != pages[0]) {
                self.close();
                self.store.read_ahead(&pages);
            }
        }
    }

    #[inline]
    pub fn payload(&mut self, slot: usize) -> Step<&[u8; PAYLOAD]> {
        if self.held.as_ref().is_none_or(|(held, _)| *held != slot) {
            self.close();
            let number = self.slots[slot];
            if number == 0 {
                return Err(damaged(self.link.head, "it counts rows that have no page").into());
            }
            let page = self.store.read(number)?;
            if page.stamp != self.link.stamp(slot) {
                return Err(Fault::Stale(number));
            }
            self.held = Some((slot, page));
        }
        Ok(&self.held.as_ref().expect("a page is held").1.payload)
    }

    #[inline]
    pub fn bytes(&mut self, address: usize, len: usize) -> Step<&[u8]> {
        let offset = address % PAYLOAD;
        if offset + len > PAYLOAD {
            return self.copy_across(address, len);
        }
        Ok(&self.payload(address / PAYLOAD)?[offset..offset + len])
    }

    fn copy_across(&mut self, mut address: usize, len: usize) -> Step<&[u8]> {
        let mut across = std::mem::take(&mut self.across);
        across.resize(len.div_ceil(4), 0);
        let mut rest = &mut bytemuck::cast_slice_mut(&mut across)[..len];
        while !rest.is_empty() {
            let source = &self.payload(address / PAYLOAD)?[address % PAYLOAD..];
            let (part, later) = rest.split_at_mut(source.len().min(rest.len()));
            part.copy_from_slice(&source[..part.len()]);
            (address, rest) = (address + part.len(), later);
        }
        self.across = across;
        Ok(&bytemuck::cast_slice(&self.across)[..len])
    }

    pub fn origin(&mut self, layout: &Layout) -> Step<&[f32]> {
        Ok(bytemuck::cast_slice(self.bytes(layout.origin_at, 4 * layout.widths.origin)?))
    }

    /// Calls `visit` with each run of whole blocks, and the number of the first.
    pub fn blocks(&mut self, layout: &Layout, visit: impl FnMut(usize, &[u32])) -> Step<()> {
        self.blocks_loading(layout, LOOKAHEAD, visit)
    }

    /// The same, for a caller that wants only so many bytes of each run loaded ahead.
    #[inline]
    pub fn blocks_loading(
        &mut self,
        layout: &Layout,
        ahead: usize,
        visit: impl FnMut(usize, &[u32]),
    ) -> Step<()> {
        if layout.widths.words == 0 {
            return Ok(());
        }
        self.read_ahead([layout.blocks.span(0..self.count().div_ceil(LANES))]);
        self.runs(layout.blocks, ahead, visit)
    }

    /// Calls `visit` with each run of blocks of filter codes, and the number of the first.
    pub fn filter_codes(&mut self, layout: &Layout, visit: impl FnMut(usize, &[u32])) -> Step<()> {
        self.runs(layout.filter_codes, PAYLOAD, visit)
    }

    #[inline]
    fn runs(
        &mut self,
        region: Region,
        ahead: usize,
        mut visit: impl FnMut(usize, &[u32]),
    ) -> Step<()> {
        let mut runs = region.runs(self.count().div_ceil(LANES)).peekable();
        while let Some((first, address, run)) = runs.next() {
            if let Some((_, address, run)) = runs.peek() {
                self.prefetch(*address, (run * region.size).min(ahead));
            }
            visit(first, bytemuck::cast_slice(self.bytes(address, run * region.size)?));
        }
        Ok(())
    }

    /// Calls `visit` with each run of records, and the number of the first.
    pub fn records(&mut self, layout: &Layout, mut visit: impl FnMut(usize, &[u8])) -> Step<()> {
        let mut row = 0;
        self.read_ahead([layout.records_span(0..self.count())]);
        while row < self.count() {
            let (address, run) = layout.record_run(row, self.count());
            visit(row, self.bytes(address, run * layout.widths.record)?);
            row += run;
        }
        Ok(())
    }

    pub fn read_row(&mut self, layout: &Layout, row: usize) -> Step<Vec<u8>> {
        let mut bytes = Vec::with_capacity(layout.widths.row());
        for address in layout.word_addresses(row) {
            bytes.extend_from_slice(self.bytes(address, 4)?);
        }
        bytes.extend_from_slice(self.bytes(layout.record_address(row), layout.widths.record)?);
        Ok(bytes)
    }

    /// The origin and every row. Holds no page afterwards.
    pub fn read_all(&mut self, layout: &Layout) -> Step<(Vec<f32>, Rows)> {
        let origin = self.origin(layout)?.to_vec();
        let (count, Widths { words, filter_words, .. }) = (self.count(), layout.widths);
        let mut rows = Rows::new(layout);
        (0..count).for_each(|_| _ = rows.grow());
        // Copies the words of a block's rows to the `span` of each.
        let mut gather = |number: usize, block: &[u32], span: Range<usize>| {
            for row in (number * LANES..count).take(LANES) {
                let part = &mut rows.get_mut(row).as_chunks_mut::<4>().0[span.clone()];
                for (word, bytes) in part.iter_mut().enumerate() {
                    *bytes = block[word * LANES + row % LANES].to_ne_bytes();
                }
            }
        };
        self.blocks(layout, |first, blocks| {
            for (number, block) in (first..).zip(blocks.chunks_exact(layout.blocks.size / 4)) {
                gather(number, block, 0..words);
            }
        })?;
        self.filter_codes(layout, |first, blocks| {
            for (number, block) in (first..).zip(blocks.chunks_exact(LANES * filter_words)) {
                gather(number, block, words..words + filter_words);
            }
        })?;
        self.records(layout, |first, records| {
            for (row, record) in (first..).zip(records.chunks_exact(layout.widths.record)) {
                rows.get_mut(row)[4 * (words + filter_words)..].copy_from_slice(record);
            }
        })?;
        self.close();
        Ok((origin, rows))
    }
}
