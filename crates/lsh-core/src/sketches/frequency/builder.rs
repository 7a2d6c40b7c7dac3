//! A sketch that is being built.

use super::count::CountHashes;
use super::counters::{Settled, SketchCounters};
use super::{
    ENVELOPE, FrequencyMethod, FrequencyShape, FrequencySketch, Key, KeyClass, estimate, gaussian,
    overflow, stored,
};
use crate::Result;
use crate::math::cancel;

/// After an error, a builder's counters mean nothing.
pub struct FrequencyBuilder {
    shape: FrequencyShape,
    class: KeyClass,
    /// Values and weights that the counters do not show yet.
    pending: Vec<(Key, i64)>,
    batch: usize,
    hashes: CountHashes,
    counters: SketchCounters,
}

impl FrequencyBuilder {
    pub fn empty(shape: FrequencyShape) -> Self {
        // Drawing a key's Gaussian column is slow, and is done once a batch, so a long batch pays.
        let batch = if shape.params.method == FrequencyMethod::Count { 1024 } else { 65_536 };
        let (hashes, counters) = (CountHashes::new(&shape), SketchCounters::new(shape.counters()));
        Self { shape, class: KeyClass::Any, pending: Vec::new(), batch, hashes, counters }
    }

    pub fn resume(stored: &FrequencySketch) -> Result<Self> {
        let mut builder = Self::empty(stored.shape);
        builder.add_stored(stored, 1)?;
        Ok(builder)
    }

    #[inline]
    pub fn shape(&self) -> &FrequencyShape {
        &self.shape
    }

    /// Declares the class of the keys that follow.
    pub fn expect_class(&mut self, class: KeyClass) -> Result<()> {
        self.class = self.class.unite(class)?;
        Ok(())
    }

    pub fn add(&mut self, key: Key, weight: i64) -> Result<()> {
        if self.pending.len() >= self.batch {
            self.flush()?;
        }
        self.pending.try_reserve(1)?;
        self.pending.push((key, weight));
        Ok(())
    }

    /// Adds a value if that takes no work, and says whether it did. It cannot fail or unwind.
    #[inline(always)]
    pub fn add_at_once(&mut self, key: Key, weight: i64) -> bool {
        let has_room =
            self.pending.len() < self.pending.capacity() && self.pending.len() < self.batch;
        if has_room {
            self.pending.push((key, weight));
        }
        has_room
    }

    /// Adds `factor` times each counter of `other`.
    pub fn add_stored(&mut self, other: &FrequencySketch, factor: i64) -> Result<()> {
        self.shape.expect(&other.shape)?;
        self.expect_class(other.class)?;
        other.try_for_each_run(|run| {
            for (_, value) in run.iter_mut() {
                *value = value.checked_mul(factor).ok_or_else(overflow)?;
            }
            self.counters.add(run.iter().copied())
        })
    }

    /// Adds all that `other` holds.
    pub fn merge(&mut self, other: &mut Self) -> Result<()> {
        self.shape.expect(&other.shape)?;
        self.expect_class(other.class)?;
        other.flush()?;
        match other.counters.settle()? {
            Settled::List(list) => self.counters.add(list.iter().copied()),
            Settled::Array(array) => {
                self.counters.add(array.iter().enumerate().map(|(at, value)| (at as u32, *value)))
            }
        }
    }

    fn flush(&mut self) -> Result<()> {
        match self.shape.params.method {
            FrequencyMethod::Count => self.hashes.add(&self.pending, &mut self.counters)?,
            FrequencyMethod::Gaussian => {
                self.pending.sort_unstable();
                for same in self.pending.chunk_by(|a, b| a.0 == b.0) {
                    cancel::check();
                    let weight: i128 = same.iter().map(|value| i128::from(value.1)).sum();
                    let weight = i64::try_from(weight).map_err(|_| overflow())?;
                    let counters = self.counters.array()?;
                    gaussian::add(self.shape.params.seed, same[0].0, weight, counters)?;
                }
            }
        }
        self.pending.clear();
        Ok(())
    }

    /// The stored form. More values may be added afterwards.
    pub fn encode(&mut self) -> Result<Vec<u8>> {
        self.flush()?;
        stored::encode(&self.shape, self.class, self.counters.settle()?)
    }

    /// What [`FrequencySketch::f2`] would give.
    pub fn f2(&mut self) -> Result<f64> {
        self.flush()?;
        let mut sums = estimate::RowSums::new(&self.shape);
        self.counters.settle()?.for_each(|index, value| sums.add(index, value, value));
        Ok(sums.median())
    }
}

impl FrequencySketch<'_> {
    /// Checks that a builder could have made `bytes`. Values from outside must pass this.
    pub fn validate(bytes: &[u8]) -> Result<()> {
        let stored = FrequencySketch::parse(bytes)?;
        if FrequencyShape::new(stored.shape.params) != Ok(stored.shape) {
            return Err(ENVELOPE.damaged("its size does not match its parameters"));
        }
        let classless = stored.class == KeyClass::Any && stored.stored_counters() > 0;
        if classless || FrequencyBuilder::resume(&stored)?.encode()? != bytes {
            return Err(ENVELOPE.damaged("its counters are not in their standard form"));
        }
        Ok(())
    }
}
