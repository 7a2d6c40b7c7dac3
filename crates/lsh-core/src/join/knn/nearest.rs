//! The nearest targets that each query has met.

use crate::Result;
use crate::join::{Host, TempFile, filled};
use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};
use std::cmp::Ordering;
use std::collections::BinaryHeap;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Neighbour {
    pub distance: f64,
    pub id: i64,
    /// Its bucket in the present chunk of targets, or [`Neighbour::NO_BUCKET`].
    pub bucket: u64,
}

impl Neighbour {
    pub const NO_BUCKET: u64 = u64::MAX;
    /// Fills the stored form of a list that has fewer than k. No distance is infinite.
    const ABSENT: Self = Self { distance: f64::INFINITY, id: 0, bucket: Self::NO_BUCKET };
}

impl Ord for Neighbour {
    fn cmp(&self, other: &Self) -> Ordering {
        self.distance.total_cmp(&other.distance).then(self.id.cmp(&other.id))
    }
}

impl PartialOrd for Neighbour {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Neighbour {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Neighbour {}

/// Up to k rows. A row that only ties with the furthest of k does not displace it.
#[derive(Clone)]
pub struct NearestRows {
    k: usize,
    rows: BinaryHeap<Neighbour>,
}

impl NearestRows {
    /// The distance that a row must be under to enter.
    #[inline]
    pub fn radius(&self) -> f64 {
        let furthest = self.rows.peek().filter(|_| self.rows.len() == self.k);
        furthest.map_or(f64::INFINITY, |row| row.distance)
    }

    #[inline]
    pub fn offer(&mut self, row: Neighbour) {
        if self.rows.len() < self.k {
            self.rows.reserve_exact(self.k - self.rows.len());
            self.rows.push(row);
        } else if let Some(mut furthest) = self.rows.peek_mut()
            && row.distance < furthest.distance
        {
            *furthest = row;
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Neighbour> {
        self.rows.iter()
    }

    pub fn into_sorted(self) -> Vec<Neighbour> {
        self.rows.into_sorted_vec()
    }
}

/// Every query's nearest rows, between two chunks of targets.
pub struct Waiting<'h> {
    host: &'h dyn Host,
    k: usize,
    file: Option<Box<dyn TempFile>>,
    /// The queries that have been written, which are the first so many.
    written: usize,
}

impl<'h> Waiting<'h> {
    pub fn new(k: usize, host: &'h dyn Host) -> Self {
        Self { host, k, file: None, written: 0 }
    }

    fn offset(&self, query: usize) -> u64 {
        (query * self.k * size_of::<Neighbour>()) as u64
    }

    /// Lists are read and written so many at a time.
    fn stride(&self) -> usize {
        2048usize.div_ceil(self.k)
    }

    /// The lists of `count` queries from `first` on, which are empty until they have been written.
    pub fn read(&mut self, first: usize, count: usize) -> Result<Vec<NearestRows>> {
        let mut lists = filled(NearestRows { k: self.k, rows: BinaryHeap::new() }, count)?;
        let stride = self.stride();
        for (lists, first) in lists.chunks_mut(stride).zip((first..self.written).step_by(stride)) {
            let (offset, mut rows) =
                (self.offset(first), vec![Neighbour::ABSENT; lists.len() * self.k]);
            let file = self.file.as_mut().expect("lists were written");
            file.read(offset, cast_slice_mut(&mut rows))?;
            for (list, rows) in lists.iter_mut().zip(rows.chunks_exact(self.k)) {
                rows.iter().filter(|row| row.distance.is_finite()).for_each(|row| list.offer(*row));
            }
        }
        Ok(lists)
    }

    pub fn write(&mut self, first: usize, lists: &[NearestRows]) -> Result<()> {
        let stride = self.stride();
        for (lists, first) in lists.chunks(stride).zip((first..).step_by(stride)) {
            let (offset, mut rows) =
                (self.offset(first), vec![Neighbour::ABSENT; lists.len() * self.k]);
            for (list, slots) in lists.iter().zip(rows.chunks_exact_mut(self.k)) {
                for (slot, row) in slots.iter_mut().zip(list.iter()) {
                    *slot = Neighbour { bucket: Neighbour::NO_BUCKET, ..*row };
                }
            }
            let file = match &mut self.file {
                Some(file) => file,
                empty => empty.insert(self.host.temp_file()?),
            };
            file.write(offset, cast_slice(&rows))?;
        }
        self.written = self.written.max(first + lists.len());
        Ok(())
    }
}
