//! Gathers the entries of each sort key into runs, so that the sorter has few things to compare.

use super::Sort;
use crate::index::router::SortKey;

/// Longer runs would save little more.
const RUN_BYTES: usize = 4096;

#[derive(Default)]
pub struct Gatherer {
    /// The entries that wait, by sort key. It is empty if there are too many keys to gather by.
    runs: Vec<Vec<u8>>,
    run_bytes: usize,
}

impl Gatherer {
    /// For entries of `width` bytes, within `memory`.
    pub fn new(keys: usize, width: usize, memory: usize) -> Self {
        match (memory / keys).min(RUN_BYTES) / width {
            0 | 1 => Self::default(),
            entries => Self { runs: vec![Vec::new(); keys], run_bytes: entries * width },
        }
    }

    pub fn add(&mut self, key: SortKey, entry: &[u8], sort: &mut Sort) {
        let Some(run) = self.runs.get_mut(key[0] as usize) else { return sort(key, entry) };
        run.reserve_exact(self.run_bytes - run.len());
        run.extend_from_slice(entry);
        if run.len() == self.run_bytes {
            sort(key, run);
            run.clear();
        }
    }

    pub fn finish(self, sort: &mut Sort) {
        for (key, run) in (0..).zip(self.runs).filter(|(_, run)| !run.is_empty()) {
            sort([key, 0], &run);
        }
    }
}
