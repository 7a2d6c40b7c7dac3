//! Takes one bucket through the filter and the estimator.

use super::forecast::{FORESEEN, Forecast, Needs};
use super::{Counters, Sink};
use crate::Result;
use crate::index::directory::Located;
use crate::index::filter::Filter;
use crate::index::quantizer::{Candidate, Estimator, Picks};
use crate::index::storage::layout::Layout;
use crate::index::storage::link::Link;
use crate::index::storage::reader::{LOOKAHEAD, Reader};
use crate::index::storage::record::DEAD;
use crate::index::storage::store::{Fault, PageNo, Step, Store};
use crate::math::cancel;
use crate::math::kernel::floats::sortable;
use crate::math::kernel::{Kernels, LANES};
use rustc_hash::FxHashSet;
use std::array::from_fn;
use std::ops::Range;

/// Certain bounds on sketches rule out few rows in many dimensions. After so many buckets running
/// in which most rows survive, sketches are read in only one bucket of so many, until they help.
const FUTILE_BUCKETS: usize = 8;
/// Where at most one row in so many passes the filter, their rerank codes cost less than the sketches.
const SPARSE: usize = 16;
/// Steps of the lookahead to take before each stage of a bucket that has no loop to take them in.
const STEPS_BETWEEN: usize = 5;

/// What the filter made of a bucket.
#[derive(Debug, Clone, Copy, Default)]
pub struct Passed {
    pub rows: u64,
    /// The rows that it tested.
    pub tested: u64,
    pub some_failed: bool,
}

pub struct Visitor<'a, S: Store> {
    pub filter: Filter,
    /// The rows of the bucket that pass it, a mask to a block. It is empty if all do.
    masks: Vec<u16>,
    reader: Reader<'a, S>,
    estimator: Box<dyn Estimator + 'a>,
    pub counters: Counters,
    /// Buckets read to the end. They are skipped when the directory is reloaded.
    visited: FxHashSet<Link>,
    /// A bucket that had been replaced, if one was met.
    stale: Option<PageNo>,
    futile: usize,
    pub forecast: Forecast<'a, S>,
    scores: Vec<[f32; LANES]>,
    survivors: Vec<u32>,
    /// The survivors that are read together, and the address of the first one's record.
    runs: Vec<(usize, Range<usize>)>,
    found: Vec<Candidate>,
}

impl<'a, S: Store> Visitor<'a, S> {
    pub fn new(store: &'a S, estimator: Box<dyn Estimator + 'a>, filter: Filter) -> Self {
        let (counters, visited, survivors, runs, found, scores, masks) = Default::default();
        let reader = Reader::new(store);
        let sketches = estimator.reads_whole_sketches();
        let needs = Needs { filter_codes: !filter.is_empty(), origin: true, sketches };
        Self {
            filter,
            masks,
            reader,
            estimator,
            counters,
            visited,
            stale: None,
            futile: 0,
            forecast: Forecast::new(store, needs),
            scores,
            survivors,
            runs,
            found,
        }
    }

    /// Offers the bucket's rows that can be within the search radius. One that has been replaced is
    /// only noted, so that a long scan does all it can with a directory before it loads another.
    ///
    /// `coming` has the buckets that are likely to follow, up to [`FORESEEN`] of them.
    pub fn visit(
        &mut self,
        layout: &Layout,
        bucket: Link,
        coming: &[Link],
        sink: &mut dyn Sink,
    ) -> Result<Passed> {
        if self.visited.contains(&bucket) {
            return Ok(Passed { rows: 0, tested: 0, some_failed: !self.filter.is_empty() });
        }
        cancel::check();
        let is_loaded = self.forecast.reach(layout, bucket, coming);
        let read = self.read(layout, bucket, is_loaded, sink);
        self.reader.close();
        self.forecast.lookahead.finish();
        if let Err(Fault::Stale(page)) = read {
            self.stale = Some(page);
            return Ok(Passed::default());
        }
        let passed = read?;
        self.visited.try_reserve(1)?;
        self.visited.insert(bucket);
        Ok(passed)
    }

    pub fn visit_all(
        &mut self,
        layout: &Layout,
        buckets: &[Located],
        sink: &mut dyn Sink,
    ) -> Result<()> {
        let mut links = Vec::new();
        links.try_reserve(buckets.len())?;
        links.extend(
            buckets.iter().map(|bucket| bucket.link).filter(|link| !self.visited.contains(link)),
        );
        for (index, bucket) in links.iter().enumerate() {
            if let Some(room) = self.forecast.room_to_read(layout) {
                self.forecast.read_ahead(layout, links[index..].iter().copied().take(room));
            }
            let coming = &links[index + 1..links.len().min(index + 1 + FORESEEN)];
            self.visit(layout, *bucket, coming, sink)?;
        }
        Ok(())
    }

    /// Runs one pass over a directory. It fails if any bucket that it visited had been replaced.
    pub fn pass(&mut self, work: impl FnOnce(&mut Self) -> Step<()>) -> Step<()> {
        self.stale = None;
        work(self)?;
        self.stale.take().map_or(Ok(()), |page| Err(Fault::Stale(page)))
    }

    fn read(
        &mut self,
        layout: &Layout,
        bucket: Link,
        is_loaded: bool,
        sink: &mut dyn Sink,
    ) -> Step<Passed> {
        self.forecast.lookahead.take_steps(STEPS_BETWEEN);
        self.reader.open(bucket, layout, 0)?;
        self.counters.buckets += 1;
        let (header, count) = (self.reader.header, self.reader.count());
        let mut passing = count;
        if !self.filter.is_empty() {
            self.filter.test_bucket(&mut self.reader, layout, &mut self.masks)?;
            passing = self.masks.iter().map(|mask| mask.count_ones() as usize).sum();
        }
        if passing == count {
            self.masks.clear();
        }
        let filter_codes = !self.filter.is_empty();
        self.forecast.needs = Needs { filter_codes, origin: passing > 0, sketches: false };
        if !is_loaded && passing * SPARSE > count {
            let sketches = layout.blocks.span(0..count.div_ceil(LANES));
            self.reader.prefetch(sketches.start, sketches.len().min(LOOKAHEAD));
        }
        self.forecast.lookahead.take_steps(STEPS_BETWEEN);
        if passing > 0 && self.estimator.enter(&header, self.reader.origin(layout)?, sink.radius())
        {
            self.estimate(layout, passing, is_loaded, sink)?;
        }
        Ok(Passed { rows: passing as u64, tested: count as u64, some_failed: passing < count })
    }

    /// Offers those of so many `passing` rows that can be within the search radius.
    fn estimate(
        &mut self,
        layout: &Layout,
        passing: usize,
        is_loaded: bool,
        sink: &mut dyn Sink,
    ) -> Step<()> {
        let count = self.reader.count();
        // A bit string has nothing but its sketch.
        let has_codes = !layout.widths.inline;
        if has_codes && passing * SPARSE <= count {
            self.select_passing();
            return self.rerank(layout, sink);
        }
        let skip = self.futile > FUTILE_BUCKETS && !self.futile.is_multiple_of(FUTILE_BUCKETS);
        if skip || self.estimator.limit(sink.radius()).is_none() {
            self.futile += 1;
            self.select_passing();
            return self.rerank(layout, sink);
        }
        self.scores.resize(layout.capacity.div_ceil(LANES), [0.0; LANES]);
        self.forecast.needs.sketches = self.estimator.reads_whole_sketches();
        self.reader.blocks_loading(
            layout,
            if is_loaded { 0 } else { LOOKAHEAD },
            |first, blocks| {
                let scores = &mut self.scores[first..][..blocks.len() / (layout.blocks.size / 4)];
                self.estimator.sketch(first * LANES, blocks, scores, &mut self.forecast.lookahead);
            },
        )?;
        self.counters.sketches += count as u64;

        // Until there is a search radius every row survives. The most promising ones give it.
        let missing = sink.missing();
        if missing > 0 && missing < passing / 2 {
            self.select_best(missing + missing / 2);
            self.rerank(layout, sink)?;
            for row in &self.survivors {
                self.scores.as_flattened_mut()[*row as usize] = f32::INFINITY;
            }
        }
        self.select_within(self.estimator.limit(sink.radius()).unwrap_or(f32::INFINITY));
        if !self.masks.is_empty() {
            let masks = &self.masks;
            self.survivors
                .retain(|row| masks[*row as usize / LANES] >> (*row as usize % LANES) & 1 == 1);
        }
        let was_futile = has_codes && self.survivors.len() > passing * 2 / 3;
        self.futile = if was_futile { self.futile + 1 } else { 0 };
        self.rerank(layout, sink)
    }

    fn select_passing(&mut self) {
        self.survivors.clear();
        if self.masks.is_empty() {
            return self.survivors.extend(0..self.reader.header.count);
        }
        for (first, mut mask) in (0..).step_by(LANES).zip(self.masks.iter().copied()) {
            while mask != 0 {
                self.survivors.push(first + mask.trailing_zeros());
                mask &= mask - 1;
            }
        }
    }

    /// Takes no account of the filter.
    fn select_within(&mut self, limit: f32) {
        self.survivors.clear();
        let scores = &self.scores.as_flattened()[..self.reader.count()];
        Kernels::current().select(scores, limit, &mut self.survivors);
    }

    fn select_best(&mut self, best: usize) {
        let count = self.reader.count();
        if self.masks.is_empty() && best < LANES {
            // Each lane has a row within the worst of the lanes' least scores, and few others are.
            let least = |least: [f32; LANES], block: &[f32; LANES]| {
                from_fn(|lane| if block[lane] < least[lane] { block[lane] } else { least[lane] })
            };
            let lanes = self.scores[..count / LANES].iter().fold([f32::INFINITY; LANES], least);
            self.select_within(lanes.into_iter().fold(f32::NEG_INFINITY, f32::max));
        } else {
            self.select_passing();
        }
        let scores = self.scores.as_flattened();
        self.survivors.select_nth_unstable_by_key(best, |row| sortable(scores[*row as usize]));
        self.survivors.truncate(best);
        self.survivors.sort_unstable();
    }

    /// Rerank codes are scattered and cold, so they are asked for well before they are used.
    fn rerank(&mut self, layout: &Layout, sink: &mut dyn Sink) -> Step<()> {
        if self.survivors.is_empty() {
            return Ok(());
        }
        let (radius, width) = (sink.radius(), layout.widths.record);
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
        let records = self.survivors.iter().map(|row| *row as usize..*row as usize + 1);
        self.reader.read_ahead(records.map(|row| layout.records_span(row)));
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
