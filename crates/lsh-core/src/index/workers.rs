//! Spreads computation over threads, and keeps the caller able to cancel it.

use crate::math::cancel;
use crate::{Error, Result};
use rayon::prelude::*;
use std::time::{Duration, Instant};

/// How long the caller may be kept from its next check for a cancel.
const SPELL: Duration = Duration::from_millis(20);

/// Threads that compute, and never touch the store.
pub struct Workers {
    /// Without one, the caller's thread does the work.
    pool: Option<rayon::ThreadPool>,
}

impl Workers {
    /// The threads start here, and end when the workers are dropped.
    pub fn new(threads: usize) -> Result<Self> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.max(1)).build();
        let refused = |error| Error::Limit(format!("could not start the build's threads: {error}"));
        let pool = pool.map_err(refused)?;
        // From here on they allocate only while the caller waits for them.
        pool.broadcast(|_| ());
        Ok(Self { pool: Some(pool) })
    }

    /// The caller's thread does the work.
    pub fn alone() -> Self {
        Self { pool: None }
    }

    /// Maps runs of at most `longest` items, as even as keeps every thread busy.
    pub(super) fn map_runs<T: Sync, U: Send>(
        &self,
        items: &[T],
        longest: usize,
        work: impl Fn(&[T]) -> U + Sync,
    ) -> Vec<U> {
        let threads = self.pool.as_ref().map_or(1, rayon::ThreadPool::current_num_threads);
        let runs = items.len().div_ceil(longest).next_multiple_of(threads);
        self.map(items.chunks(items.len().div_ceil(runs.max(1)).max(1)).collect(), work)
    }

    /// Maps `items` in order, in spells that grow until they are as long as a wait may be.
    pub(super) fn map<T: Send, U: Send>(
        &self,
        items: Vec<T>,
        work: impl Fn(T) -> U + Sync,
    ) -> Vec<U> {
        let Some(pool) = &self.pool else {
            return items.into_iter().inspect(|_| cancel::check()).map(work).collect();
        };
        let mut results = Vec::with_capacity(items.len());
        let (mut items, mut size) = (items.into_iter(), 4 * pool.current_num_threads());
        while items.len() > 0 {
            cancel::check();
            let (spell, started): (Vec<T>, _) =
                (items.by_ref().take(size).collect(), Instant::now());
            pool.install(|| results.par_extend(spell.into_par_iter().map(&work)));
            size *= if started.elapsed() < SPELL { 4 } else { 1 };
        }
        results
    }
}
