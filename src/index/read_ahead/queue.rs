//! Reads ahead on PostgreSQL 18 where a read stream could pin too few buffers.
//!
//! A stream's share of the buffers assumes that all of `max_connections` are in use. With small
//! `shared_buffers` that is a few pages, so its reads neither merge nor overlap. This takes a share
//! by the connections that exist, and starts the reads itself.

use pgrx::pg_sys::{self, BlockNumber, Buffer, ReadBuffersOperation, Relation};
use std::ffi::c_int;

/// A stream that may pin so many buffers is left to do the work.
const MOST_PINS: usize = 64;
/// If every connection reads ahead at once, they pin one buffer in so many.
const BUFFERS_PER_PIN: usize = 8;
const MOST_READS: usize = 16;
const LONGEST_READ: usize = 16;

/// One read of adjacent blocks.
struct Read {
    operation: ReadBuffersOperation,
    /// The pins that it holds, and then zeros.
    buffers: [Buffer; LONGEST_READ],
    must_wait: bool,
}

/// The buffers that [`load`] may pin, if they are more than a stream may.
///
/// # Safety
/// As for [`super::load`].
pub unsafe fn allowance(relation: Relation) -> Option<usize> {
    // SAFETY: the caller's promise. The rest only reads the server's state.
    unsafe {
        let of_stream = pg_sys::GetAdditionalPinLimit() as usize;
        let is_local = (*(*relation).rd_rel).relpersistence as u8 == pg_sys::RELPERSISTENCE_TEMP;
        if of_stream >= MOST_PINS || is_local || concurrency(relation) == 0 {
            return None;
        }
        let connections = pg_sys::CountDBBackends(pg_sys::InvalidOid).max(1) as usize;
        let pins = pg_sys::NBuffers as usize / BUFFERS_PER_PIN / connections;
        (pins > of_stream).then_some(pins.min(MOST_PINS))
    }
}

/// # Safety
/// As for [`super::load`], and `pins` is the relation's [`allowance`].
pub unsafe fn load(relation: Relation, mut blocks: &[BlockNumber], pins: usize) {
    // SAFETY: the caller's promise. A read that is under way writes to its `Read`, so they lie in
    // PostgreSQL's memory, which after an error outlasts the abort that ends them and their pins.
    // At most `MOST_READS` are under way, so none is reused before it is finished.
    unsafe {
        let reads = pg_sys::palloc(MOST_READS * size_of::<Read>()).cast::<Read>();
        let longest = (pg_sys::io_combine_limit as usize).min(LONGEST_READ).min(pins);
        let at_once = concurrency(relation).clamp(1, MOST_READS);
        let (mut started, mut finished, mut pinned) = (0, 0, 0);
        while !blocks.is_empty() || finished < started {
            let next = &blocks[..blocks.len().min(longest)];
            let run = next.chunk_by(|a, b| a + 1 == *b).next().unwrap_or_default();
            if run.is_empty() || started - finished == at_once || pinned + run.len() > pins {
                pinned -= finish(reads.add(finished % MOST_READS));
                finished += 1;
            } else {
                // Handing a read to a worker is slow, and pays only if something is done meanwhile.
                let is_last = run.len() == blocks.len() || at_once == 1;
                let taken = start(reads.add(started % MOST_READS), relation, run, is_last);
                (blocks, started, pinned) = (&blocks[taken..], started + 1, pinned + taken);
            }
        }
        pg_sys::pfree(reads.cast());
    }
}

/// The `effective_io_concurrency` of the relation's tablespace.
unsafe fn concurrency(relation: Relation) -> usize {
    // SAFETY: the caller passes an open relation, and holds no buffer's lock.
    unsafe { pg_sys::get_tablespace_io_concurrency((*relation).rd_locator.spcOid) as usize }
}

/// Starts to read the first blocks of `run`, and says how many.
unsafe fn start(read: *mut Read, relation: Relation, run: &[BlockNumber], is_last: bool) -> usize {
    // SAFETY: the caller passes an open relation, and a `Read` that is free and will not move.
    unsafe {
        let operation = ReadBuffersOperation {
            rel: relation,
            smgr: pg_sys::RelationGetSmgr(relation),
            persistence: (*(*relation).rd_rel).relpersistence,
            forknum: pg_sys::ForkNumber::MAIN_FORKNUM,
            ..Default::default()
        };
        read.write(Read { operation, buffers: [0; LONGEST_READ], must_wait: false });
        let flags = match is_last {
            true => pg_sys::READ_BUFFERS_SYNCHRONOUSLY,
            // Direct reads bypass the system's cache, which is what advice fills.
            false if pg_sys::io_direct_flags as u32 & pg_sys::IO_DIRECT_DATA != 0 => 0,
            false => pg_sys::READ_BUFFERS_ISSUE_ADVICE,
        };
        let (buffers, mut taken) = ((&raw mut (*read).buffers).cast(), run.len() as c_int);
        let operation = &raw mut (*read).operation;
        (*read).must_wait =
            pg_sys::StartReadBuffers(operation, buffers, run[0], &mut taken, flags as c_int);
        // It may have pinned blocks that it then left for another read.
        release(buffers.add(taken as usize), run.len() - taken as usize);
        taken as usize
    }
}

/// Waits for a read, releases its pins, and says how many they were.
unsafe fn finish(read: *mut Read) -> usize {
    // SAFETY: the caller passes a read that was started.
    unsafe {
        if (*read).must_wait {
            pg_sys::WaitReadBuffers(&raw mut (*read).operation);
        }
        release((&raw mut (*read).buffers).cast(), LONGEST_READ)
    }
}

/// Releases and zeroes those of `count` buffers that are not zero, and says how many they were.
unsafe fn release(buffers: *mut Buffer, count: usize) -> usize {
    // SAFETY: the caller passes so many buffers, each pinned or zero.
    unsafe {
        let pinned = (0..count).map(|at| buffers.add(at).replace(0)).filter(|buffer| *buffer != 0);
        pinned.inspect(|buffer| pg_sys::ReleaseBuffer(*buffer)).count()
    }
}
