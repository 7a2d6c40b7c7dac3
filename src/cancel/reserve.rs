//! Memory that is held back, so that work can reach its next check after an allocation fails. It is
//! never written, so it takes address space and no RAM.
#![allow(unsafe_code)]

use crate::error::raise;
use lsh_core::Error;
use std::ffi::c_void;
use std::ptr::null_mut;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// More than most work allocates between two checks, other than with `try_reserve`. The most is a
/// copy of one bucket, which is under 4 MB and grows by doubling.
const USUAL_BYTES: usize = 8 << 20;

struct Reserve {
    /// From `malloc`, which may have room that the system has not. Null once it is given up.
    usual: *mut c_void,
    /// Mapped, since freeing large blocks changes how `malloc` behaves.
    extra: Option<Mapping>,
    /// The size that `extra` should have.
    extra_bytes: usize,
}

// SAFETY: any thread may free the memory.
unsafe impl Send for Reserve {}

static RESERVE: Mutex<Reserve> =
    Mutex::new(Reserve { usual: null_mut(), extra: None, extra_bytes: 0 });
/// Whether a part of the reserve is missing. A check reads this without the lock.
static SPENT: AtomicBool = AtomicBool::new(true);

fn lock() -> MutexGuard<'static, Reserve> {
    RESERVE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Frees the reserve. It allocates nothing, and any thread may call it.
pub(super) fn give_up() {
    let mut reserve = lock();
    SPENT.store(true, Relaxed);
    reserve.extra = None;
    // SAFETY: the block is null or from `malloc`, and is forgotten.
    unsafe { libc::free(std::mem::replace(&mut reserve.usual, null_mut())) };
}

/// Takes the reserve again, and says whether there was room.
#[cold]
pub(super) fn restore() -> bool {
    super::abort::stop_intercepting();
    let mut reserve = lock();
    if reserve.usual.is_null() {
        // SAFETY: any size may be asked for.
        reserve.usual = unsafe { libc::malloc(USUAL_BYTES) };
    }
    let wants_extra = reserve.extra_bytes > 0;
    if wants_extra && reserve.extra.is_none() {
        reserve.extra = Mapping::new(reserve.extra_bytes);
    }
    let whole = !reserve.usual.is_null() && reserve.extra.is_some() == wants_extra;
    SPENT.store(!whole, Relaxed);
    whole
}

/// Ends the statement if the reserve is spent, and cannot be had again.
#[inline]
pub fn check() {
    if SPENT.load(Relaxed) && !restore() {
        raise(Error::OutOfMemory, "");
    }
}

/// A larger reserve, for work that allocates more than usual between two checks.
pub struct Headroom {
    /// The size to go back to.
    before: usize,
}

impl Headroom {
    /// Ends the statement unless so many more `bytes` can be held back.
    pub fn keep(bytes: usize) -> Self {
        let headroom = Self { before: lock().extra_bytes };
        resize(headroom.before.saturating_add(bytes));
        check();
        headroom
    }
}

impl Drop for Headroom {
    fn drop(&mut self) {
        resize(self.before);
        restore();
    }
}

fn resize(bytes: usize) {
    let mut reserve = lock();
    (reserve.extra, reserve.extra_bytes) = (None, bytes);
    SPENT.store(true, Relaxed);
}

/// Whether so many threads can start. glibc exits the process if a new thread's first allocations
/// fail, and it maps 128 MB to make each thread's heap.
pub fn has_room_for_threads(threads: usize) -> bool {
    Mapping::new(threads.saturating_mul(136 << 20)).is_some()
}

/// Address space, which also counts against a strict limit on overcommitted memory.
struct Mapping(*mut c_void, usize);

impl Mapping {
    fn new(bytes: usize) -> Option<Self> {
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let flags = libc::MAP_PRIVATE | libc::MAP_ANON | libc::MAP_NORESERVE;
        // SAFETY: the system chooses a place that is not in use.
        let start = unsafe { libc::mmap(null_mut(), bytes, access, flags, -1, 0) };
        (start != libc::MAP_FAILED).then(|| Self(start, bytes))
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this owns the mapping, and nothing points into it.
        unsafe { libc::munmap(self.0, self.1) };
    }
}
