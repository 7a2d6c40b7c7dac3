//! The records that stand for rows while they are grouped and filtered.
//!
//! A record is a tag and then the row's sketch. The tag's low half is the row's number, and its
//! high half is the low half of the row's key in the table being joined.

use super::tables::Keys;

#[derive(Clone, Copy)]
pub struct SketchRecord<'a>(pub &'a [u64]);

impl<'a> SketchRecord<'a> {
    #[inline(always)]
    pub fn row(self) -> usize {
        self.0[0] as u32 as usize
    }

    /// The half of the key that [`set_key`] kept.
    #[inline(always)]
    pub fn short_key(self) -> u32 {
        (self.0[0] >> 32) as u32
    }

    #[inline(always)]
    pub fn sketch(self) -> &'a [u64] {
        &self.0[1..]
    }
}

/// Records of equal width, end to end.
#[derive(Clone, Copy)]
pub struct SketchRecords<'a> {
    pub words: &'a [u64],
    pub width: usize,
}

impl<'a> SketchRecords<'a> {
    #[inline(always)]
    pub fn get(self, position: u32) -> SketchRecord<'a> {
        SketchRecord(&self.words[position as usize * self.width..][..self.width])
    }
}

/// Writes the low half of the record's key in its tag, and returns the whole key.
#[inline(always)]
pub fn set_key(record: &mut [u64], keys: Keys) -> u64 {
    let row = SketchRecord(record).row();
    let key = keys.key(row, &record[1..]);
    record[0] = key << 32 | row as u64;
    key
}

/// Copies a record to the start of `to`. For the shortest, a call would cost more than the copy.
#[inline(always)]
pub fn copy_record(to: &mut [u64], from: &[u64]) {
    match (from, to) {
        ([tag, word], [to_tag, to_word, ..]) => (*to_tag, *to_word) = (*tag, *word),
        (_, to) => to[..from.len()].copy_from_slice(from),
    }
}

/// How many records of `width` words can be joined at once: each is held twice, with its position.
pub fn capacity(memory: usize, width: usize) -> usize {
    (memory / (2 * width * size_of::<u64>() + size_of::<u32>())).max(2)
}
