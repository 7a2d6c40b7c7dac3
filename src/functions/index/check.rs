//! `lsh_index_check`.

use crate::error::OrRaise;
use crate::index::access::{Opened, with_index};
use lsh_core::Error;
use lsh_core::index::{Fits, Table, Tid, Witness};
use pgrx::pg_extern;
use pgrx::pg_sys::Oid;

/// Compares each entry with its row, and notes the entries of visible rows.
struct AgainstTable<'a> {
    opened: &'a Opened,
    /// The TID, and below it 16 bits for the number of the hash table.
    found: Vec<u64>,
}

fn mark(tid: Tid, table: Table) -> u64 {
    tid << 16 | if let Table::Number(number) = table { number as u64 } else { 0xffff }
}

impl Witness for AgainstTable<'_> {
    fn entry(&mut self, tid: Tid, table: Table, fits: Fits) -> bool {
        lsh_core::math::cancel::check();
        let Some(fits) = self.opened.with_row(tid, fits) else { return true };
        self.found.try_reserve(1).map_err(Error::from).or_raise();
        self.found.push(mark(tid, table));
        fits
    }
}

struct IndexAlone;

impl Witness for IndexAlone {
    fn entry(&mut self, _: Tid, _: Table, _: Fits) -> bool {
        true
    }
}

#[pg_extern]
fn lsh_index_check(index: Oid, against_table: bool) {
    with_index(index, |opened| {
        let store = &opened.store;
        if !against_table {
            return store.or_raise(store.index().check(&mut IndexAlone));
        }
        // The snapshot is older than the walk, so every row that it sees was indexed before.
        let mut witness = AgainstTable { opened, found: Vec::new() };
        store.or_raise(store.index().check(&mut witness));
        witness.found.sort_unstable();
        let has = |tid, table| witness.found.binary_search(&mark(tid, table)).is_ok();
        let tables = store.or_raise(store.index().summary()).spec.map_or(1, |spec| spec.tables());
        opened.each_row(|tid| {
            if !has(tid, Table::Only) && !(0..tables).all(|table| has(tid, Table::Number(table))) {
                store.no_entry_for(tid);
            }
        });
    });
}
