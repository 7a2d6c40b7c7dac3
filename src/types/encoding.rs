//! Text as UTF-8, so that what is made of it is the same in every server encoding.
#![allow(unsafe_code)]

use pgrx::pg_sys::{self, pg_enc};
use std::ffi::CStr;

/// Calls `read` on text of the database in UTF-8. Under `SQL_ASCII` the bytes stay as they are, and
/// may not be valid.
#[inline]
pub fn with_utf8<T>(text: &[u8], read: impl FnOnce(&[u8]) -> T) -> T {
    let needs_converting = || {
        // SAFETY: a read of the backend's state.
        let encoding = unsafe { pg_sys::GetDatabaseEncoding() } as pg_enc::Type;
        ![pg_enc::PG_UTF8, pg_enc::PG_SQL_ASCII].contains(&encoding)
    };
    if text.is_ascii() || !needs_converting() {
        return read(text);
    }
    // SAFETY: the encodings differ and the text is not empty, so a new C string comes back. It is
    // freed after its last use.
    unsafe {
        let (start, len) = (text.as_ptr().cast(), text.len() as i32);
        let converted = pg_sys::pg_server_to_any(start, len, pg_enc::PG_UTF8 as i32);
        let result = read(CStr::from_ptr(converted).to_bytes());
        pg_sys::pfree(converted.cast());
        result
    }
}
