//! `lshball`: a centre and a radius, the right operand of every threshold operator.
//!
//! After the varlena header come a version byte, a [`CentreForm`] byte, two zeros, the `f64`
//! radius, and the body of an `lshvec` or a `bitstring`, or a set's members.
#![allow(unsafe_code)]

use super::raw::datum_of;
use super::varlena::{damaged, halves, with_body};
use super::{Kind, Value, Varlena};
use crate::error::{OrRaise, fail};
use lsh_core::{Point, ValueKind};
use pgrx::callconv::{Arg, ArgAbi};
use pgrx::pg_sys::Datum;
use pgrx::{PgSqlErrorCode as Code, impl_sql_translatable, pg_extern};

pub(super) const VERSION: u8 = 1;

/// What the centre is. The numbers are stored.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum CentreForm {
    Vector = 0,
    Bits = 1,
    /// Untyped text such as `101`, held as bits, which beside an integer is a decimal number.
    BitsOrInteger = 2,
    /// Untyped text such as `123`, held as 64 bits, which suits only an integer.
    Integer = 3,
    Set = 4,
    /// The members are hashes of text.
    TextSet = 5,
}

impl CentreForm {
    pub(super) fn of(centre: &Value) -> Self {
        match centre.point().kind() {
            ValueKind::Vector => Self::Vector,
            ValueKind::Bits => Self::Bits,
            ValueKind::Set if centre.is_set_of_text() => Self::TextSet,
            ValueKind::Set => Self::Set,
            ValueKind::Sparse => fail(
                Code::ERRCODE_FEATURE_NOT_SUPPORTED,
                "a sparse vector cannot be the centre of a ball",
                "Compare its distance with the radius.",
            ),
        }
    }

    #[inline]
    fn kind(self) -> ValueKind {
        match self {
            Self::Vector => ValueKind::Vector,
            Self::Bits | Self::BitsOrInteger | Self::Integer => ValueKind::Bits,
            Self::Set | Self::TextSet => ValueKind::Set,
        }
    }

    /// The form that a stored or received header names.
    pub(super) fn from_header(header: [u8; 4]) -> Option<Self> {
        let all = [
            Self::Vector,
            Self::Bits,
            Self::BitsOrInteger,
            Self::Integer,
            Self::Set,
            Self::TextSet,
        ];
        all.into_iter().find(|form| form.header() == header)
    }

    pub(super) fn header(self) -> [u8; 4] {
        [VERSION, self as u8, 0, 0]
    }
}

pub struct Ball {
    pub(super) form: CentreForm,
    centre: Value,
    radius: f64,
}

impl Ball {
    /// # Safety
    /// `datum` is a non-null `lshball`, and outlives every use of the result.
    #[inline]
    pub unsafe fn from_datum(datum: Datum) -> Self {
        let read = |body: &[u8], lasting| {
            let Some((header, body)) = body.split_first_chunk() else { damaged() };
            let Some((radius, body)) = body.split_first_chunk() else { damaged() };
            let Some(form) = CentreForm::from_header(*header) else {
                let hint = "Install a newer pg_lsh.";
                fail(Code::ERRCODE_FEATURE_NOT_SUPPORTED, "unknown lshball format", hint)
            };
            // SAFETY: the caller keeps the datum alive.
            let centre = unsafe {
                match form.kind() {
                    ValueKind::Vector => Value::from_body(Kind::Lshvec, body, lasting),
                    ValueKind::Bits => Value::from_body(Kind::Bitstring, body, lasting),
                    ValueKind::Set => Value::from_members(body, lasting),
                    ValueKind::Sparse => unreachable!("no form is of this kind"),
                }
            };
            Self { form, centre: centre.or_raise(), radius: f64::from_ne_bytes(*radius) }
        };
        // SAFETY: an `lshball` is a varlena.
        unsafe { with_body(datum, read) }
    }

    /// The ball as it reads beside a column of this kind; one that cannot ends the statement.
    ///
    /// Call it before [`Ball::centre`]: `lsh_ball('101', r)` suits both `bigint` and `bitstring`,
    /// and beside a `halfvec` the centre is rounded to one.
    #[inline]
    pub fn for_kind(self, kind: Kind) -> Self {
        if self.form.kind() != kind.value_kind() {
            mismatch(self.form, kind);
        }
        let is_integer = kind.integer_bits().is_some();
        match self.form {
            CentreForm::Vector if kind == Kind::Halfvec => {
                Self { centre: Value::from_halves(&halves(self.centre().expect_vector())), ..self }
            }
            CentreForm::BitsOrInteger if is_integer => {
                let digits = self.centre().expect_bits().as_bitslice().iter().by_vals();
                let number =
                    digits.fold(0_i64, |n, digit| n.wrapping_mul(10).wrapping_add(digit.into()));
                let centre = Value::from_bigint(number).narrowed_for(kind);
                Self { form: CentreForm::Integer, centre, ..self }
            }
            CentreForm::Bits | CentreForm::Integer if is_integer => {
                Self { centre: self.centre.narrowed_for(kind), ..self }
            }
            CentreForm::Integer => mismatch(self.form, kind),
            CentreForm::Set if kind == Kind::TextArray => mismatch(self.form, kind),
            CentreForm::TextSet if kind != Kind::TextArray => mismatch(self.form, kind),
            CentreForm::Set
            | CentreForm::TextSet
            | CentreForm::Vector
            | CentreForm::Bits
            | CentreForm::BitsOrInteger => self,
        }
    }

    /// Never NaN. It may be negative or infinite.
    #[inline]
    pub fn radius(&self) -> f64 {
        self.radius
    }

    /// Whether a value this far from the centre is inside.
    ///
    /// An infinite ball holds every value, even one at a NaN distance. That lets an index serve
    /// `v <=> q <= r` when r turns out to be NaN, which in SQL is true of every row.
    #[inline]
    pub fn holds(&self, distance: f64) -> bool {
        distance <= self.radius || self.radius == f64::INFINITY
    }

    #[inline]
    pub fn centre(&self) -> Point<'_> {
        self.centre.point()
    }
}

#[cold]
fn mismatch(form: CentreForm, kind: Kind) -> ! {
    let (found, hint) = match form {
        CentreForm::Vector | CentreForm::Bits | CentreForm::BitsOrInteger => {
            (form.kind().singular(), "")
        }
        CentreForm::Integer => {
            ("a decimal number", "Read hex with bitstring_from_hex(), or cast a number to bigint.")
        }
        CentreForm::Set => ("a set of integers", ""),
        CentreForm::TextSet => ("a set of text", ""),
    };
    let cast = "Cast the centre to the type of the column.";
    let (expected, hint) = match kind.value_kind() {
        ValueKind::Set if kind == Kind::TextArray => ("a set of text", cast),
        ValueKind::Set => ("a set of integers", cast),
        other @ (ValueKind::Vector | ValueKind::Bits | ValueKind::Sparse) => {
            (other.singular(), hint)
        }
    };
    let message = format!("expected {expected} as the ball's centre, not {found}");
    fail(Code::ERRCODE_DATATYPE_MISMATCH, message, hint)
}

// SAFETY: the function's SQL declaration gives the argument this type.
unsafe impl<'fcx> ArgAbi<'fcx> for Ball {
    #[inline]
    unsafe fn unbox_arg_unchecked(arg: Arg<'_, 'fcx>) -> Self {
        // SAFETY: as above, and an argument outlives the call.
        unsafe { Self::from_datum(datum_of(arg)) }
    }
}

impl_sql_translatable!(Ball, arg_only = "lshball");

pub(super) fn build(form: CentreForm, centre: Point, radius: f64) -> Varlena {
    if radius.is_nan() {
        fail(Code::ERRCODE_INVALID_PARAMETER_VALUE, "the radius cannot be NaN", "");
    }
    let (header, radius) = (form.header(), radius.to_ne_bytes());
    let (count, data): ([u8; 4], &[u8]) = match centre {
        Point::Vector(coords) => {
            (bytemuck::cast([coords.len() as u16, 0]), bytemuck::cast_slice(coords))
        }
        Point::Bits(bits) => ((bits.len as u32).to_ne_bytes(), bits.bytes),
        Point::Set(members) => {
            return Varlena::from_parts(&[&header, &radius, bytemuck::cast_slice(members)]);
        }
        Point::Sparse(_) => unreachable!("no form is of this kind"),
    };
    Varlena::from_parts(&[&header, &radius, &count, data])
}

#[pg_extern]
fn lsh_ball(centre: Value, radius: f64) -> Varlena {
    build(CentreForm::of(&centre), centre.point(), radius)
}

/// A ball that holds every value whose distance SQL finds `<= radius`, where NaN is the greatest.
#[pg_extern]
fn lsh_bounding_ball(centre: Value, radius: f64) -> Varlena {
    lsh_ball(centre, if radius.is_nan() { f64::INFINITY } else { radius })
}
