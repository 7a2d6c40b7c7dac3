//! A uniform sample of the rows, and what it shows of their spread.

use super::sketch::{AxisSpread, unit_scale};
use super::{Join, filled, row_format::JoinRowFormat};
use crate::math::cancel;
use crate::math::random::Random;
use crate::{Point, Result, ValueKind};
use bitvec::vec::BitVec;

const MOST_ROWS: usize = 2048;
const FEWEST_ROWS: usize = 48;

pub struct JoinSample {
    pub format: JoinRowFormat,
    words: Vec<u64>,
    /// With two inputs, the position of the first row taken from the second.
    split: Option<usize>,
    /// One flag for each pair, in the order of `for_each_pair`: whether it is within the radius.
    /// Empty until `find_matches` has run.
    matches: BitVec<u64>,
}

impl JoinSample {
    /// The sample has about twice as many pairs as the join has rows, so that planning on it costs
    /// a small, fixed fraction of reading the rows.
    pub fn draw(join: &mut Join) -> Result<Self> {
        let (format, rows) = (join.rows.format, join.rows.len());
        let width = format.row_words();
        // Each sampled row is held with a sketch that may be as large as itself.
        let room = (join.spare_memory() / 4 / (8 * width + 64)).max(4);
        let wanted = (2 * rows.isqrt()).clamp(FEWEST_ROWS, MOST_ROWS).min(room);
        let mut random = Random::new(join.options.seed, "join sample");
        // One row from each of `count` equal stretches, so that none is taken twice.
        let mut pick = |first: usize, len: usize, count: usize| -> Vec<usize> {
            let count = count.min(len);
            let edge = |i: usize| first + i * len / count;
            (0..count).map(|i| edge(i) + random.below(edge(i + 1) - edge(i))).collect()
        };
        let (numbers, split) = match join.split {
            None => (pick(0, rows, wanted), None),
            Some(split) => {
                let left = pick(0, split, wanted / 2);
                let right = pick(split, rows - split, wanted - left.len());
                ([left.as_slice(), &right].concat(), Some(left.len()))
            }
        };
        let mut words = filled(0, numbers.len() * width)?;
        for (number, row) in numbers.iter().zip(words.chunks_exact_mut(width)) {
            join.rows.read(*number, row)?;
        }
        Ok(Self { format, words, split, matches: BitVec::new() })
    }

    pub fn len(&self) -> usize {
        self.words.len() / self.format.row_words()
    }

    pub fn row(&self, position: usize) -> &[u64] {
        &self.words[position * self.format.row_words()..][..self.format.row_words()]
    }

    pub fn points(&self) -> impl Iterator<Item = Point<'_>> {
        (0..self.len()).map(|position| self.format.point(self.row(position)))
    }

    pub fn pair_count(&self) -> usize {
        match self.split {
            Some(split) => split * (self.len() - split),
            None => self.len() * (self.len() - 1) / 2,
        }
    }

    /// Calls `visit` with the positions of each pair, and whether it is known to match.
    #[inline(always)]
    pub fn for_each_pair(&self, mut visit: impl FnMut(usize, usize, bool)) {
        // The planner runs this loop for each sketch that it tries, so it reads the raw words.
        let (flags, mut pair) = (self.matches.as_raw_slice(), 0);
        for b in self.split.unwrap_or(0)..self.len() {
            for a in 0..self.split.unwrap_or(b) {
                visit(a, b, flags.get(pair / 64).is_some_and(|w| w >> (pair % 64) & 1 == 1));
                pair += 1;
            }
        }
    }

    /// Checks every pair exactly.
    pub fn find_matches(&mut self, join: &mut Join) -> Result<()> {
        let mut matches = BitVec::repeat(false, self.pair_count());
        let (mut pair, mut outcome) = (0, Ok(()));
        self.for_each_pair(|a, b, _| {
            cancel::check();
            match join.rows.distance_within(self.row(a), self.row(b)) {
                Ok(distance) => matches.set(pair, distance.is_some()),
                Err(error) => outcome = Err(error),
            }
            pair += 1;
        });
        self.matches = matches;
        outcome
    }

    /// Flags each pair with a row that repeats an earlier one as if it matched, since clustering
    /// compares only one of a value's many copies. It follows `find_matches`.
    pub fn discount_copies(&mut self) {
        let mut seen = rustc_hash::FxHashSet::default();
        let is_copy: Vec<bool> = (0..self.len())
            .map(|at| !seen.insert(self.format.sketched_words(self.row(at))))
            .collect();
        if !is_copy.contains(&true) {
            return;
        }
        let mut flags = BitVec::with_capacity(self.pair_count());
        self.for_each_pair(|a, b, matches| flags.push(matches || is_copy[a] || is_copy[b]));
        self.matches = flags;
    }

    /// The spread of each coordinate. Empty except for vectors.
    pub fn axes(&self) -> Vec<AxisSpread> {
        let dims = match self.format.kind {
            ValueKind::Vector => self.format.dims,
            ValueKind::Bits | ValueKind::Set | ValueKind::Sparse => return Vec::new(),
        };
        let (low, high) = (f64::INFINITY, f64::NEG_INFINITY);
        let mut axes = vec![AxisSpread { mean: 0.0, variance: 0.0, low, high }; dims];
        for (seen, point) in self.points().enumerate() {
            let coords = point.expect_vector();
            let (scale, weight) = (unit_scale(self.format.metric, coords), 1.0 / (seen + 1) as f64);
            for (axis, x) in axes.iter_mut().zip(coords) {
                let x = f64::from(*x) * scale;
                let step = x - axis.mean;
                axis.mean += step * weight;
                axis.variance += (step * (x - axis.mean) - axis.variance) * weight;
                (axis.low, axis.high) = (axis.low.min(x), axis.high.max(x));
            }
        }
        for axis in &mut axes {
            let usual = 2.5 * axis.variance.sqrt();
            (axis.low, axis.high) =
                (axis.low.max(axis.mean - usual), axis.high.min(axis.mean + usual));
        }
        axes
    }
}
