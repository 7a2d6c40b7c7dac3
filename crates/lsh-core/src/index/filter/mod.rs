//! Conditions on a row's filter codes, tested before any distance.
//!
//! A code may stand for many values, so a row that passes must still be checked against the table.
//! A code of all zeros is NULL.

pub mod signature;
mod test;

use super::storage::columns::ColumnWidths;
use super::storage::layout::Layout;
use super::storage::reader::Reader;
use super::storage::store::{Step, Store};
use crate::math::kernel::LANES;
use std::ops::RangeInclusive;
use test::Test;

/// The most tenants that are listed from a range of codes, or from the values of several columns.
const MOST_LISTED: usize = 1024;

/// A row must meet every condition.
#[derive(Debug, Clone, Default)]
pub struct Filter {
    columns: ColumnWidths,
    conditions: Vec<Condition>,
}

#[derive(Debug, Clone)]
struct Condition {
    column: usize,
    test: Test,
}

impl Filter {
    /// One that every row passes.
    pub fn new(columns: ColumnWidths) -> Self {
        Self { columns, conditions: Vec::new() }
    }

    /// One that passes the rows of the tenant whose row has these `codes`.
    pub fn of_tenant(columns: ColumnWidths, codes: &[u32]) -> Self {
        let mut filter = Self::new(columns);
        for column in 0..columns.tenants() {
            let code = columns.number(column, codes);
            filter.require_one_of(column, vec![code..=code]);
        }
        filter
    }

    /// The column's code, as a number, must lie in one of the `ranges`.
    pub fn require_one_of(&mut self, column: usize, ranges: Vec<RangeInclusive<u64>>) {
        self.conditions.push(Condition { column, test: Test::ranges(ranges) });
    }

    /// The column's code must have every bit of one of the `signatures`.
    pub fn require_any_signature(&mut self, column: usize, signatures: Vec<Vec<u32>>) {
        self.conditions.push(Condition { column, test: Test::Signatures(signatures) });
    }

    pub fn is_empty(&self) -> bool {
        self.conditions.is_empty()
    }

    /// Whether no row can pass.
    pub fn is_hopeless(&self) -> bool {
        self.conditions.iter().any(|condition| condition.test.is_hopeless())
    }

    /// Whether it was made for an index with these columns.
    pub fn fits(&self, columns: &ColumnWidths) -> bool {
        self.is_empty() || self.columns == *columns
    }

    /// The codes that a column may have, if they are few.
    fn listed_codes(&self, column: usize) -> Option<Vec<u64>> {
        let tests = || self.conditions.iter().filter(|c| c.column == column).map(|c| &c.test);
        let mut codes = tests().filter_map(|test| test.listed(MOST_LISTED)).min_by_key(Vec::len)?;
        codes.retain(|code| tests().all(|test| test.accepts(*code)));
        Some(codes)
    }

    /// The tenants that rows which pass belong to.
    pub fn tenants(&self) -> Tenants {
        let (mut keys, mut named) = (vec![0], 0);
        while named < self.columns.tenants()
            && let Some(codes) = self.listed_codes(named)
            && keys.len() * codes.len() <= MOST_LISTED.max(keys.len()).max(codes.len())
        {
            let parts: Vec<u64> = codes.iter().map(|c| self.columns.key_part(named, *c)).collect();
            keys = keys.iter().flat_map(|key| parts.iter().map(move |part| key | part)).collect();
            named += 1;
        }
        keys.sort_unstable();
        keys.dedup();
        Tenants { starts: keys, width: 1 << self.columns.bits_after(named), named }
    }

    /// The conditions that remain for a row of one of [`Self::tenants`].
    pub fn among(&self, tenants: &Tenants) -> Self {
        let remains = |condition: &&Condition| condition.column >= tenants.named;
        let conditions = self.conditions.iter().filter(remains).cloned().collect();
        Self { columns: self.columns, conditions }
    }

    /// Sets a bit for each row of an open bucket that passes, a mask to a block of 16 rows.
    pub fn test_bucket<S: Store>(
        &self,
        reader: &mut Reader<S>,
        layout: &Layout,
        masks: &mut Vec<u16>,
    ) -> Step<()> {
        let rows = reader.count();
        masks.clear();
        masks.resize(rows.div_ceil(LANES), u16::MAX);
        reader.filter_codes(layout, |first, blocks| {
            let masks = &mut masks[first..][..blocks.len() / layout.widths.filter_words / LANES];
            for Condition { column, test } in &self.conditions {
                test.apply(blocks, self.columns.span(*column), masks);
            }
        })?;
        if let Some(last) = masks.last_mut() {
            *last &= u16::MAX >> (rows.next_multiple_of(LANES) - rows);
        }
        Ok(())
    }
}

/// Ranges of tenant keys, all of one width.
#[derive(Debug, Clone)]
pub struct Tenants {
    /// In order.
    starts: Vec<u64>,
    width: u64,
    /// How many leading columns chose them.
    named: usize,
}

impl Tenants {
    /// Whether any of them has a key from `low` to `high`.
    #[inline]
    pub fn meets(&self, low: u64, high: u64) -> bool {
        let first = self.starts.partition_point(|start| start + self.width <= low);
        self.starts.get(first).is_some_and(|start| *start <= high)
    }
}
