//! Takes one bucket through the estimator.

use super::{Counters, Sink};
use crate::Result;
use crate::index::directory::Located;
use crate::index::quantizer::{Candidate, Estimator, Picks};
use crate::index::storage::chain::Link;
use crate::index::storage::layout::Layout;
use crate::index::storage::reader::{LOOKAHEAD, Reader};
use crate::index::storage::record::DEAD;
use crate::index::storage::store::{Fault, PageNo, Step, Store};
use crate::math::cancel;
use crate::math::kernel::floats::sortable;
use crate::math::kernel::{Kernels, LANES};
use rustc_hash::FxHashSet;
use std::ops::Range;

/// Certain bounds on sketches rule out few rows in many dimensions. After so many buckets running
/// in which most rows survive, sketches are read in only one bucket of so many, until they help.
const FUTILE_BUCKETS: usize = 8;

pub struct Visitor<'a, S: Store> {
    store: &'a S,
    layout: &'a Layout,
    reader: Reader<'a, S>,
    estimator: Box<dyn Estimator + 'a>,
    pub counters: Counters,
    /// Buckets read to the end. They are skipped when the directory is reloaded.
    visited: FxHashSet<Link>,
    /// A bucket that had been replaced, if one was met.
    stale: Option<PageNo>,
    futile: usize,
    scores: Vec<[f32; LANES]>,
    survivors: Vec<u32>,
    /// The survivors that are read together, and the address of the first one's record.
    runs: Vec<(usize, Range<usize>)>,
    found: Vec<Candidate>,
}

impl<'a, S: Store> Visitor<'a, S> {
    pub fn new(store: &'a S, layout: &'a Layout, estimator: Box<dyn Estimator + 'a>) -> Self {
        let (counters, visited, survivors, runs, found) = Default::default();
        let (reader, scores) = (Reader::new(store), vec![[0.0; LANES]; layout.capacity / LANES]);
        Self {
            store,
            layout,
            reader,
            estimator,
            counters,
            visited,
            stale: None,
            futile: 0,
            scores,
            survivors,
            runs,
            found,
        }
    }

    /// Offers the bucket's rows that can be within radius. One that has been replaced is only
    /// noted, so that a long scan does all it can with a directory before it loads another.
    pub fn visit(&mut self, bucket: Link, sink: &mut dyn Sink) -> Result<()> {
        if self.visited.contains(&bucket) {
            return Ok(());
        }
        cancel::check();
        let read = self.read(bucket, sink);
        self.reader.close();
        match read {
            Err(Fault::Stale(page)) => self.stale = Some(page),
            other => {
                other?;
                self.visited.try_reserve(1)?;
                self.visited.insert(bucket);
            }
        }
        Ok(())
    }

    /// Says which bucket is likely to come after the next.
    pub fn expect(&self, bucket: Link) {
        self.store.prefetch(bucket.head, 0..LOOKAHEAD);
    }

    pub fn visit_all(&mut self, buckets: &[Located], sink: &mut dyn Sink) -> Result<()> {
        for (index, bucket) in buckets.iter().enumerate() {
            if let Some(next) = buckets.get(index + 1) {
                self.expect(next.link);
            }
            self.visit(bucket.link, sink)?;
        }
        Ok(())
    }

    /// Runs one pass over a directory. It fails if any bucket that it visited had been replaced.
    pub fn pass(&mut self, work: impl FnOnce(&mut Self) -> Step<()>) -> Step<()> {
        self.stale = None;
        work(self)?;
        self.stale.map_or(Ok(()), |page| Err(Fault::Stale(page)))
    }

    fn read(&mut self, bucket: Link, sink: &mut dyn Sink) -> Step<()> {
        self.reader.open(bucket, self.layout, 0)?;
        self.counters.buckets += 1;
        let header = self.reader.header;
        if !self.estimator.enter(&header, self.reader.origin(self.layout)?, sink.radius()) {
            return Ok(());
        }
        let count = self.reader.count();
        self.survivors.clear();
        let skip = self.futile > FUTILE_BUCKETS && !self.futile.is_multiple_of(FUTILE_BUCKETS);
        if skip || self.estimator.limit(sink.radius()).is_none() {
            self.futile += 1;
            self.survivors.extend(0..header.count);
            return self.rerank(sink);
        }
        let block_words = self.layout.blocks.size / 4;
        self.reader.blocks(self.layout, |first, blocks| {
            let scores = &mut self.scores[first..][..blocks.len() / block_words];
            self.estimator.sketch(first * LANES, blocks, scores);
        })?;
        self.counters.sketches += count as u64;

        // Until there is a radius every row survives. The most promising ones give it.
        let missing = sink.missing();
        if missing > 0 && missing < count / 2 {
            self.select_best(count, missing + missing / 2);
            self.rerank(sink)?;
            for row in self.survivors.drain(..) {
                self.scores.as_flattened_mut()[row as usize] = f32::INFINITY;
            }
        }
        let limit = self.estimator.limit(sink.radius()).unwrap_or(f32::INFINITY);
        Kernels::current().select(&self.scores.as_flattened()[..count], limit, &mut self.survivors);
        // A bit string has nothing but its sketch.
        let was_futile = !self.layout.widths.inline && self.survivors.len() > count * 2 / 3;
        self.futile = if was_futile { self.futile + 1 } else { 0 };
        self.rerank(sink)
    }

    fn select_best(&mut self, count: usize, best: usize) {
        let scores = self.scores.as_flattened();
        self.survivors.extend(0..count as u32);
        self.survivors.select_nth_unstable_by_key(best, |row| sortable(scores[*row as usize]));
        self.survivors.truncate(best);
        self.survivors.sort_unstable();
    }

    /// Rerank codes are scattered and cold, so they are asked for well before they are used.
    fn rerank(&mut self, sink: &mut dyn Sink) -> Step<()> {
        let (layout, radius, width) = (self.layout, sink.radius(), self.layout.widths.record);
        self.counters.codes += self.survivors.len() as u64;
        self.found.clear();
        self.runs.clear();
        let mut from = 0;
        while let Some(&first) = self.survivors.get(from) {
            let (address, run) = layout.record_run(first as usize, self.reader.count());
            let picked = self.survivors[from..].partition_point(|row| *row < first + run as u32);
            self.runs.push((address, from..from + picked));
            from += picked;
        }
        let mut ahead = self.runs.iter().peekable();
        for (address, picked) in &self.runs {
            while let Some((address, later)) = ahead
                .next_if(|(_, later)| later.start.saturating_sub(picked.end) * width < LOOKAHEAD)
            {
                let rows = &self.survivors[later.clone()];
                let span = (rows[rows.len() - 1] - rows[0] + 1) as usize;
                if 2 * rows.len() > span {
                    self.reader.prefetch(*address, span * width);
                    continue;
                }
                for row in rows {
                    self.reader.prefetch(address + (row - rows[0]) as usize * width, width);
                }
            }
            let rows = &self.survivors[picked.clone()];
            let (first, last) = (rows[0] as usize, rows[rows.len() - 1] as usize);
            let records = self.reader.bytes(*address, (last + 1 - first) * width)?;
            self.estimator.rerank(Picks { records, width, first, rows }, radius, &mut self.found);
        }
        self.reader.close();
        self.found.retain(|candidate| candidate.tid != DEAD);
        Ok(sink.accept(&self.found)?)
    }
}
