//! Reads variable-length arguments that may be toasted.
#![allow(unsafe_code)]

use crate::types::plain_body;
use pgrx::pg_sys::{self, Datum};
use pgrx::varlena;

/// The bytes of a variable-length value, after its header.
///
/// # Safety
/// `datum` is a varlena. The result outlives neither it nor the current memory context.
#[inline]
pub unsafe fn body<'a>(datum: Datum) -> &'a [u8] {
    // SAFETY: the caller vouches for the datum.
    unsafe {
        plain_body(datum).unwrap_or_else(|| {
            varlena::varlena_to_byte_slice(pg_sys::pg_detoast_datum_packed(datum.cast_mut_ptr()))
        })
    }
}

/// The last value that a call site fetched from a TOAST table.
///
/// A query that asks one stored sketch about many rows would otherwise fetch it for each.
#[derive(Default)]
pub struct LastFetched {
    pointer: Vec<u8>,
    body: Vec<u8>,
}

impl LastFetched {
    /// As [`body`]. `check` sees each value that is fetched.
    ///
    /// # Safety
    /// As for [`body`].
    pub unsafe fn body(&mut self, datum: Datum, check: impl FnOnce(&[u8])) -> &[u8] {
        let value = datum.cast_mut_ptr::<pg_sys::varlena>();
        // SAFETY: the caller vouches for the datum, whose size is in its header.
        unsafe {
            let on_disk = pg_sys::vartag_external::VARTAG_ONDISK as u8;
            if !varlena::varatt_is_1b_e(value) || varlena::vartag_external(value) != on_disk {
                return body(datum);
            }
            let pointer = std::slice::from_raw_parts(value.cast(), varlena::varsize_any(value));
            if self.pointer != pointer {
                let fetched = body(datum);
                check(fetched);
                *self = Self::default();
                if self.body.try_reserve_exact(fetched.len()).is_err() {
                    return fetched;
                }
                self.body.extend(fetched);
                self.pointer.extend(pointer);
            }
        }
        &self.body
    }
}
