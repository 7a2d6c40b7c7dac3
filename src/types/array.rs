//! Reads arrays as sets, and builds arrays of integers.
//!
//! An array's elements that are not NULL lie one after another, whatever its shape. So a set, which
//! ignores NULLs, needs only to know where they start.

use super::Varlena;
use super::encoding::with_utf8;
use super::varlena::damaged;
use bytemuck::Pod;
use lsh_core::Result;
use lsh_core::math::cancel;
use lsh_core::value::set;
use pgrx::pg_sys::{self, ArrayType, Oid, VARHDRSZ};
use std::borrow::Cow;

/// The bytes of the elements, from those that follow an array's varlena header.
pub(super) fn elements(body: &[u8]) -> &[u8] {
    let Some(header) = body.first_chunk::<8>() else { damaged() };
    let [dimensions, offset] = bytemuck::cast::<_, [u32; 2]>(*header).map(|word| word as usize);
    // Only an array with a bitmap of NULLs stores the offset.
    let without_bitmap = (size_of::<ArrayType>() + 2 * size_of::<i32>() * dimensions)
        .next_multiple_of(pg_sys::MAXIMUM_ALIGNOF as usize);
    body.get(offset.max(without_bitmap) - VARHDRSZ..).unwrap_or_else(|| damaged())
}

/// The set of some `bigint`s. It borrows them if they are aligned and already in order.
#[inline]
pub(super) fn set_of_bigints(elements: &[u8]) -> Result<Cow<'_, [i64]>> {
    set::check_size(elements.len() / size_of::<i64>())?;
    Ok(match bytemuck::try_cast_slice(elements) {
        Ok(members) if set::is_set(members) => Cow::Borrowed(members),
        _ => set::to_set(bytemuck::pod_collect_to_vec(elements)).into(),
    })
}

pub(super) fn set_of_integers(elements: &[u8]) -> Result<Vec<i64>> {
    let integers = elements.as_chunks().0;
    set::check_size(integers.len())?;
    Ok(set::to_set(integers.iter().map(|bytes| i32::from_ne_bytes(*bytes).into()).collect()))
}

pub(super) fn set_of_texts(mut elements: &[u8]) -> Result<Vec<i64>> {
    let mut members = Vec::new();
    // Within an array, a text has a four-byte header, and starts at a multiple of four bytes.
    while let Some(header) = elements.first_chunk() {
        cancel::check();
        let header = u32::from_ne_bytes(*header) as usize;
        let size = if cfg!(target_endian = "big") { header & 0x3fff_ffff } else { header >> 2 };
        let text = elements.get(VARHDRSZ..size).unwrap_or_else(|| damaged());
        set::check_size(members.len() + 1)?;
        members.push(with_utf8(text, set::member_of));
        elements = elements.get(size.next_multiple_of(4)..).unwrap_or_default();
    }
    Ok(set::to_set(members))
}

/// An array of one dimension. `items` is not empty, and has the layout of the type `element`.
pub fn array_of<T: Pod>(element: Oid, items: &[T]) -> Varlena {
    let (dimensions, no_nulls, first_subscript) = (1, 0, 1);
    let header = [dimensions, no_nulls, element.to_u32(), items.len() as u32, first_subscript];
    Varlena::from_parts(&[bytemuck::cast_slice(&header), bytemuck::cast_slice(items)])
}
