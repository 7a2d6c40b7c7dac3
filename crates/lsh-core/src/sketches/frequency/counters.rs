//! Counters in memory.

use super::overflow;
use crate::Result;

/// A list of changes turns into an array once there is one for this many counters.
const COUNTERS_PER_CHANGE: usize = 16;

/// Starts as a list of changes, so that a query with many small groups does not clear and scan
/// megabytes for each.
pub(super) struct SketchCounters {
    len: usize,
    changes: Vec<(u32, i64)>,
    /// Every counter, or none while `changes` is in use.
    array: Vec<i64>,
    /// What is still to be added to `array`. At a byte a counter it stays in the CPU's cache.
    recent: Vec<i8>,
}

impl SketchCounters {
    pub fn new(len: usize) -> Self {
        Self { len, changes: Vec::new(), array: Vec::new(), recent: Vec::new() }
    }

    /// Adds amounts to counters by index.
    #[inline]
    pub fn add(&mut self, mut changes: impl ExactSizeIterator<Item = (u32, i64)>) -> Result<()> {
        if self.array.is_empty()
            && self.changes.len() + changes.len() <= self.len / COUNTERS_PER_CHANGE
        {
            self.changes.try_reserve(changes.len())?;
            self.changes.extend(changes);
            return Ok(());
        }
        let array = self.array()?;
        changes.try_for_each(|(index, amount)| increase(&mut array[index as usize], amount))
    }

    /// As [`Self::add`], but through `recent`, which is faster.
    pub fn add_small(&mut self, indexes: &[u32], amounts: &[i8]) -> Result<()> {
        let changes = indexes.iter().zip(amounts);
        if self.array.is_empty() {
            return self.add(changes.map(|(index, amount)| (*index, i64::from(*amount))));
        }
        let recent = self.recent.as_mut_slice();
        for (index, amount) in changes {
            let recent = &mut recent[*index as usize];
            *recent = match recent.checked_add(*amount) {
                Some(sum) => sum,
                None => {
                    std::hint::cold_path();
                    increase(&mut self.array[*index as usize], (*recent).into())?;
                    *amount
                }
            };
        }
        Ok(())
    }

    /// Every counter, to be added to.
    #[inline]
    pub fn array(&mut self) -> Result<&mut [i64]> {
        if self.array.is_empty() {
            self.leave_list()?;
        }
        Ok(&mut self.array)
    }

    #[cold]
    fn leave_list(&mut self) -> Result<()> {
        self.array.try_reserve_exact(self.len)?;
        self.recent.try_reserve_exact(self.len)?;
        self.array.resize(self.len, 0);
        self.recent.resize(self.len, 0);
        let mut changes = std::mem::take(&mut self.changes).into_iter();
        changes.try_for_each(|(index, amount)| increase(&mut self.array[index as usize], amount))
    }

    /// Applies all that is outstanding, and gives the counters.
    pub fn settle(&mut self) -> Result<Settled<'_>> {
        if !self.array.is_empty() {
            for (counter, recent) in self.array.iter_mut().zip(&mut self.recent) {
                increase(counter, std::mem::take(recent).into())?;
            }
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
fn increase(counter: &mut i64, amount: i64) -> Result<()> {
    *counter = counter.checked_add(amount).ok_or_else(overflow)?;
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
