//! The server as the host of a join: its settings, temporary files and progress.
#![allow(unsafe_code)]

use crate::error::fail;
use lsh_core::Result;
use lsh_core::join::{Host, JoinProgress, MIN_MEMORY, TempFile};
use lsh_core::math::cancel;
use pgrx::{GucContext, GucFlags, GucRegistry, GucSetting, PgSqlErrorCode as Code, pg_sys};
use std::cell::Cell;
use std::fmt::Arguments;
use std::time::{Duration, Instant};

static MEMORY_KB: GucSetting<i32> = GucSetting::<i32>::new(256 << 10);
static PROGRESS_MS: GucSetting<i32> = GucSetting::<i32>::new(10_000);

/// The most bytes in one read or write, so that a large one can be cancelled.
const TRANSFER: usize = 1 << 20;

/// Defines the settings of joins.
pub fn register() {
    GucRegistry::define_int_guc(
        c"lsh.join_memory",
        c"Memory that one similarity join may hold.",
        c"Beyond it the join uses temporary files. Its result is held in work_mem.",
        &MEMORY_KB,
        (MIN_MEMORY >> 10) as i32,
        i32::MAX,
        GucContext::Userset,
        GucFlags::UNIT_KB,
    );
    GucRegistry::define_int_guc(
        c"lsh.join_progress",
        c"Time between the notices of a similarity join's progress.",
        c"0 turns them off.",
        &PROGRESS_MS,
        0,
        i32::MAX,
        GucContext::Userset,
        GucFlags::UNIT_MS,
    );
}

/// `lsh.join_memory`, in bytes.
pub fn memory() -> usize {
    (MEMORY_KB.get() as usize) << 10
}

pub struct Server {
    function: &'static str,
    last_notice: Cell<Instant>,
}

impl Server {
    pub fn new(function: &'static str) -> Self {
        Self { function, last_notice: Cell::new(Instant::now()) }
    }
}

impl Host for Server {
    fn temp_file(&self) -> Result<Box<dyn TempFile>> {
        // SAFETY: a transaction is open. The file belongs to the current resource owner, which
        // outlasts the call, and counts against temp_file_limit.
        unsafe {
            pg_sys::PrepareTempTablespaces();
            Ok(Box::new(File(pg_sys::OpenTemporaryFile(false))))
        }
    }

    fn report(&self, progress: JoinProgress) {
        cancel::check();
        let every = Duration::from_millis(PROGRESS_MS.get() as u64);
        if every.is_zero() || self.last_notice.get().elapsed() < every {
            return;
        }
        self.last_notice.set(Instant::now());
        let step = match progress {
            JoinProgress::Reading(rows) => format!("reading, {rows} rows so far"),
            JoinProgress::Sketching(fraction) => {
                format!("sketching, {:.0}% done", (100.0 * fraction).floor())
            }
            JoinProgress::Joining(fraction) => {
                format!("joining, {:.0}% done", (100.0 * fraction).floor())
            }
        };
        pgrx::notice!("{}: {step}", self.function);
    }

    fn explain(&self, plan: Arguments) {
        pgrx::debug1!("{}: {plan}", self.function);
    }
}

/// Read and written in place: a `BufFile` would fetch a whole page for each row.
struct File(pg_sys::File);

impl TempFile for File {
    fn write(&mut self, offset: u64, bytes: &[u8]) -> Result<()> {
        transfer("write to", bytes.len(), |done, len| {
            let (from, offset) = (bytes[done..].as_ptr().cast_mut().cast(), offset + done as u64);
            // SAFETY: the file is open, and `len` bytes follow `from`. They are only read.
            unsafe {
                pg_sys::FileWrite(self.0, from, len as _, offset as _, pg_sys::PG_WAIT_EXTENSION)
                    as _
            }
        })
    }

    fn read(&mut self, offset: u64, bytes: &mut [u8]) -> Result<()> {
        transfer("read from", bytes.len(), |done, len| {
            let (to, offset) = (bytes[done..].as_mut_ptr().cast(), offset + done as u64);
            // SAFETY: the file is open, and there is room for `len` bytes at `to`.
            unsafe {
                pg_sys::FileRead(self.0, to, len as _, offset as _, pg_sys::PG_WAIT_EXTENSION) as _
            }
        })
    }
}

/// Calls `step` with the bytes done and the bytes to try next, until `len` are done.
fn transfer(verb: &str, len: usize, mut step: impl FnMut(usize, usize) -> i64) -> Result<()> {
    let mut done = 0;
    while done < len {
        cancel::check();
        match step(done, TRANSFER.min(len - done)) {
            moved @ 1.. => done += moved as usize,
            _ => {
                let cause = std::io::Error::last_os_error();
                let full = cause.kind() == std::io::ErrorKind::StorageFull;
                let code = if full { Code::ERRCODE_DISK_FULL } else { Code::ERRCODE_IO_ERROR };
                fail(code, format!("could not {verb} a join's temporary file: {cause}"), "");
            }
        }
    }
    Ok(())
}

impl Drop for File {
    fn drop(&mut self) {
        // After an error the resource owner closes the file, and a second error here would abort.
        if !std::thread::panicking() {
            // SAFETY: the file is open, and is not used again.
            unsafe { pg_sys::FileClose(self.0) };
        }
    }
}
