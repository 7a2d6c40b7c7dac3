//! Reads ahead through a read stream, which PostgreSQL has from version 17.

use pgrx::pg_sys::{self, BlockNumber, BufferAccessStrategy, Relation};
use std::ffi::{c_int, c_void};

/// # Safety
/// As for [`super::load`].
pub unsafe fn load(relation: Relation, strategy: BufferAccessStrategy, blocks: &[BlockNumber]) {
    // A stream otherwise starts with single reads, and these lists are too short for it to speed up.
    #[cfg(feature = "pg17")]
    let flags = pg_sys::READ_STREAM_FULL;
    #[cfg(feature = "pg18")]
    let flags = pg_sys::READ_STREAM_FULL | pg_sys::READ_STREAM_USE_BATCHING;
    let (mut blocks, fork) = (blocks.iter(), pg_sys::ForkNumber::MAIN_FORKNUM);
    // SAFETY: the caller's promise. After an error the abort releases the stream's pins.
    unsafe {
        let stream = pg_sys::read_stream_begin_relation(
            flags as c_int,
            strategy,
            relation,
            fork,
            Some(next),
            (&raw mut blocks).cast(),
            0,
        );
        loop {
            match pg_sys::read_stream_next_buffer(stream, std::ptr::null_mut()) {
                0 => break pg_sys::read_stream_end(stream),
                buffer => pg_sys::ReleaseBuffer(buffer),
            }
        }
    }
}

unsafe extern "C-unwind" fn next(
    _: *mut pg_sys::ReadStream,
    blocks: *mut c_void,
    _: *mut c_void,
) -> BlockNumber {
    // SAFETY: the stream was given this iterator, which outlives it.
    let blocks = unsafe { &mut *blocks.cast::<std::slice::Iter<BlockNumber>>() };
    blocks.next().copied().unwrap_or(pg_sys::InvalidBlockNumber)
}
