//! The rows of one input, in chunks that each fit a bound on memory.

use crate::join::{Host, TempFile, filled};
use crate::math::kernel::prefetch;
use crate::{Bits, Point, Result, ValueKind, value::Sparse};
use bytemuck::{cast_slice, cast_slice_mut};

/// Rows in memory, end to end. Each is its id and then its value.
#[derive(Default)]
pub struct Chunk {
    /// The kind and dimensions of every value, once there is one.
    shape: Option<(ValueKind, usize)>,
    words: Vec<u64>,
    starts: Vec<usize>,
}

fn bytes_of(point: Point<'_>) -> &[u8] {
    match point {
        Point::Vector(coords) => cast_slice(coords),
        Point::Bits(bits) => bits.bytes,
        Point::Set(members) => cast_slice(members),
        Point::Sparse(vector) => cast_slice(vector.words),
    }
}

impl Chunk {
    /// The memory that a row with this value takes.
    pub fn row_bytes(point: Point) -> usize {
        16 + bytes_of(point).len().next_multiple_of(8)
    }

    pub fn len(&self) -> usize {
        self.starts.len()
    }

    /// It grows by doubling, but not past `most_bytes` unless it must.
    pub fn push(&mut self, id: i64, point: Point, most_bytes: usize) -> Result<()> {
        let (bytes, start) = (bytes_of(point), self.words.len());
        let end = start + 1 + bytes.len().div_ceil(8);
        if end > self.words.capacity() {
            self.words.try_reserve_exact((2 * end).min(most_bytes / 8).max(end) - start)?;
        }
        self.starts.try_reserve(1)?;
        self.starts.push(start);
        self.shape = Some((point.kind(), point.dims()));
        self.words.push(id as u64);
        self.words.resize(end, 0);
        cast_slice_mut(&mut self.words[start + 1..])[..bytes.len()].copy_from_slice(bytes);
        Ok(())
    }

    pub fn id(&self, row: usize) -> i64 {
        self.words[self.starts[row]] as i64
    }

    #[inline]
    pub fn point(&self, row: usize) -> Point<'_> {
        let end = self.starts.get(row + 1).map_or(self.words.len(), |next| *next);
        let value = &self.words[self.starts[row] + 1..end];
        match self.shape.expect("it has a row") {
            (ValueKind::Vector, dims) => Point::Vector(&cast_slice(value)[..dims]),
            (ValueKind::Bits, len) => {
                Point::Bits(Bits { bytes: &cast_slice(value)[..len.div_ceil(8)], len })
            }
            (ValueKind::Set, _) => Point::Set(cast_slice(value)),
            (ValueKind::Sparse, dims) => {
                Point::Sparse(Sparse { words: cast_slice(value), dims: dims as u32 })
            }
        }
    }

    /// Asks the CPU to start loading a row. It follows a long one by itself.
    #[inline]
    pub fn prefetch(&self, row: usize) {
        self.value(row).iter().step_by(64).take(24).for_each(|byte| prefetch(byte));
    }

    /// The bytes of a row's value, which are equal only for equal values.
    pub fn value(&self, row: usize) -> &[u8] {
        bytes_of(self.point(row))
    }
}

/// Where a chunk's words, and then its starts, lie in the file.
#[derive(Clone, Copy)]
struct Stored {
    offset: u64,
    words: usize,
    rows: usize,
}

/// An input of one chunk stays in memory. Otherwise all its chunks go to a file.
pub struct Chunks<'h> {
    host: &'h dyn Host,
    memory: usize,
    open: Chunk,
    /// The bytes that the open chunk's rows will need.
    needed: usize,
    len: usize,
    longest: usize,
    file: Option<Box<dyn TempFile>>,
    stored: Vec<Stored>,
    file_bytes: u64,
}

impl<'h> Chunks<'h> {
    pub fn new(memory: usize, host: &'h dyn Host) -> Self {
        let (open, stored) = Default::default();
        Self {
            host,
            memory,
            open,
            needed: 0,
            len: 0,
            longest: 0,
            file: None,
            stored,
            file_bytes: 0,
        }
    }

    /// The rows in all chunks.
    pub fn len(&self) -> usize {
        self.len
    }

    /// The most rows in a chunk.
    pub fn longest(&self) -> usize {
        self.longest
    }

    /// The bytes that it holds now.
    pub fn memory(&self) -> usize {
        8 * (self.open.words.len() + self.open.starts.len())
    }

    /// While the row's chunk is in use, it will need `extra` bytes more than its own.
    pub fn push(&mut self, id: i64, point: Point, extra: usize) -> Result<()> {
        let needed = Chunk::row_bytes(point) + extra;
        if self.needed + needed > self.memory && self.open.len() > 0 {
            self.flush()?;
        }
        self.open.push(id, point, self.memory)?;
        (self.needed, self.len) = (self.needed + needed, self.len + 1);
        self.longest = self.longest.max(self.open.len());
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            empty => empty.insert(self.host.temp_file()?),
        };
        let Chunk { words, starts, .. } = &mut self.open;
        self.stored.push(Stored {
            offset: self.file_bytes,
            words: words.len(),
            rows: starts.len(),
        });
        for bytes in [cast_slice::<_, u8>(words), cast_slice(starts)] {
            file.write(self.file_bytes, bytes)?;
            self.file_bytes += bytes.len() as u64;
        }
        words.clear();
        starts.clear();
        self.needed = 0;
        Ok(())
    }

    /// Ends the input, and gives the number of its chunks.
    pub fn finish(&mut self) -> Result<usize> {
        if self.file.is_some() {
            self.flush()?;
            self.open = Chunk { shape: self.open.shape, ..Chunk::default() };
        }
        Ok(self.stored.len().max(1))
    }

    /// A chunk can be taken again only if it is put back.
    pub fn take(&mut self, number: usize) -> Result<Chunk> {
        let Some(file) = &mut self.file else { return Ok(std::mem::take(&mut self.open)) };
        let Stored { offset, words, rows } = self.stored[number];
        let mut chunk =
            Chunk { shape: self.open.shape, words: filled(0, words)?, starts: filled(0, rows)? };
        file.read(offset, cast_slice_mut(&mut chunk.words))?;
        file.read(offset + 8 * words as u64, cast_slice_mut(&mut chunk.starts))?;
        Ok(chunk)
    }

    pub fn put_back(&mut self, chunk: Chunk) {
        if self.file.is_none() {
            self.open = chunk;
        }
    }
}
