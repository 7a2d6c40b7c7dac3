//! Groups records into buckets, within a bound on memory.
//!
//! Records that do not fit are first dealt into shares in a file (`spill`). Those in memory are
//! sorted into buckets (`sorter`). Every step keeps the records in the order of their rows, so in a
//! join of two inputs one binary search cuts a bucket into its two sides.

mod sorter;
mod spill;

use super::{Join, Progress, bucket::Visitor, host::Span, plan::Plan, tables::Keys};
use crate::Result;
use sorter::Sorter;
use spill::Spill;

pub use sorter::capacity;

/// The records of all rows, and the room to group them.
pub struct Partitioner<'h> {
    split: Option<usize>,
    /// Holds the records, unless they all fit in `sorter`.
    spill: Option<Spill<'h>>,
    sorter: Sorter,
}

impl<'h> Partitioner<'h> {
    /// Sketches every row.
    pub fn new(join: &mut Join<'h>, plan: &Plan, memory: usize) -> Result<Self> {
        let (host, rows, shape) = (join.host, join.rows.len(), join.rows.shape);
        let width = 1 + plan.sketch_words();
        let held = capacity(memory, width).min(rows);
        let mut sorter = Sorter::new(held, width, plan.method.filter)?;
        let mut spill = (held < rows).then(|| Spill::new(join)).transpose()?;
        let mut sketch = plan.sketcher();
        let mut record = vec![0; width];
        join.rows.scan(|number, row| {
            host.allow_cancel();
            if number.is_multiple_of(256) {
                host.report(Progress::Sketching(number as f64 / rows as f64));
            }
            let target = match spill {
                Some(_) => &mut record[..],
                None => &mut sorter.loaded[number * width..][..width],
            };
            target[0] = number as u64;
            sketch(shape.point(row), &mut target[1..]);
            spill.as_mut().map_or(Ok(()), |spill| spill.store.push(&record))
        })?;
        Ok(Self { split: join.split, spill, sorter })
    }

    /// Shows `visitor` each pair that shares a key and passes the filter, once.
    pub fn run(&mut self, keys: Keys, visitor: &mut impl Visitor, span: Span) -> Result<()> {
        let sorter = &mut self.sorter;
        if let Some(spill) = &mut self.spill {
            return spill.join(sorter, keys, visitor, span);
        }
        sorter.set_keys(keys, span.host);
        sorter.join(sorter.loaded.len(), self.split, visitor, span)
    }
}
