//! Asks for the pages of many chains at once, for work that goes through the whole index. Reads
//! from disk are then merged, and overlap.

use super::storage::layout::Layout;
use super::storage::link::Link;
use super::storage::reader::Reader;
use super::storage::store::{PageNo, Store};

/// The most pages that are asked for ahead. They must last in VACUUM's ring, of 256 buffers.
pub const WINDOW: usize = 96;

/// Says that these pages will be read, in any order.
pub fn pages<S: Store>(store: &S, pages: impl Iterator<Item = PageNo>) {
    if store.is_cold() {
        store.read_ahead(&pages.collect::<Vec<_>>());
    }
}

/// Keeps ahead of a pass that reads whole buckets, in the order of their head pages.
#[derive(Default)]
pub struct Buckets {
    /// The coming buckets that have been asked for.
    asked: usize,
    /// The head page of the last of them.
    last_head: PageNo,
}

impl Buckets {
    /// Call it before each bucket is read, with that bucket and those that follow.
    pub fn reach<'l, S: Store>(
        &mut self,
        store: &S,
        coming: impl Iterator<Item = (Link, &'l Layout)>,
    ) {
        if self.asked == 0 && store.is_cold() {
            let mut total = 0;
            let fits = |(_, layout): &(Link, &Layout)| {
                total += layout.slots;
                total <= WINDOW
            };
            // A longer bucket is left to its reader, for which it is work enough.
            let batch: Vec<_> = coming.take_while(fits).collect();
            self.ask_for(store, &batch);
            self.asked = batch.len();
        }
        self.asked = self.asked.saturating_sub(1);
    }

    fn ask_for<S: Store>(&mut self, store: &S, batch: &[(Link, &Layout)]) {
        // A chain is written with its head last. So if heads are close, the pages between them are
        // most likely the second chain's, and need not wait for its list.
        let heads = batch.iter().flat_map(|&(Link { head, .. }, layout)| {
            let before = std::mem::replace(&mut self.last_head, head);
            let is_close = before < head && (head - before) as usize <= layout.slots;
            (if is_close { before + 1 } else { head })..=head
        });
        pages(store, heads);
        let (mut reader, mut listed) = (Reader::new(store), Vec::new());
        for &(link, layout) in batch {
            // The pass will meet any fault again.
            if reader.open(link, layout, 0).is_ok() {
                listed.extend(reader.pages().map(|(_, page)| page));
            }
        }
        reader.close();
        pages(store, listed.into_iter());
    }
}
