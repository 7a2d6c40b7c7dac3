//! The ids and full values of a join's input, read back for sketching and for exact checks.

use super::row_format::JoinRowFormat;
use super::sets::JoinSets;
use super::{Host, JoinOptions, JoinProgress, SpillStore, filled};
use crate::math::cancel;
use crate::{Error, Metric, Point, Result, ValueKind};
use bytemuck::{cast_slice, cast_slice_mut};

/// Row numbers are 32 bits wide, and one value is kept for "none".
const MAX_ROWS: usize = u32::MAX as usize - 1;
/// Words read at a time in a pass over spilled data.
pub const BATCH_WORDS: usize = 8 << 10;

/// Two rows' ids, and the distance between their values.
pub struct Match {
    pub a: i64,
    pub b: i64,
    pub distance: f64,
}

pub struct JoinRows<'h> {
    host: &'h dyn Host,
    store: SpillStore<'h>,
    len: usize,
    options: JoinOptions,
    /// The members of the values, if those are sets.
    pub sets: Option<JoinSets<'h>>,
    pub format: JoinRowFormat,
    /// Whether a value has fixed the kind and the dimensions yet.
    has_format: bool,
    /// The most set bits or members in any value. Counted for Jaccard only.
    pub most_ones: usize,
    /// Spilled rows that were read lately. A row's number picks its slot, which holds that number
    /// and then the row.
    cache: Vec<u64>,
    cache_memory: usize,
    scratch: Vec<u64>,
}

impl<'h> JoinRows<'h> {
    pub fn new(options: &JoinOptions, host: &'h dyn Host) -> Self {
        let cache_memory = (options.memory / 32).min(4 << 20);
        Self {
            host,
            store: SpillStore::new(0, host),
            len: 0,
            options: *options,
            sets: None,
            format: JoinRowFormat { metric: options.metric, kind: options.metric.kind(), dims: 0 },
            has_format: false,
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
        8 * self.store.head().len()
            + self.cache_memory
            + self.sets.as_ref().map_or(0, JoinSets::memory)
    }

    /// The fraction of the rows that are in a file.
    pub fn spilled_fraction(&self) -> f64 {
        1.0 - self.store.head().len() as f64 / self.store.end().max(1) as f64
    }

    pub fn push(&mut self, id: i64, point: Point) -> Result<bool> {
        let metric = self.format.metric;
        if !metric.compares(point.kind()) {
            let wanted = metric.kind().plural();
            return Err(Error::Parameter(format!("metric \"{metric}\" compares {wanted}")));
        }
        if !self.has_format {
            self.fix_format(point)?;
        }
        if point.kind() != self.format.kind {
            let (first, other) = (self.format.kind.plural(), point.kind().plural());
            return Err(Error::Data(format!("cannot join {first} with {other}")));
        }
        if self.sets.is_none() {
            point.expect_dims(self.format.dims)?;
        }
        let radius = self.options.radius;
        let (bytes, can_match) = match point {
            // The cosine distance from a zero vector is NaN.
            Point::Vector(coords) => {
                (cast_slice(coords), metric != Metric::Cosine || coords.iter().any(|x| *x != 0.0))
            }
            // The Jaccard distance from an empty set is 1.
            Point::Bits(bits) if metric == Metric::Jaccard => {
                let ones = bits.count_ones();
                self.most_ones = self.most_ones.max(ones);
                (bits.bytes, ones > 0 || radius >= 1.0)
            }
            Point::Bits(bits) => (bits.bytes, true),
            Point::Set(members) => {
                self.most_ones = self.most_ones.max(members.len());
                (&[][..], !members.is_empty() || radius >= 1.0)
            }
            Point::Sparse(_) => unreachable!("a join refuses sparse vectors"),
        };
        if !can_match || radius < 0.0 {
            return Ok(false);
        }
        if self.len == MAX_ROWS {
            return Err(Error::Limit(format!("a join takes at most {MAX_ROWS} rows")));
        }
        self.scratch[0] = id as u64;
        cast_slice_mut(&mut self.scratch[1..])[..bytes.len()].copy_from_slice(bytes);
        if let Some(sets) = &mut self.sets {
            sets.push(point.expect_set(), &mut self.scratch)?;
        }
        self.store.push(&self.scratch)?;
        self.len += 1;
        if self.len.is_multiple_of(1024) {
            self.host.report(JoinProgress::Reading(self.len));
        }
        Ok(true)
    }

    /// The store's memory depends on the size of a value, so it waits for the first one.
    fn fix_format(&mut self, first: Point) -> Result<()> {
        (self.format.kind, self.format.dims, self.has_format) = (first.kind(), first.dims(), true);
        if first.kind() == ValueKind::Sparse {
            return Err(Error::Data("a join cannot take sparse vectors".into()));
        }
        let mut memory =
            self.options.memory / 4 * self.format.memory_quarters() - self.cache_memory;
        if first.kind() == ValueKind::Set {
            memory /= 2;
            let sets = self.sets.insert(JoinSets::new(&self.options, memory, self.host));
            self.format.dims = sets.signature_bits();
        }
        self.scratch = vec![0; self.format.row_words()];
        self.store = SpillStore::new(memory, self.host);
        Ok(())
    }

    /// Fills `rows` with the rows from number `first` on.
    pub fn read(&mut self, first: usize, rows: &mut [u64]) -> Result<()> {
        self.store.read(first * self.format.row_words(), rows)
    }

    /// Calls `visit` with the number and the words of each row, in order.
    pub fn scan(&mut self, mut visit: impl FnMut(usize, &[u64]) -> Result<()>) -> Result<()> {
        let words = self.format.row_words();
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

    /// A hash of a row's value.
    pub fn digest(&mut self, number: usize) -> Result<u64> {
        let format = self.format;
        Ok(xxhash_rust::xxh3::xxh3_64(cast_slice(format.sketched_words(self.row(number)?))))
    }

    pub fn have_one_value(&mut self, a: usize, b: usize) -> Result<bool> {
        if self.sets.is_some() {
            return Ok(self.check(a, b)?.is_some_and(|pair| pair.distance == 0.0));
        }
        let first = self.row(a)?[1..].to_vec();
        Ok(self.row(b)?[1..] == first)
    }

    /// The exact check: rows `a` and `b`, if they are within the radius.
    pub fn check(&mut self, a: usize, b: usize) -> Result<Option<Match>> {
        cancel::check();
        if self.sets.is_some() {
            let (a, b) = (self.row(a)?.to_vec(), self.row(b)?.to_vec());
            let pair = |distance| Match { a: a[0] as i64, b: b[0] as i64, distance };
            return Ok(self.distance_within(&a, &b)?.map(pair));
        }
        let (format, radius) = (self.format, self.options.radius);
        let within = |a: &[u64], b: &[u64]| {
            let distance = format.distance(a, b);
            (distance <= radius).then_some(Match { a: a[0] as i64, b: b[0] as i64, distance })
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

    /// The distance between the values of two copied rows, if it is within the radius.
    #[inline]
    pub fn distance_within(&mut self, a: &[u64], b: &[u64]) -> Result<Option<f64>> {
        let distance = match &mut self.sets {
            Some(sets) => sets.distance(a, b)?,
            None => Some(self.format.distance(a, b)),
        };
        Ok(distance.filter(|distance| *distance <= self.options.radius))
    }

    #[inline]
    fn resident(&self, number: usize) -> Option<&[u64]> {
        let words = self.format.row_words();
        self.store.head().get(number * words..(number + 1) * words)
    }

    fn row(&mut self, number: usize) -> Result<&[u64]> {
        let words = self.format.row_words();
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
