//! Groups records into buckets, within a bound on memory.
//!
//! Records that do not fit are first dealt into partitions in a file (`spill`). Those in memory are
//! sorted into buckets (`sorter`). Every step keeps the records in the order of their rows, so in a
//! join of two inputs one binary search cuts a bucket into its two sides.

mod sorter;
mod spill;

use super::record::capacity;
use super::{Join, JoinProgress, bucket::PairVisitor, host::Span, plan::JoinPlan, tables::Keys};
use crate::Result;
use crate::math::cancel;
use sorter::BucketSorter;
use spill::Spill;

/// The records of all rows, and the room to group them.
pub struct Partitioner<'h> {
    split: Option<usize>,
    /// Holds the records, unless they all fit in `sorter`.
    spill: Option<Spill<'h>>,
    sorter: BucketSorter,
}

impl<'h> Partitioner<'h> {
    /// Sketches every row.
    pub fn new(join: &mut Join<'h>, plan: &JoinPlan, memory: usize) -> Result<Self> {
        let (host, rows, format) = (join.host, join.rows.len(), join.rows.format);
        let width = 1 + plan.sketch_words();
        let held = capacity(memory, width).min(rows);
        let mut sorter = BucketSorter::new(held, width, plan.method.filter)?;
        let mut spill = (held < rows).then(|| Spill::new(join)).transpose()?;
        let mut sketch = plan.sketcher();
        let mut record = vec![0; width];
        join.rows.scan(|number, row| {
            cancel::check();
            if number.is_multiple_of(256) {
                host.report(JoinProgress::Sketching(number as f64 / rows as f64));
            }
            let target = match spill {
                Some(_) => &mut record[..],
                None => &mut sorter.loaded[number * width..][..width],
            };
            target[0] = number as u64;
            sketch(format.point(row), &mut target[1..]);
            spill.as_mut().map_or(Ok(()), |spill| spill.store.push(&record))
        })?;
        Ok(Self { split: join.split, spill, sorter })
    }

    /// Shows `visitor` each pair that shares a key and passes the filter, once.
    pub fn run(&mut self, keys: Keys, visitor: &mut impl PairVisitor, span: Span) -> Result<()> {
        let sorter = &mut self.sorter;
        if let Some(spill) = &mut self.spill {
            return spill.join(sorter, keys, visitor, span);
        }
        sorter.set_keys(keys);
        sorter.join(sorter.loaded.len(), self.split, visitor, span)
    }
}
