//! A datum of any [`Kind`], read as a point.
#![allow(unsafe_code)]

use super::raw::datum_of;
use super::varlena::{damaged, with_body};
use super::{Kind, array};
use crate::error::OrRaise;
use half::f16;
use half::slice::HalfFloatSliceExt;
use lsh_core::value::Sparse;
use lsh_core::value::text::{check_bits, check_dims};
use lsh_core::{Bits, Point, Result};
use pgrx::callconv::{Arg, ArgAbi};
use pgrx::impl_sql_translatable;
use pgrx::pg_sys::Datum;
use std::borrow::Cow;
use std::ops::Deref;

/// A vector, a bit string or a set.
///
/// It may borrow from its datum. What it copies is its own, so reading one leaves nothing behind
/// in the memory context. As a function's argument, it takes its kind from the call.
pub struct Value(Decoded);

/// `'static` stands for the life of the datum; no reference leaves with that lifetime.
enum Decoded {
    Vector(Cow<'static, [f32]>),
    Bits(Cow<'static, [u8]>, usize),
    /// An integer, in so many of the first bytes.
    Word([u8; 8], usize),
    Set {
        members: Cow<'static, [i64]>,
        is_of_text: bool,
    },
    Sparse(Vec<u32>, u32),
}

impl Value {
    /// Detoasts the datum and checks its size.
    ///
    /// # Safety
    /// `datum` is a non-null value of this kind, and outlives every use of the result.
    #[inline]
    pub unsafe fn from_datum(kind: Kind, datum: Datum) -> Self {
        // SAFETY: the caller's promise.
        unsafe { Self::try_from_datum(kind, datum) }.or_raise()
    }

    /// As [`Value::from_datum`], but returns the error for an empty or overlong `bit` or `bytea`.
    ///
    /// # Safety
    /// As for [`Value::from_datum`].
    #[inline]
    pub unsafe fn try_from_datum(kind: Kind, datum: Datum) -> Result<Self> {
        match kind {
            Kind::Bigint => Ok(Self::from_bigint(datum.value() as i64)),
            Kind::Integer => Ok(Self::from_low_bits(datum.value() as i64, 32)),
            Kind::Smallint => Ok(Self::from_low_bits(datum.value() as i64, 16)),
            Kind::Lshvec
            | Kind::Vector
            | Kind::Halfvec
            | Kind::Bitstring
            | Kind::Bit
            | Kind::Bytea
            | Kind::IntegerArray
            | Kind::BigintArray
            | Kind::TextArray
            | Kind::Sparsevec => {
                // SAFETY: these kinds are varlenas, and the caller keeps the datum alive.
                unsafe { with_body(datum, |body, lasting| Self::from_body(kind, body, lasting)) }
            }
        }
    }

    pub fn from_halves(halves: &[f16]) -> Self {
        Self(Decoded::Vector(halves.to_f32_vec().into()))
    }

    pub fn from_bigint(word: i64) -> Self {
        Self::from_low_bits(word, 64)
    }

    #[inline]
    fn from_low_bits(word: i64, bits: usize) -> Self {
        Self(Decoded::Word((word << (64 - bits)).to_be_bytes(), bits / 8))
    }

    /// The value as it reads beside a column of this kind. A number is 64 bits until it meets a
    /// shorter integer, which must hold it either signed or unsigned.
    #[inline]
    pub fn narrowed_for(self, kind: Kind) -> Self {
        let Some(bits) = kind.integer_bits().filter(|bits| *bits < 64) else { return self };
        let is_word = self.point().kind() == kind.value_kind() && self.point().dims() == 64;
        match is_word.then(|| self.point().expect_bits().to_number() as i64) {
            Some(word) if (-1 << (bits - 1)..1 << bits).contains(&word) => {
                Self::from_low_bits(word, bits)
            }
            _ => self,
        }
    }

    /// The set of these `bigint`s.
    ///
    /// # Safety
    /// If `lasting`, `bytes` outlives every use of the result.
    #[inline]
    pub(super) unsafe fn from_members(bytes: &[u8], lasting: bool) -> Result<Self> {
        // SAFETY: the reference is kept only if `lasting`.
        let members = array::set_of_bigints(unsafe { &*std::ptr::from_ref(bytes) })?;
        let members = if lasting { members } else { members.into_owned().into() };
        Ok(Self(Decoded::Set { members, is_of_text: false }))
    }

    /// Whether it is a set whose members are hashes of text.
    pub(super) fn is_set_of_text(&self) -> bool {
        matches!(self.0, Decoded::Set { is_of_text: true, .. })
    }

    /// # Safety
    /// If `lasting`, `body` outlives every use of the result.
    #[inline]
    pub(super) unsafe fn from_body(kind: Kind, body: &[u8], lasting: bool) -> Result<Self> {
        let (count, data) = split_count(kind, body)?;
        // SAFETY: the reference is kept only if `lasting`.
        let kept: &'static [u8] = unsafe { &*std::ptr::from_ref(data) };
        Ok(Self(match kind {
            Kind::Halfvec => return Ok(Self::from_halves(&bytemuck::pod_collect_to_vec(data))),
            // A short header leaves the coordinates unaligned.
            Kind::Lshvec | Kind::Vector => Decoded::Vector(match bytemuck::try_cast_slice(kept) {
                Ok(coords) if lasting => Cow::Borrowed(coords),
                Ok(coords) => coords.to_vec().into(),
                Err(_) => bytemuck::pod_collect_to_vec(data).into(),
            }),
            Kind::Bitstring
            | Kind::Bit
            | Kind::Bigint
            | Kind::Integer
            | Kind::Smallint
            | Kind::Bytea => {
                Decoded::Bits(if lasting { kept.into() } else { data.to_vec().into() }, count)
            }
            // SAFETY: the caller's promise.
            Kind::BigintArray => return unsafe { Self::from_members(data, lasting) },
            Kind::IntegerArray => {
                Decoded::Set { members: array::set_of_integers(data)?.into(), is_of_text: false }
            }
            Kind::TextArray => {
                Decoded::Set { members: array::set_of_texts(data)?.into(), is_of_text: true }
            }
            Kind::Sparsevec => Decoded::Sparse(bytemuck::pod_collect_to_vec(data), count as u32),
        }))
    }

    #[inline]
    pub fn point(&self) -> Point<'_> {
        match &self.0 {
            Decoded::Vector(coords) => Point::Vector(coords),
            Decoded::Bits(bytes, len) => Point::Bits(Bits { bytes, len: *len }),
            Decoded::Word(bytes, len) => Point::Bits(Bits::from_bytes(&bytes[..*len])),
            Decoded::Set { members, .. } => Point::Set(members),
            Decoded::Sparse(words, dims) => Point::Sparse(Sparse { words, dims: *dims }),
        }
    }

    /// The same value, free of its datum.
    pub fn into_owned(self) -> Self {
        Self(match self.0 {
            Decoded::Vector(coords) => Decoded::Vector(coords.into_owned().into()),
            Decoded::Bits(bytes, len) => Decoded::Bits(bytes.into_owned().into(), len),
            Decoded::Set { members, is_of_text } => {
                Decoded::Set { members: members.into_owned().into(), is_of_text }
            }
            owned @ (Decoded::Word(..) | Decoded::Sparse(..)) => owned,
        })
    }
}

/// The dimensions or bits of a stored value, and the bytes that hold them.
#[inline]
fn split_count(kind: Kind, body: &[u8]) -> Result<(usize, &[u8])> {
    let split_header = || body.split_first_chunk::<4>().unwrap_or_else(|| damaged());
    let (count, size, data) = match kind {
        Kind::Bigint | Kind::Integer | Kind::Smallint | Kind::Bytea => {
            check_bits(body.len() * 8)?;
            return Ok((body.len() * 8, body));
        }
        Kind::Bitstring | Kind::Bit => {
            let (header, data) = split_header();
            let len = u32::from_ne_bytes(*header) as usize;
            check_bits(len)?;
            (len, len.div_ceil(8), data)
        }
        Kind::Lshvec | Kind::Vector | Kind::Halfvec => {
            let (header, data) = split_header();
            let dims = usize::from(u16::from_ne_bytes([header[0], header[1]]));
            check_dims(dims)?;
            (dims, dims * if kind == Kind::Halfvec { 2 } else { 4 }, data)
        }
        Kind::IntegerArray | Kind::BigintArray | Kind::TextArray => {
            return Ok((1, array::elements(body)));
        }
        Kind::Sparsevec => {
            let (header, data) = body.split_first_chunk::<12>().unwrap_or_else(|| damaged());
            let [dims, non_zero, _] =
                bytemuck::cast::<_, [u32; 3]>(*header).map(|word| word as usize);
            Sparse::check_size(dims, non_zero)?;
            (dims, 8 * non_zero, data)
        }
    };
    if data.len() != size {
        damaged();
    }
    Ok((count, data))
}

/// An `lshvec` argument, or one of pgvector's `vector`. It derefs to its coordinates.
pub struct Lshvec(Value);

impl Lshvec {
    #[inline]
    pub fn point(&self) -> Point<'_> {
        self.0.point()
    }
}

impl Deref for Lshvec {
    type Target = [f32];

    #[inline]
    fn deref(&self) -> &[f32] {
        self.point().expect_vector()
    }
}

/// A `bitstring` argument, or one of `bit` or `bit varying`.
pub struct Bitstring(Value);

impl Bitstring {
    #[inline]
    pub fn point(&self) -> Point<'_> {
        self.0.point()
    }

    #[inline]
    pub fn bits(&self) -> Bits<'_> {
        self.point().expect_bits()
    }
}

// SAFETY: the function's SQL declaration gives the argument this type.
unsafe impl<'fcx> ArgAbi<'fcx> for Lshvec {
    #[inline]
    unsafe fn unbox_arg_unchecked(arg: Arg<'_, 'fcx>) -> Self {
        // SAFETY: as above, and an argument outlives the call.
        Self(unsafe { Value::from_datum(Kind::Lshvec, datum_of(arg)) })
    }
}

// SAFETY: the function's SQL declaration gives the argument this type.
unsafe impl<'fcx> ArgAbi<'fcx> for Bitstring {
    #[inline]
    unsafe fn unbox_arg_unchecked(arg: Arg<'_, 'fcx>) -> Self {
        // SAFETY: as above, and an argument outlives the call.
        Self(unsafe { Value::from_datum(Kind::Bitstring, datum_of(arg)) })
    }
}

// SAFETY: the kind comes from the argument's own type.
unsafe impl<'fcx> ArgAbi<'fcx> for Value {
    unsafe fn unbox_arg_unchecked(arg: Arg<'_, 'fcx>) -> Self {
        let kind = Kind::require(arg.raw_oid());
        // SAFETY: as above, and an argument outlives the call.
        unsafe { Self::from_datum(kind, datum_of(arg)) }
    }
}

impl_sql_translatable!(Lshvec, arg_only = "lshvec");
impl_sql_translatable!(Bitstring, arg_only = "bitstring");
impl_sql_translatable!(Value, arg_only = "anyelement");
