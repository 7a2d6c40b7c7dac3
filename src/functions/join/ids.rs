//! Stands a 64-bit number for an id of any type, since that is all that the core carries.
#![allow(unsafe_code)]

use super::host::{self, Server};
use crate::error::{OrRaise, fail};
use crate::functions::input::{Columns, Id};
use crate::types::type_name;
use lsh_core::join::SpillStore;
use pgrx::pg_sys::{self, Datum, Oid};
use pgrx::{PgMemoryContexts, PgSqlErrorCode as Code};
use std::cmp::Ordering;

/// The longest id, in bytes. Two are held at a time, outside the memory setting.
const MAX_ID_BYTES: usize = 1 << 20;

pub enum Ids<'h> {
    /// The number is the id.
    Bigint,
    /// Only whether two ids are equal matters. Integers stand for themselves, and other ids are
    /// taken to differ, and are numbered as they come.
    Unused(i64),
    Typed(Box<Typed<'h>>),
}

/// The number is the datum of a type passed by value, and otherwise an offset in `store`, where the
/// id's length in words comes first.
pub struct Typed<'h> {
    type_oid: Oid,
    length: i16,
    by_value: bool,
    collation: Oid,
    store: SpillStore<'h>,
    /// The last two ids read back.
    held: [Vec<u64>; 2],
    scratch: PgMemoryContexts,
}

impl<'h> Ids<'h> {
    pub fn new(type_oid: Oid, server: &'h Server) -> Self {
        if type_oid == pg_sys::INT8OID {
            return Self::Bigint;
        }
        let (mut length, mut by_value) = (0, false);
        // SAFETY: a catalog look-up.
        unsafe { pg_sys::get_typlenbyval(type_oid, &mut length, &mut by_value) };
        Self::Typed(Box::new(Typed {
            type_oid,
            length,
            by_value,
            collation: Oid::INVALID,
            store: SpillStore::new(host::memory() / 8, server),
            held: Default::default(),
            scratch: PgMemoryContexts::new("pg_lsh ids"),
        }))
    }

    /// The part of the memory setting that the ids take.
    pub fn memory(&self) -> usize {
        if matches!(self, Self::Typed(typed) if !typed.by_value) { host::memory() / 8 } else { 0 }
    }

    /// Ends the statement unless the query's ids can be returned.
    pub fn expect(&mut self, columns: Columns) {
        match self {
            Self::Bigint => columns.expect_integer_ids(
                "For other types, use lsh_pairs_as, lsh_join_as, lsh_clusters_as or lsh_knn_join_as.",
            ),
            Self::Unused(_) => {}
            Self::Typed(typed) => {
                // SAFETY: a catalog look-up.
                if !unsafe { pg_sys::IsBinaryCoercible(columns.id_type, typed.type_oid) } {
                    let (wanted, found) = (type_name(typed.type_oid), type_name(columns.id_type));
                    let message = format!("the query's id must be of type {wanted}, not {found}");
                    fail(
                        Code::ERRCODE_DATATYPE_MISMATCH,
                        message,
                        "Cast the id, or change the first argument.",
                    );
                }
                typed.collation = columns.id_collation;
            }
        }
    }

    #[inline]
    pub fn keep(&mut self, id: Id) -> i64 {
        match self {
            Self::Bigint => id.integer().expect("the column was checked"),
            Self::Unused(seen) => {
                *seen += 1;
                id.integer().unwrap_or(*seen)
            }
            Self::Typed(typed) if typed.by_value => id.datum.value() as i64,
            Self::Typed(typed) => typed.store(id.datum),
        }
    }

    /// The ids that two numbers stand for. They last until the next call.
    pub fn datums(&mut self, a: i64, b: i64) -> [Datum; 2] {
        match self {
            Self::Typed(typed) if !typed.by_value => [typed.fetch(a, 0), typed.fetch(b, 1)],
            _ => [a.into(), b.into()],
        }
    }

    /// By the type's default order, under the collation of the query's column.
    pub fn compare(&mut self, a: i64, b: i64) -> Ordering {
        let datums = self.datums(a, b);
        match self {
            Self::Typed(typed) => typed.compare(datums),
            _ => a.cmp(&b),
        }
    }
}

impl Typed<'_> {
    fn store(&mut self, mut id: Datum) -> i64 {
        // SAFETY: the datum points to a value of this type, sized as `length` says. A detoasted
        // copy is in the row's memory context.
        let bytes = unsafe {
            let size = match self.length {
                -1 => {
                    id = pg_sys::pg_detoast_datum(id.cast_mut_ptr()).into();
                    pgrx::varsize_any(id.cast_mut_ptr())
                }
                -2 => std::ffi::CStr::from_ptr(id.cast_mut_ptr()).count_bytes() + 1,
                fixed => fixed as usize,
            };
            std::slice::from_raw_parts(id.cast_mut_ptr::<u8>(), size)
        };
        if bytes.len() > MAX_ID_BYTES {
            let message =
                format!("an id has {} bytes, and the limit is {MAX_ID_BYTES}", bytes.len());
            fail(Code::ERRCODE_PROGRAM_LIMIT_EXCEEDED, message, "Use a shorter key as the id.");
        }
        let (offset, words) = (self.store.end(), &mut self.held[0]);
        words.clear();
        words.push(bytes.len().div_ceil(8) as u64);
        words.resize(1 + bytes.len().div_ceil(8), 0);
        bytemuck::cast_slice_mut(&mut words[1..])[..bytes.len()].copy_from_slice(bytes);
        self.store.push(words).or_raise();
        offset as i64
    }

    fn fetch(&mut self, offset: i64, slot: usize) -> Datum {
        let (mut length, words) = ([0], &mut self.held[slot]);
        self.store.read(offset as usize, &mut length).or_raise();
        words.resize(length[0] as usize, 0);
        self.store.read(offset as usize + 1, words).or_raise();
        words.as_ptr().into()
    }

    fn compare(&mut self, [a, b]: [Datum; 2]) -> Ordering {
        // SAFETY: both datums are of the type that the function compares.
        unsafe {
            let function = &raw mut (*order_of(self.type_oid)).cmp_proc_finfo;
            let outer = pg_sys::MemoryContextSwitchTo(self.scratch.value());
            let order = pg_sys::FunctionCall2Coll(function, self.collation, a, b);
            pg_sys::MemoryContextSwitchTo(outer);
            self.scratch.reset();
            (order.value() as i32).cmp(&0)
        }
    }
}

/// The catalog's entry for a type, with its comparison and its `<`. It must have them.
pub fn order_of(type_oid: Oid) -> *mut pg_sys::TypeCacheEntry {
    let wanted = pg_sys::TYPECACHE_CMP_PROC_FINFO | pg_sys::TYPECACHE_LT_OPR;
    // SAFETY: a catalog look-up. Its entries are never freed.
    let entry = unsafe { &mut *pg_sys::lookup_type_cache(type_oid, wanted as _) };
    if entry.cmp_proc == Oid::INVALID || entry.lt_opr == Oid::INVALID {
        let message = format!("ids of type {} have no order", type_name(type_oid));
        fail(
            Code::ERRCODE_UNDEFINED_FUNCTION,
            message,
            "Cast the id to a type that ORDER BY takes.",
        );
    }
    entry
}
