//! What a join needs from the program that runs it.

use crate::Result;
use std::fmt::Arguments;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum JoinProgress {
    /// Rows read so far.
    Reading(usize),
    /// The fraction of rows sketched.
    Sketching(f64),
    /// The fraction of the tables' work that is done.
    Joining(f64),
}

/// A file that vanishes when dropped. Only bytes that were written are read.
pub trait TempFile {
    fn write(&mut self, offset: u64, bytes: &[u8]) -> Result<()>;
    fn read(&mut self, offset: u64, bytes: &mut [u8]) -> Result<()>;
}

pub trait Host {
    fn temp_file(&self) -> Result<Box<dyn TempFile>>;

    /// Called many times a second. The host may end the join here by unwinding.
    fn report(&self, progress: JoinProgress);

    /// Told once, in words, how the join will be run.
    fn explain(&self, plan: Arguments);
}

/// The stretch of the whole join that one step of it stands for.
#[derive(Clone, Copy)]
pub(super) struct Span<'h> {
    host: &'h dyn Host,
    start: f64,
    width: f64,
}

impl<'h> Span<'h> {
    pub fn whole(host: &'h dyn Host) -> Self {
        Self { host, start: 0.0, width: 1.0 }
    }

    /// The stretch of `len` units after `done`, out of `total`.
    pub fn part(self, done: usize, len: usize, total: usize) -> Self {
        let unit = self.width / total.max(1) as f64;
        Self { start: self.start + unit * done as f64, width: unit * len as f64, ..self }
    }

    pub fn report(self, fraction: f64) {
        self.host.report(JoinProgress::Joining(self.start + self.width * fraction));
    }
}
