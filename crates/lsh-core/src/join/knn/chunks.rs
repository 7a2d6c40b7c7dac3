//! The rows of one input, in chunks that each fit a bound on memory.

use crate::join::{Host, TempFile, filled};
use crate::{Bits, Point, Result, ValueKind};
use bytemuck::{cast_slice, cast_slice_mut};

/// Rows in memory, end to end. Each is its id, a word of its kind and size, and its value.
#[derive(Default)]
pub struct Chunk {
    words: Vec<u64>,
    starts: Vec<usize>,
}

/// The kinds, by the number that a row holds.
const KINDS: [ValueKind; 2] = [ValueKind::Vector, ValueKind::Bits];

fn bytes_of(point: Point<'_>) -> &[u8] {
    match point {
        Point::Vector(coords) => cast_slice(coords),
        Point::Bits(bits) => bits.bytes,
    }
}

impl Chunk {
    /// The memory that a row with this value takes.
    pub fn row_bytes(point: Point) -> usize {
        24 + bytes_of(point).len().next_multiple_of(8)
    }

    pub fn len(&self) -> usize {
        self.starts.len()
    }

    /// It grows by doubling, but not past `most_bytes` unless it must.
    pub fn push(&mut self, id: i64, point: Point, most_bytes: usize) -> Result<()> {
        let (bytes, start) = (bytes_of(point), self.words.len());
        let end = start + 2 + bytes.len().div_ceil(8);
        if end > self.words.capacity() {
            self.words.try_reserve_exact((2 * end).min(most_bytes / 8).max(end) - start)?;
        }
        self.starts.try_reserve(1)?;
        self.starts.push(start);
        let kind = KINDS.iter().position(|kind| *kind == point.kind()).expect("each is listed");
        self.words.extend([id as u64, (point.dims() << 8 | kind) as u64]);
        self.words.resize(end, 0);
        cast_slice_mut(&mut self.words[start + 2..])[..bytes.len()].copy_from_slice(bytes);
        Ok(())
    }

    pub fn id(&self, row: usize) -> i64 {
        self.words[self.starts[row]] as i64
    }

    #[inline]
    pub fn point(&self, row: usize) -> Point<'_> {
        let (header, value) = self.words[self.starts[row] + 1..].split_at(1);
        let dims = header[0] as usize >> 8;
        match KINDS[usize::from(header[0] as u8)] {
            ValueKind::Vector => Point::Vector(&cast_slice(value)[..dims]),
            ValueKind::Bits => {
                Point::Bits(Bits { bytes: &cast_slice(value)[..dims.div_ceil(8)], len: dims })
            }
        }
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
        let Chunk { words, starts } = &mut self.open;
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
            self.open = Chunk::default();
        }
        Ok(self.stored.len().max(1))
    }

    /// A chunk can be taken again only if it is put back.
    pub fn take(&mut self, number: usize) -> Result<Chunk> {
        let Some(file) = &mut self.file else { return Ok(std::mem::take(&mut self.open)) };
        let Stored { offset, words, rows } = self.stored[number];
        let mut chunk = Chunk { words: filled(0, words)?, starts: filled(0, rows)? };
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
