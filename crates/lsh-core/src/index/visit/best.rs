//! Keeps the candidates for the k nearest rows.

use super::{Sink, check_held};
use crate::Result;
use crate::index::quantizer::Candidate;
use crate::index::query::Query;
use crate::index::storage::record::Tid;
use crate::math::kernel::floats::sortable;
use rustc_hash::FxHashSet;
use std::collections::BinaryHeap;

pub struct Best<'q> {
    query: &'q Query,
    wanted: usize,
    /// How many of the wanted rows do not count towards recall.
    spare: usize,
    radius: f32,
    /// Rows that are surely nearer than this distance are not wanted.
    floor: f64,
    /// The `wanted` least upper bounds, each as sortable bits and as its own.
    uppers: BinaryHeap<(u32, u32)>,
    /// A row may come twice: from two tables, or from both sides of a split.
    seen: FxHashSet<Tid>,
    gains: usize,
    pub candidates: Vec<Candidate>,
}

impl<'q> Best<'q> {
    /// Rows beyond `cap` are not wanted at all.
    pub fn new(query: &'q Query, wanted: usize, cap: f32) -> Self {
        let room = wanted.min(256) * 4;
        let seen = FxHashSet::with_capacity_and_hasher(room, Default::default());
        let (uppers, candidates) = (BinaryHeap::new(), Vec::with_capacity(room));
        Self {
            query,
            wanted,
            spare: 0,
            radius: cap,
            floor: f64::NEG_INFINITY,
            uppers,
            seen,
            gains: 0,
            candidates,
        }
    }

    /// Keeps so many more rows, without probing for them. Call it before any are offered.
    pub fn keep_spare(&mut self, rows: usize) {
        (self.wanted, self.spare) = (self.wanted.saturating_add(rows), rows);
    }

    pub fn pass_over(&mut self, row: Option<Tid>) {
        self.seen.extend(row);
    }

    /// The upper bounds must be certain.
    pub fn pass_over_nearer_than(&mut self, distance: f64) {
        self.floor = distance;
    }

    /// The candidates that are still within radius.
    pub fn finish(mut self) -> Vec<Candidate> {
        self.candidates.retain(|candidate| candidate.lower <= self.radius);
        self.candidates
    }
}

impl Sink for Best<'_> {
    fn radius(&self) -> f32 {
        self.radius
    }

    fn wanted(&self) -> Option<usize> {
        Some(self.wanted - self.spare)
    }

    fn missing(&self) -> usize {
        self.wanted - self.uppers.len()
    }

    fn gains(&self) -> usize {
        self.gains
    }

    fn accept(&mut self, found: &[Candidate]) -> Result<()> {
        if found.is_empty() {
            return Ok(());
        }
        check_held(self.candidates.len())?;
        self.seen.try_reserve(found.len())?;
        self.candidates.try_reserve(found.len())?;
        self.uppers.try_reserve(found.len())?;
        for candidate in found {
            let passed =
                self.floor.is_finite() && self.query.distance_at(candidate.upper) < self.floor;
            if passed || !self.seen.insert(candidate.tid) {
                continue;
            }
            self.candidates.push(*candidate);
            let upper = (sortable(candidate.upper), candidate.upper.to_bits());
            if self.uppers.len() < self.wanted {
                self.uppers.push(upper);
                self.gains += 1;
            } else if let Some(mut worst) = self.uppers.peek_mut().filter(|worst| upper < **worst) {
                *worst = upper;
                self.gains += 1;
            }
        }
        if let Some((_, worst)) = self.uppers.peek().filter(|_| self.missing() == 0) {
            // Wide enough that the rows behind those bounds can be returned once they are checked.
            let radius = self.query.ceiling(self.query.distance_at(f32::from_bits(*worst)));
            self.radius = self.radius.min(radius);
        }
        Ok(())
    }
}
