//! Errors that name the index.

use super::{BLOCK, Buffers};
use crate::error::raise;
use crate::index::options::declared_dims;
use crate::index::tids::{pointer_from, tid_text};
use lsh_core::index::Tid;
use lsh_core::{Error, Result};
use pgrx::pg_sys;
use std::ffi::CStr;

impl Buffers {
    pub fn name(&self) -> String {
        // SAFETY: an open relation has a name.
        let name = unsafe { CStr::from_ptr((*(*self.relation).rd_rel).relname.data.as_ptr()) };
        name.to_string_lossy().into_owned()
    }

    /// The value, or an error that names the index.
    #[inline]
    pub fn or_raise<T>(&self, result: Result<T>) -> T {
        result.unwrap_or_else(|error| self.raise(error))
    }

    #[cold]
    fn raise(&self, error: Error) -> ! {
        let named = |what| format!("index \"{}\": {what}", self.name());
        match error {
            Error::Damaged(what) => raise(Error::Damaged(named(what)), "REINDEX it."),
            Error::Unsupported(what) => {
                raise(Error::Unsupported(named(what)), "Install a newer pg_lsh, or REINDEX it.")
            }
            Error::Data(ref what) if what.starts_with("expected ") && !self.declares_dims() => {
                let hint = format!(
                    "The column declares no dimensions, so the first row of index \"{}\" fixed \
                     them. To keep values of several sizes, make a partial index for each size. \
                     If no row of the old size is left, REINDEX.",
                    self.name()
                );
                raise(error, &hint)
            }
            other => raise(other, ""),
        }
    }

    fn declares_dims(&self) -> bool {
        // SAFETY: the index is open.
        unsafe { declared_dims(self.relation) }.is_some()
    }

    /// The TID of an entry's row, unless damage has made it one that no table has.
    #[inline]
    pub fn pointer(&self, tid: Tid) -> pg_sys::ItemPointerData {
        let offsets = 1..=(BLOCK / size_of::<pg_sys::ItemIdData>()) as u16;
        if !offsets.contains(&(tid as u16)) || (tid >> 16) as u32 == pg_sys::InvalidBlockNumber {
            self.no_such_row(tid);
        }
        pointer_from(tid)
    }

    #[cold]
    pub fn no_such_row(&self, tid: Tid) -> ! {
        self.raise(Error::Damaged(format!(
            "an entry names row {}, which cannot exist",
            tid_text(tid)
        )))
    }

    #[cold]
    pub fn no_entry_for(&self, tid: Tid) -> ! {
        self.raise(Error::Damaged(format!("row {} of the table has no entry", tid_text(tid))))
    }
}
