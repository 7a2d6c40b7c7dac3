//! The columns of an index: tenant columns, then one distance column, then filter columns.
//!
//! The index stores a short code for each tenant and filter column, and turns conditions on them
//! into tests of the codes. The executor checks each row that passes.

mod coding;
mod distance;
mod hashes;
mod operator;
mod ordered;
mod zone;

pub use coding::Coding;
pub use distance::{DistanceColumn, input_types};
pub use hashes::elements;
pub use operator::Operator;

use crate::error::fail;
use coding::{Accepted, Column};
use lsh_core::index::{ColumnWidths, Filter, WIDEST_CODE};
use pgrx::pg_sys::{self, Datum, Oid, Relation, ScanKeyData};
use pgrx::{PgMemoryContexts, PgSqlErrorCode as Code};

/// Signatures share what the other filter columns leave of so many words for the first three
/// columns, and so many for each further one. These are part of the stored format.
const WORDS_FOR_THREE: usize = 5;
const WORDS_FOR_ANOTHER: usize = 4;
const NARROWEST_SIGNATURE: usize = 2;

pub struct Columns {
    pub distance: DistanceColumn,
    pub widths: ColumnWidths,
    others: Vec<Column>,
    codes: Vec<u32>,
    /// Holds what coding one row or one scan's conditions allocates. It is made when first needed.
    scratch: Option<pg_sys::MemoryContext>,
    memory: pg_sys::MemoryContext,
}

impl Columns {
    /// Columns that an index cannot have end the statement.
    ///
    /// # Safety
    /// `index` is an open `lsh` index, and the current memory context outlives the result.
    pub unsafe fn of(index: Relation) -> Self {
        // SAFETY: the caller's promise. An index has a collation for each key column.
        let (distance, types, collation, memory) = unsafe {
            let collation = |position| *(*index).rd_indcollation.add(position);
            let types = input_types(index);
            (DistanceColumn::of(index), types, collation, pg_sys::CurrentMemoryContext)
        };
        let column = |position: usize| {
            let (type_oid, is_tenant) = (types[position], position < distance.position);
            let coding = Coding::of(type_oid).expect("only one column has a distance");
            if is_tenant && coding.words(true).is_none() {
                let message = "an array or jsonb column cannot divide an lsh index into tenants";
                let hint = "Put it after the distance column, where it is a filter.";
                fail(Code::ERRCODE_INVALID_OBJECT_DEFINITION, message, hint);
            }
            let words = coding.words(is_tenant).unwrap_or(0);
            Column { coding, type_oid, collation: collation(position), words }
        };
        let positions = (0..types.len()).filter(|position| *position != distance.position);
        let mut others: Vec<Column> = positions.map(column).collect();
        size_signatures(&mut others[distance.position..]);
        let words: Vec<usize> = others.iter().map(|column| column.words).collect();
        let widths = ColumnWidths::new(distance.position, &words);
        Self { distance, widths, others, codes: vec![0; widths.words()], scratch: None, memory }
    }

    /// The filter codes of an index tuple.
    ///
    /// # Safety
    /// The arrays hold a tuple of the index.
    pub unsafe fn codes(&mut self, values: *const Datum, nulls: *const bool) -> &[u32] {
        // SAFETY: the caller's promise.
        self.in_scratch(|this| unsafe {
            for (at, column) in this.others.iter().enumerate() {
                let position = at + usize::from(at >= this.distance.position);
                let code = &mut this.codes[this.widths.span(at)];
                if *nulls.add(position) {
                    code.fill(0)
                } else {
                    column.code(*values.add(position), code)
                }
            }
        });
        &self.codes
    }

    /// Whether a scan key is on a tenant or filter column.
    pub fn is_other(&self, key: &ScanKeyData) -> bool {
        key.sk_attno as usize != self.distance.position + 1
    }

    /// The filter that a scan's keys give. It passes every row that they do.
    ///
    /// # Safety
    /// The keys are those of a scan of the index, with their arguments.
    pub unsafe fn filter(&mut self, keys: &[ScanKeyData]) -> Filter {
        let mut filter = Filter::new(self.widths);
        self.in_scratch(|this| {
            for key in keys.iter().filter(|key| this.is_other(key)) {
                let position = key.sk_attno as usize - 1;
                let at = position - usize::from(position > this.distance.position);
                // SAFETY: the caller's promise.
                match unsafe { accepted(&this.others[at], key) } {
                    Some(Accepted { ranges, signatures }) if signatures.is_empty() => {
                        filter.require_one_of(at, ranges);
                    }
                    Some(accepted) => filter.require_any_signature(at, accepted.signatures),
                    None => {}
                }
            }
        });
        filter
    }

    fn in_scratch(&mut self, work: impl FnOnce(&mut Self)) {
        if self.others.is_empty() {
            return;
        }
        // SAFETY: the parent outlives this, and nothing in the scratch memory is kept past `work`.
        unsafe {
            let scratch = *self.scratch.get_or_insert_with(|| {
                let (first, most) =
                    (pg_sys::ALLOCSET_SMALL_INITSIZE, pg_sys::ALLOCSET_DEFAULT_MAXSIZE);
                let name = c"lsh filter codes".as_ptr();
                pg_sys::AllocSetContextCreateInternal(
                    self.memory,
                    name,
                    0,
                    first as usize,
                    most as usize,
                )
            });
            let outer = PgMemoryContexts::For(scratch).set_as_current();
            work(self);
            pg_sys::MemoryContextSwitchTo(outer.value());
            pg_sys::MemoryContextReset(scratch);
        }
    }
}

/// Gives each signature among the filter columns its words.
fn size_signatures(filters: &mut [Column]) {
    let all = WORDS_FOR_THREE + WORDS_FOR_ANOTHER * filters.len().saturating_sub(3);
    let left = all.saturating_sub(filters.iter().map(|column| column.words).sum());
    let signatures: Vec<&mut Column> = filters.iter_mut().filter(|c| c.words == 0).collect();
    let each = (left / signatures.len().max(1)).clamp(NARROWEST_SIGNATURE, WIDEST_CODE);
    signatures.into_iter().for_each(|column| column.words = each);
}

/// `None` if the codes cannot tell which rows pass the key.
unsafe fn accepted(column: &Column, key: &ScanKeyData) -> Option<Accepted> {
    let (has, mut accepted) = (|flag: u32| key.sk_flags as u32 & flag != 0, Accepted::default());
    if has(pg_sys::SK_SEARCHNULL) {
        accepted.ranges.push(0..=0);
    } else if has(pg_sys::SK_SEARCHNOTNULL) {
        accepted.ranges.push(1..=u64::MAX);
    } else if !has(pg_sys::SK_ISNULL) {
        let operator = Operator::of(key.sk_strategy)?;
        let of = if key.sk_subtype == Oid::INVALID { column.type_oid } else { key.sk_subtype };
        // SAFETY: the key's argument is a value of that type, or an array of them.
        let can_tell = unsafe {
            let mut accept = |argument| column.accept(operator, (argument, of), &mut accepted);
            match has(pg_sys::SK_SEARCHARRAY) {
                true => elements(key.sk_argument).1.all(accept),
                false => accept(key.sk_argument),
            }
        };
        can_tell.then_some(())?;
    }
    Some(accepted)
}
