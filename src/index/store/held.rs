//! The guard of a page that is being read or changed.

use super::PAGE_HEADER;
use lsh_core::index::Page;
use pgrx::pg_sys::{self, Buffer};
use std::ops::Deref;
use std::thread::panicking;

// A search takes thousands of these, and pgrx's guard would double their cost. Given a pinned buffer
// and fewer than 200 locks held, neither can raise an error.
#[allow(clashing_extern_declarations)]
unsafe extern "C" {
    fn LockBuffer(buffer: Buffer, mode: std::ffi::c_int);
    fn UnlockReleaseBuffer(buffer: Buffer);
}

/// A pinned and locked buffer.
pub struct Held {
    pub(super) buffer: Buffer,
    pub(super) block: *mut u8,
    /// Whether the next commit starts the page anew.
    pub(super) fresh: bool,
}

impl Held {
    /// Waits for the buffer's lock.
    ///
    /// # Safety
    /// The caller hands over a pin on `buffer`.
    #[inline]
    pub(super) unsafe fn lock(buffer: Buffer, mode: u32) -> Self {
        // SAFETY: the buffer is pinned.
        unsafe {
            LockBuffer(buffer, mode as i32);
            Self { buffer, block: pg_sys::BufferGetPage(buffer).cast(), fresh: false }
        }
    }

    /// The page, to be started anew, if it can be locked at once and is free.
    ///
    /// # Safety
    /// The caller hands over a pin on `buffer`.
    pub(super) unsafe fn claim(buffer: Buffer) -> Option<Self> {
        // SAFETY: the buffer is pinned, and the pin is either released or owned by the guard.
        let held = unsafe {
            if !pg_sys::ConditionalLockBuffer(buffer) {
                pg_sys::ReleaseBuffer(buffer);
                return None;
            }
            Self { buffer, block: pg_sys::BufferGetPage(buffer).cast(), fresh: true }
        };
        held.is_free().then_some(held)
    }
}

impl Deref for Held {
    type Target = Page;

    #[inline]
    fn deref(&self) -> &Page {
        // SAFETY: the lock keeps others from writing, and any bytes make a `Page`.
        unsafe { &*self.block.add(PAGE_HEADER).cast() }
    }
}

impl Drop for Held {
    #[inline]
    fn drop(&mut self) {
        if !panicking() {
            // SAFETY: this guard owns the lock and the pin.
            unsafe { UnlockReleaseBuffer(self.buffer) };
        }
    }
}
