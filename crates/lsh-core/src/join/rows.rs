//! The ids and full values of a join's input, read back for sketching and for exact checks.

use super::{Host, Options, Progress, Store, filled};
use crate::value::distance::{count_ones, distance};
use crate::{Bits, Error, Metric, Point, Result};
use bytemuck::{cast_slice, cast_slice_mut};

/// Row numbers are 32 bits wide, and one value is kept for "none".
const MAX_ROWS: usize = u32::MAX as usize - 1;
/// Words read at a time in a pass over spilled data.
pub const BATCH_WORDS: usize = 8 << 10;

/// How a row is laid out: its id in one word, then its value.
#[derive(Debug, Clone, Copy)]
pub struct Shape {
    pub metric: Metric,
    pub dims: usize,
}

impl Shape {
    pub fn value_words(self) -> usize {
        self.dims.div_ceil(if self.metric.on_bits() { 64 } else { 2 })
    }

    pub fn row_words(self) -> usize {
        1 + self.value_words()
    }

    /// How many quarters of the join's memory the rows and their cache may take. Long values get
    /// more, since their sketches are small beside them.
    pub fn memory_quarters(self) -> usize {
        if self.value_words() >= 48 { 3 } else { 2 }
    }

    #[inline]
    pub fn point(self, row: &[u64]) -> Point<'_> {
        if self.metric.on_bits() {
            let bytes = &cast_slice(&row[1..])[..self.dims.div_ceil(8)];
            Point::Bits(Bits { bytes, len: self.dims })
        } else {
            Point::Vector(&cast_slice(&row[1..])[..self.dims])
        }
    }

    #[inline]
    pub fn distance(self, a: &[u64], b: &[u64]) -> f64 {
        distance(self.metric, self.point(a), self.point(b))
    }
}

/// Two rows' ids, and the distance between their values.
pub struct Pair {
    pub a: i64,
    pub b: i64,
    pub distance: f64,
}

pub struct Rows<'h> {
    host: &'h dyn Host,
    store: Store<'h>,
    len: usize,
    radius: f64,
    pub shape: Shape,
    /// Whether a value has fixed the dimensions yet.
    shaped: bool,
    /// The most set bits in any value. Counted for Jaccard only.
    pub most_ones: usize,
    /// Spilled rows that were read lately. A row's number picks its slot, which holds that number
    /// and then the row.
    cache: Vec<u64>,
    cache_memory: usize,
    join_memory: usize,
    scratch: Vec<u64>,
}

impl<'h> Rows<'h> {
    pub fn new(options: &Options, host: &'h dyn Host) -> Self {
        let cache_memory = (options.memory / 32).min(4 << 20);
        Self {
            host,
            store: Store::new(0, host),
            join_memory: options.memory,
            len: 0,
            radius: options.radius,
            shape: Shape { metric: options.metric, dims: 0 },
            shaped: false,
            most_ones: 0,
            cache: Vec::new(),
            cache_memory,
            scratch: Vec::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn memory(&self) -> usize {
        8 * self.store.head().len() + self.cache_memory
    }

    /// The share of the rows that are in a file.
    pub fn spilled_share(&self) -> f64 {
        1.0 - self.store.head().len() as f64 / self.store.end().max(1) as f64
    }

    pub fn push(&mut self, id: i64, point: Point) -> Result<bool> {
        let metric = self.shape.metric;
        if metric.on_bits() != matches!(point, Point::Bits(_)) {
            let wanted = if metric.on_bits() { "bit strings" } else { "vectors" };
            return Err(Error::Parameter(format!("metric \"{metric}\" compares {wanted}")));
        }
        if !self.shaped {
            self.fix_shape(point.dims());
        }
        point.expect_dims(self.shape.dims)?;
        let (bytes, can_match) = match point {
            // The cosine distance from a zero vector is NaN.
            Point::Vector(coords) => {
                (cast_slice(coords), metric != Metric::Cosine || coords.iter().any(|x| *x != 0.0))
            }
            // The Jaccard distance from an empty set is 1.
            Point::Bits(bits) if metric == Metric::Jaccard => {
                let ones = count_ones(bits);
                self.most_ones = self.most_ones.max(ones);
                (bits.bytes, ones > 0 || self.radius >= 1.0)
            }
            Point::Bits(bits) => (bits.bytes, true),
        };
        if !can_match || self.radius < 0.0 {
            return Ok(false);
        }
        if self.len == MAX_ROWS {
            return Err(Error::Limit(format!("a join takes at most {MAX_ROWS} rows")));
        }
        self.scratch[0] = id as u64;
        cast_slice_mut(&mut self.scratch[1..])[..bytes.len()].copy_from_slice(bytes);
        self.store.push(&self.scratch)?;
        self.len += 1;
        if self.len.is_multiple_of(1024) {
            self.host.report(Progress::Reading(self.len));
        }
        Ok(true)
    }

    /// The store's share of memory depends on the size of a value, so it waits for the first one.
    fn fix_shape(&mut self, dims: usize) {
        (self.shape.dims, self.shaped) = (dims, true);
        self.scratch = vec![0; self.shape.row_words()];
        let share = self.join_memory / 4 * self.shape.memory_quarters();
        self.store = Store::new(share - self.cache_memory, self.host);
    }

    /// Fills `rows` with the rows from number `first` on.
    pub fn read(&mut self, first: usize, rows: &mut [u64]) -> Result<()> {
        self.store.read(first * self.shape.row_words(), rows)
    }

    /// Calls `visit` with the number and the words of each row, in order.
    pub fn scan(&mut self, mut visit: impl FnMut(usize, &[u64]) -> Result<()>) -> Result<()> {
        let words = self.shape.row_words();
        let resident = self.store.head().len() / words;
        for (number, row) in self.store.head().chunks_exact(words).enumerate() {
            visit(number, row)?;
        }
        let batch = BATCH_WORDS.div_ceil(words);
        let mut buffer = vec![0; batch * words];
        for first in (resident..self.len).step_by(batch) {
            let rows = &mut buffer[..batch.min(self.len - first) * words];
            self.read(first, rows)?;
            for (number, row) in (first..).zip(rows.chunks_exact(words)) {
                visit(number, row)?;
            }
        }
        Ok(())
    }

    pub fn id(&mut self, number: usize) -> Result<i64> {
        Ok(self.row(number)?[0] as i64)
    }

    /// The exact check: rows `a` and `b`, if they are within the radius.
    pub fn check(&mut self, a: usize, b: usize) -> Result<Option<Pair>> {
        self.host.allow_cancel();
        let (shape, radius) = (self.shape, self.radius);
        let within = |a: &[u64], b: &[u64]| {
            let distance = shape.distance(a, b);
            (distance <= radius).then_some(Pair { a: a[0] as i64, b: b[0] as i64, distance })
        };
        if let (Some(a), Some(b)) = (self.resident(a), self.resident(b)) {
            return Ok(within(a, b));
        }
        // Both rows may want the same slot of the cache.
        let mut first = std::mem::take(&mut self.scratch);
        first.copy_from_slice(self.row(a)?);
        let pair = within(&first, self.row(b)?);
        self.scratch = first;
        Ok(pair)
    }

    #[inline]
    fn resident(&self, number: usize) -> Option<&[u64]> {
        let words = self.shape.row_words();
        self.store.head().get(number * words..(number + 1) * words)
    }

    fn row(&mut self, number: usize) -> Result<&[u64]> {
        let words = self.shape.row_words();
        if self.resident(number).is_some() {
            return Ok(&self.store.head()[number * words..][..words]);
        }
        let slots = (self.cache_memory / 8 / (words + 1)).max(1);
        if self.cache.is_empty() {
            self.cache = filled(u64::MAX, slots * (words + 1))?;
        }
        let slot = &mut self.cache[number % slots * (words + 1)..][..words + 1];
        if slot[0] != number as u64 {
            self.store.read(number * words, &mut slot[1..])?;
            slot[0] = number as u64;
        }
        Ok(&slot[1..])
    }
}
