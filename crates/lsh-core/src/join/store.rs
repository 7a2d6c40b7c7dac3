//! An append-only run of words whose head stays in memory and whose tail goes to a file.

use super::{Host, TempFile};
use crate::Result;
use bytemuck::{cast_slice, cast_slice_mut};

/// Words gathered for one write.
const PENDING_WORDS: usize = 8 << 10;

pub struct SpillStore<'h> {
    host: &'h dyn Host,
    head: Vec<u64>,
    head_limit: usize,
    file: Option<Box<dyn TempFile>>,
    written: usize,
    pending: Vec<u64>,
}

impl<'h> SpillStore<'h> {
    /// A store that keeps its first `memory` bytes in memory.
    pub fn new(memory: usize, host: &'h dyn Host) -> Self {
        let (head, pending) = (Vec::new(), Vec::new());
        Self { host, head, head_limit: memory / 8, file: None, written: 0, pending }
    }

    /// The number of words, which is the offset of the next one.
    pub fn end(&self) -> usize {
        self.head.len() + self.written + self.pending.len()
    }

    pub(super) fn head(&self) -> &[u64] {
        &self.head
    }

    #[inline]
    pub fn push(&mut self, words: &[u64]) -> Result<()> {
        let len = self.head.len() + words.len();
        if len <= self.head_limit {
            if len > self.head.capacity() {
                self.head.try_reserve_exact((2 * len).min(self.head_limit) - self.head.len())?;
            }
            self.head.extend_from_slice(words);
            return Ok(());
        }
        // A shorter push must not land in the head after this one has gone past it.
        self.head_limit = 0;
        self.pending.try_reserve(words.len())?;
        self.pending.extend_from_slice(words);
        if self.pending.len() >= PENDING_WORDS { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            empty => empty.insert(self.host.temp_file()?),
        };
        file.write(8 * self.written as u64, cast_slice(&self.pending))?;
        self.written += self.pending.len();
        self.pending.clear();
        Ok(())
    }

    /// Fills `words` from `offset` on.
    pub fn read(&mut self, offset: usize, words: &mut [u64]) -> Result<()> {
        let in_head = self.head.len().saturating_sub(offset).min(words.len());
        let (from_head, rest) = words.split_at_mut(in_head);
        from_head.copy_from_slice(&self.head[offset.min(self.head.len())..][..in_head]);
        if rest.is_empty() {
            return Ok(());
        }
        let offset = offset + in_head - self.head.len();
        let in_file = self.written.saturating_sub(offset).min(rest.len());
        let (from_file, rest) = rest.split_at_mut(in_file);
        if let Some(file) = self.file.as_mut().filter(|_| in_file > 0) {
            file.read(8 * offset as u64, cast_slice_mut(from_file))?;
        }
        if !rest.is_empty() {
            rest.copy_from_slice(&self.pending[offset + in_file - self.written..][..rest.len()]);
        }
        Ok(())
    }
}
