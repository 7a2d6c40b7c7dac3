//! The bytes of one row of a bucket. Only this file knows their offsets.
//!
//! ```text
//! row:    sketch | filter codes | record
//! record: TID (6) | rerank code | keys (8 each)
//! ```
//!
//! On a page the sketches of 16 rows lie together, as do their filter codes.

/// A row's address in its table: 32 bits of block, then 16 of offset. It is never 0.
pub type Tid = u64;
const TID_BYTES: usize = 6;
/// What the TID of a row with a tombstone reads as.
pub const DEAD: Tid = 0;
/// The byte of a record that marks its row as removed, and the value that does: the high byte of
/// an offset that no page has. It is one byte, so no reader or crash can see half of it.
pub const TOMBSTONE: (usize, u8) = (1, 0xff);
/// Where a record's rerank code starts.
pub const CODE_AT: usize = TID_BYTES;

#[inline(always)]
pub fn tid_of(record: &[u8]) -> Tid {
    let [a, b, c, d, e, f] = *record.first_chunk().expect("a record starts with a TID");
    match record[TOMBSTONE.0] == TOMBSTONE.1 {
        true => DEAD,
        false => u64::from_le_bytes([a, b, c, d, e, f, 0, 0]),
    }
}

/// The sizes of the parts of a row.
#[derive(Debug, Clone, Copy)]
pub struct RowFormat {
    pub sketch_words: usize,
    pub filter_words: usize,
    pub code_bytes: usize,
    /// How many hash keys are stored.
    pub keys: usize,
}

impl RowFormat {
    pub fn record_bytes(&self) -> usize {
        CODE_AT + self.code_bytes + self.keys * size_of::<u64>()
    }

    fn record_at(&self) -> usize {
        4 * (self.sketch_words + self.filter_words)
    }

    fn keys_at(&self) -> usize {
        self.record_at() + CODE_AT + self.code_bytes
    }

    pub fn sketch<'r>(&self, row: &'r [u8]) -> &'r [u8] {
        &row[..4 * self.sketch_words]
    }

    pub fn filter_codes(&self, row: &[u8]) -> Vec<u32> {
        bytemuck::pod_collect_to_vec(&row[4 * self.sketch_words..self.record_at()])
    }

    pub fn tid(&self, row: &[u8]) -> Tid {
        tid_of(&row[self.record_at()..])
    }

    pub fn code<'r>(&self, row: &'r [u8]) -> &'r [u8] {
        &row[self.record_at() + CODE_AT..self.keys_at()]
    }

    pub fn keys<'r>(&self, row: &'r [u8]) -> impl Iterator<Item = u64> + use<'r> {
        row[self.keys_at()..].as_chunks().0.iter().map(|key| u64::from_ne_bytes(*key))
    }

    /// Writes the TID, the filter `codes`, and as many `keys` as are stored. Returns the sketch
    /// and the rerank code, to be filled in.
    pub fn start<'r>(
        &self,
        row: &'r mut [u8],
        tid: Tid,
        codes: &[u32],
        keys: &[u64],
    ) -> [&'r mut [u8]; 2] {
        let (words, record) = row.split_at_mut(self.record_at());
        let (sketch, filter_codes) = words.split_at_mut(4 * self.sketch_words);
        filter_codes.copy_from_slice(bytemuck::cast_slice(codes));
        record[..TID_BYTES].copy_from_slice(&tid.to_le_bytes()[..TID_BYTES]);
        let (code, stored_keys) = record[CODE_AT..].split_at_mut(self.code_bytes);
        stored_keys.copy_from_slice(bytemuck::cast_slice(&keys[..self.keys]));
        [sketch, code]
    }
}
