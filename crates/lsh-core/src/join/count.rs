//! Estimates the size of a self-join from two samples of its pairs.
//!
//! Pairs whose sketches pass the filter hold nearly every match, but may be very rare. They are
//! sampled by collision: each row gets a random label, rows of one label are grouped by a short
//! key, and each match met is weighted by one over its chance of being met (the Horvitz–Thompson
//! estimate). The other pairs are sampled uniformly.

use super::bucket::{Record, Visitor};
use super::plan::{Goal, Plan};
use super::tables::{GROUPS, Keys, Labels, Layout, Tables};
use super::{Join, chance::Collisions, filter::hamming, host::Span, pairs::Turn};
use super::{partition::Partitioner, rows::Rows, sample::Sample};
use crate::{Result, random::Random};

/// Where matches are common, labels are added until one pass meets about this many.
const ENOUGH_MATCHES: f64 = 4000.0;
/// The normal quantile of the interval. It is that of 98%, and the interval is given as 95%: the
/// variance is itself estimated, and the passes stop when it looks small.
const Z: f64 = 2.33;
/// Passes stop when the interval is this narrow, as a share of the estimate on either side.
const NARROW: f64 = 0.1;
/// Short of that, they stop after this many modelled nanoseconds...
const PATIENCE: f64 = 5e7;
/// ...unless there may be this many pairs, and the interval is wider than `WIDE`.
const MANY_PAIRS: f64 = 10_000.0;
const WIDE: f64 = 0.2;
const MOST_PASSES: usize = 32;

/// A number of pairs, and its 95% confidence interval.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Estimate {
    pub estimate: f64,
    pub low: f64,
    pub high: f64,
}

impl Estimate {
    fn exact(pairs: f64) -> Self {
        Self { estimate: pairs, low: pairs, high: pairs }
    }
}

impl Join<'_> {
    /// Estimates how many pairs of rows with different ids are within the radius.
    pub fn count(mut self) -> Result<Estimate> {
        let all_pairs = self.all_pairs();
        if all_pairs < 1.0 {
            return Ok(Estimate::exact(0.0));
        }
        let mut sample = Sample::draw(&mut self)?;
        sample.find_matches(&self);
        let memory = self.spare_memory();
        let plan = Plan::choose(&self, &sample, Goal::Count, memory)?;
        let (matches, rejected) = sampled_matches(&sample, &plan);
        if sample.len() == self.rows.len() {
            return Ok(Estimate::exact(matches));
        }
        let scale = all_pairs / sample.pair_count() as f64;
        drop(sample);
        // A few sampled matches may be luck, so they do not thin the passes.
        let thinning = ((matches - 4.0) * scale / GROUPS as f64 / ENOUGH_MATCHES).max(1.0);
        let labels = GROUPS * thinning as usize;

        let mut partitioner = Partitioner::new(&mut self, &plan, memory)?;
        let mut tally =
            Tally { heaviest: labels as f64 / plan.method.collision, ..Tally::default() };
        let expected_passes = ((PATIENCE / plan.pass_cost) as usize).clamp(1, MOST_PASSES);
        let mut passing = Estimate::exact(0.0);
        for pass in 1..=MOST_PASSES {
            let salt = Random::new(self.options.seed, "join labels").stream(pass as u64).bits();
            let span = Span::whole(self.host).part(pass - 1, 1, pass.max(expected_passes));
            self.pass(&plan, &mut partitioner, Labels { count: labels, salt }, &mut tally, span)?;
            passing = tally.interval();
            let width = (passing.high - passing.low) / 2.0 / passing.estimate;
            let must_go_on = passing.high > MANY_PAIRS && width > WIDE;
            if width <= NARROW || (pass >= expected_passes && !must_go_on) {
                break;
            }
        }
        // The uniform sample is too small to bound the pairs that the filter rejects, but the
        // filter's own chance of a miss does.
        let estimate = (passing.estimate + rejected * scale).min(all_pairs);
        let high = (passing.high / (1.0 - plan.method.filter_miss)).clamp(estimate, all_pairs);
        Ok(Estimate { estimate, low: passing.low.min(estimate), high })
    }

    /// Runs every table once, with a fresh draw of the tables for each group of labels.
    fn pass(
        &mut self,
        plan: &Plan,
        partitioner: &mut Partitioner,
        labels: Labels,
        tally: &mut Tally,
        span: Span,
    ) -> Result<()> {
        let drawn: [Tables; GROUPS] =
            std::array::from_fn(|group| plan.tables(labels.salt.wrapping_add(group as u64)));
        let collisions = match plan.method.layout {
            Layout::Sampled { hashes, .. } => {
                Some(Collisions::new(plan.sketch_bits(), hashes as f64))
            }
            _ => None,
        };
        tally.groups.extend([0.0; GROUPS]);
        let rows = &mut self.rows;
        let mut counter = Counter { rows, drawn: &drawn, table: 0, labels, collisions, tally };
        let tables = drawn[0].masks.len();
        for table in 0..tables {
            counter.table = table;
            let masks = std::array::from_fn(|group| drawn[group].masks[table].clone());
            partitioner.run(
                Keys::Thinned(&masks, labels),
                &mut counter,
                span.part(table, 1, tables),
            )?;
        }
        Ok(())
    }
}

/// The matches in the uniform sample, and those of them that the filter rejects.
fn sampled_matches(sample: &Sample, plan: &Plan) -> (f64, f64) {
    let mut sketcher = plan.sketcher();
    let sketch = |point| {
        let mut sketch = vec![0; plan.sketch_words()];
        sketcher(point, &mut sketch);
        sketch
    };
    let sketches: Vec<_> = sample.points().map(sketch).collect();
    let (mut matches, mut rejected) = (0.0, 0.0);
    sample.for_each_pair(|a, b, near| {
        if near && sample.row(a)[0] != sample.row(b)[0] {
            let (a, b) = (&sketches[a], &sketches[b]);
            matches += 1.0;
            let too_far = plan.method.limit.is_some_and(|limit| hamming(a, b) > limit);
            rejected += f64::from(too_far || !plan.method.filter.passes(a, b));
        }
    });
    (matches, rejected)
}

#[derive(Default)]
struct Tally {
    /// The weights of the matches met, summed for each group of each pass.
    groups: Vec<f64>,
    squares: f64,
    /// The weight of a match at the radius.
    heaviest: f64,
}

impl Tally {
    /// The gamma interval for a weighted sum of Poisson counts, after Fay and Feuer, which holds
    /// down to no matches at all. Matches that come in clumps vary more than Poisson counts do, and
    /// the spread between groups shows by how much.
    fn interval(&self) -> Estimate {
        let count = self.groups.len() as f64;
        let passes = count / GROUPS as f64;
        let sum: f64 = self.groups.iter().sum();
        let spread: f64 = self.groups.iter().map(|group| (group - sum / count).powi(2)).sum();
        let variance = self.squares.max(spread * count / (count - 1.0));
        let low = if sum > 0.0 { gamma_quantile(sum, variance, -Z) } else { 0.0 };
        let high = gamma_quantile(sum + self.heaviest, variance + self.heaviest.powi(2), Z);
        Estimate { estimate: sum / passes, low: low / passes, high: high / passes }
    }
}

/// By the cube-root rule of Wilson and Hilferty.
fn gamma_quantile(mean: f64, variance: f64, z: f64) -> f64 {
    let ninth = variance / (9.0 * mean * mean);
    mean * (1.0 - ninth + z * ninth.sqrt()).max(0.0).powi(3)
}

struct Counter<'a, 'h> {
    rows: &'a mut Rows<'h>,

    drawn: &'a [Tables; GROUPS],
    table: usize,
    labels: Labels,
    /// None where every match collides.
    collisions: Option<Collisions>,
    tally: &'a mut Tally,
}

impl Visitor for Counter<'_, '_> {
    fn meet(&mut self, a: Record, b: Record) -> Result<()> {
        let label = self.labels.of(a.row());
        let group = label % GROUPS;
        let turn = Turn { tables: &self.drawn[group], table: self.table };
        if label == self.labels.of(b.row())
            && turn.owns(a, b)
            && self.rows.check(a.row(), b.row())?.is_some_and(|pair| pair.a != pair.b)
        {
            let distance = hamming(a.sketch(), b.sketch());
            let chance = self.collisions.as_ref().map_or(1.0, |chances| chances.in_one(distance));
            let weight = self.labels.count as f64 / chance;
            let first = self.tally.groups.len() - GROUPS;
            self.tally.groups[first + group] += weight;
            self.tally.squares += weight * weight;
        }
        Ok(())
    }
}
