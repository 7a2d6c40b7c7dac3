//! Counters in memory.

use super::overflow;
use crate::Result;

/// A list of changes turns into an array once there is one for this many counters.
const COUNTERS_PER_CHANGE: usize = 16;

/// Starts as a list of changes, so that a query with many small groups does not clear and scan
/// megabytes for each.
pub(super) struct Counters {
    len: usize,
    changes: Vec<(u32, i64)>,
    /// Every counter, or none while `changes` is in use.
    array: Vec<i64>,
}

impl Counters {
    pub fn new(len: usize) -> Self {
        Self { len, changes: Vec::new(), array: Vec::new() }
    }

    /// Adds amounts to counters by index.
    #[inline]
    pub fn add(&mut self, changes: impl ExactSizeIterator<Item = (u32, i64)>) -> Result<()> {
        if self.array.is_empty()
            && self.changes.len() + changes.len() <= self.len / COUNTERS_PER_CHANGE
        {
            self.changes.try_reserve(changes.len())?;
            self.changes.extend(changes);
            return Ok(());
        }
        apply(self.array()?, changes)
    }

    pub fn array(&mut self) -> Result<&mut [i64]> {
        if self.array.is_empty() {
            self.array.try_reserve_exact(self.len)?;
            self.array.resize(self.len, 0);
            apply(&mut self.array, std::mem::take(&mut self.changes).into_iter())?;
        }
        Ok(&mut self.array)
    }

    pub fn settle(&mut self) -> Result<Settled<'_>> {
        if !self.array.is_empty() {
            return Ok(Settled::Array(&self.array));
        }
        self.changes.sort_by_key(|change| change.0);
        let mut overflowed = false;
        self.changes.dedup_by(|next, kept| {
            if next.0 == kept.0 {
                let (sum, wrapped) = kept.1.overflowing_add(next.1);
                (kept.1, overflowed) = (sum, overflowed | wrapped);
            }
            next.0 == kept.0
        });
        self.changes.retain(|change| change.1 != 0);
        if overflowed { Err(overflow()) } else { Ok(Settled::List(&self.changes)) }
    }
}

#[inline]
fn apply(array: &mut [i64], changes: impl Iterator<Item = (u32, i64)>) -> Result<()> {
    for (index, amount) in changes {
        let counter = &mut array[index as usize];
        *counter = counter.checked_add(amount).ok_or_else(overflow)?;
    }
    Ok(())
}

#[derive(Clone, Copy)]
pub(super) enum Settled<'a> {
    /// The counters that are not zero, in order of index.
    List(&'a [(u32, i64)]),
    Array(&'a [i64]),
}

impl Settled<'_> {
    /// Visits the counters in order of index. Those at zero may be left out.
    #[inline]
    pub fn for_each(self, mut visit: impl FnMut(u32, i64)) {
        match self {
            Self::List(list) => list.iter().for_each(|(index, value)| visit(*index, *value)),
            Self::Array(array) => (0..).zip(array).for_each(|(index, value)| visit(index, *value)),
        }
    }
}
