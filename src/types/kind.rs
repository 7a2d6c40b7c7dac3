//! Tells which of the types that have a distance a type is.
#![allow(unsafe_code)]

use crate::error::fail;
use lsh_core::ValueKind;
use pgrx::pg_sys::{self, Oid, SysCacheIdentifier};
use pgrx::{FromDatum, PgSqlErrorCode as Code, pg_guard};
use std::cell::{Cell, RefCell};
use std::ffi::CStr;
use std::path::Path;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Lshvec,
    /// pgvector's `vector`.
    Vector,
    /// pgvector's `halfvec`.
    Halfvec,
    Bitstring,
    /// `bit` and `bit varying`.
    Bit,
    /// 64 bits, the sign first.
    Bigint,
    /// 32 bits, the sign first.
    Integer,
    /// 16 bits, the sign first.
    Smallint,
    Bytea,
    /// `integer[]`, `bigint[]` and `text[]`, taken as sets.
    IntegerArray,
    BigintArray,
    TextArray,
    /// pgvector's `sparsevec`.
    Sparsevec,
}

/// The library and symbol of each extension type's input function.
///
/// Only a superuser can make a base type, so these cannot be faked as a name can.
const INPUT_FUNCTIONS: [(&str, &str, Kind); 5] = [
    ("pg_lsh", "lshvec_in_wrapper", Kind::Lshvec),
    ("pg_lsh", "bitstring_in_wrapper", Kind::Bitstring),
    ("vector", "vector_in", Kind::Vector),
    ("vector", "halfvec_in", Kind::Halfvec),
    ("vector", "sparsevec_in", Kind::Sparsevec),
];

thread_local! {
    static KNOWN: RefCell<Vec<(Oid, Kind)>> = const { RefCell::new(Vec::new()) };
    static WATCHING: Cell<bool> = const { Cell::new(false) };
}

impl Kind {
    /// The kind of a type, or of the type under a domain.
    pub fn of(type_oid: Oid) -> Option<Self> {
        match type_oid {
            pg_sys::INT8OID => return Some(Self::Bigint),
            pg_sys::INT4OID => return Some(Self::Integer),
            pg_sys::INT2OID => return Some(Self::Smallint),
            pg_sys::BYTEAOID => return Some(Self::Bytea),
            pg_sys::BITOID | pg_sys::VARBITOID => return Some(Self::Bit),
            pg_sys::INT4ARRAYOID => return Some(Self::IntegerArray),
            pg_sys::INT8ARRAYOID => return Some(Self::BigintArray),
            pg_sys::TEXTARRAYOID | pg_sys::VARCHARARRAYOID => return Some(Self::TextArray),
            pg_sys::InvalidOid => return None,
            _ => {}
        }
        let known = KNOWN.with_borrow(|known| known.iter().find(|k| k.0 == type_oid).map(|k| k.1));
        known.or_else(|| {
            let kind = Self::look_up(type_oid)?;
            remember(type_oid, kind);
            Some(kind)
        })
    }

    /// As [`Kind::of`], but any other type ends the statement.
    pub fn require(type_oid: Oid) -> Self {
        Self::of(type_oid).unwrap_or_else(|| {
            fail(
                Code::ERRCODE_DATATYPE_MISMATCH,
                format!("type {} is not a vector or a bit string", type_name(type_oid)),
                "Cast the value to lshvec, bitstring, bigint or bytea. A set is an integer[], bigint[] or text[].",
            )
        })
    }

    fn look_up(type_oid: Oid) -> Option<Self> {
        // SAFETY: a catalog look-up, which raises an error for an unknown type.
        let base = unsafe { pg_sys::getBaseType(type_oid) };
        if base != type_oid {
            return Self::of(base);
        }
        let (mut input, mut parameter) = (Oid::INVALID, Oid::INVALID);
        // SAFETY: as above.
        unsafe { pg_sys::getTypeInputInfo(type_oid, &mut input, &mut parameter) };
        let (library, symbol) = c_symbol(input)?;
        INPUT_FUNCTIONS.iter().find(|f| f.0 == library && f.1 == symbol).map(|f| f.2)
    }

    #[inline]
    pub fn value_kind(self) -> ValueKind {
        match self {
            Self::Lshvec | Self::Vector | Self::Halfvec => ValueKind::Vector,
            Self::Bitstring | Self::Bit | Self::Bytea => ValueKind::Bits,
            Self::Bigint | Self::Integer | Self::Smallint => ValueKind::Bits,
            Self::IntegerArray | Self::BigintArray | Self::TextArray => ValueKind::Set,
            Self::Sparsevec => ValueKind::Sparse,
        }
    }

    /// The bits of an integer type, whose datums are its values. The other kinds are varlenas.
    #[inline]
    pub fn integer_bits(self) -> Option<usize> {
        match self {
            Self::Bigint => Some(64),
            Self::Integer => Some(32),
            Self::Smallint => Some(16),
            Self::Lshvec | Self::Vector | Self::Halfvec => None,
            Self::Bitstring | Self::Bit | Self::Bytea => None,
            Self::IntegerArray | Self::BigintArray | Self::TextArray | Self::Sparsevec => None,
        }
    }

    /// The dimensions, or bits, that a column with this modifier declares.
    ///
    /// Values of `bit varying(n)` may be shorter, so still check each one.
    pub fn dims_of_typmod(self, typmod: i32) -> Option<usize> {
        match self {
            Self::Bigint | Self::Integer | Self::Smallint => self.integer_bits(),
            Self::Bytea | Self::IntegerArray | Self::BigintArray | Self::TextArray => None,
            Self::Lshvec
            | Self::Vector
            | Self::Halfvec
            | Self::Bitstring
            | Self::Bit
            | Self::Sparsevec => usize::try_from(typmod).ok().filter(|dims| *dims > 0),
        }
    }
}

/// The type's name, for a message.
pub fn type_name(type_oid: Oid) -> String {
    // SAFETY: the function returns a C string or raises an error.
    unsafe { CStr::from_ptr(pg_sys::format_type_be(type_oid)) }.to_string_lossy().into_owned()
}

/// The library, without folder or suffix, and the symbol of a function written in C.
pub fn c_symbol(function: Oid) -> Option<(String, String)> {
    let cache = SysCacheIdentifier::PROCOID as i32;
    // SAFETY: both columns are text, and are copied before the tuple is released.
    let (library, symbol) = unsafe {
        let tuple = pg_sys::SearchSysCache1(cache, function.into());
        if tuple.is_null() {
            return None;
        }
        let text = |column: u32| {
            let mut null = false;
            let datum = pg_sys::SysCacheGetAttr(cache, tuple, column as i16, &mut null);
            <&[u8]>::from_datum(datum, null).map(|text| String::from_utf8_lossy(text).into_owned())
        };
        // Only a C function has a library.
        let library = text(pg_sys::Anum_pg_proc_probin);
        let symbol = library.as_ref().and_then(|_| text(pg_sys::Anum_pg_proc_prosrc));
        pg_sys::ReleaseSysCache(tuple);
        (library?, symbol?)
    };
    Some((Path::new(&library).file_stem()?.to_str()?.to_owned(), symbol))
}

fn remember(type_oid: Oid, kind: Kind) {
    #[pg_guard]
    extern "C-unwind" fn forget(_own: pg_sys::Datum, _cache: i32, _hash: u32) {
        KNOWN.with_borrow_mut(Vec::clear);
    }
    if !WATCHING.replace(true) {
        let cache = SysCacheIdentifier::TYPEOID as i32;
        // SAFETY: the library is never unloaded, so the callback stays valid.
        unsafe { pg_sys::CacheRegisterSyscacheCallback(cache, Some(forget), 0.into()) };
    }
    KNOWN.with_borrow_mut(|known| known.push((type_oid, kind)));
}
