//! Estimates the size of a self-join from two samples of its pairs.
//!
//! Pairs whose sketches pass the filter hold nearly every match, but may be very rare. They are
//! sampled by collision: each row gets a random label, rows of one label are grouped by a short
//! key, and each match met is weighted by one over its chance of being met (the Horvitz–Thompson
//! estimate). The other pairs are sampled uniformly.

mod tally;

use super::plan::{Goal, JoinPlan};
use super::tables::{GROUPS, JoinTables, Keys, RowLabels, TableScheme};
use super::{Join, chance::CollisionChances, host::Span, pairs::Turn};
use super::{bucket::PairVisitor, record::SketchRecord};
use super::{partition::Partitioner, rows::JoinRows, sample::JoinSample};
use crate::Result;
use crate::math::Estimate;
use crate::math::bits::count_differing;
use crate::math::random::Random;
use tally::MatchTally;

/// Where matches are common, labels are added until one pass meets about this many.
const ENOUGH_MATCHES: f64 = 4000.0;
/// Passes stop when the interval is this narrow, as a fraction of the estimate on either side.
const NARROW: f64 = 0.1;
/// Short of that, they stop after this many modelled nanoseconds...
const PATIENCE: f64 = 5e7;
/// ...unless there may be this many pairs, and the interval is wider than `WIDE`.
const MANY_PAIRS: f64 = 10_000.0;
const WIDE: f64 = 0.2;
const MOST_PASSES: usize = 32;

impl Join<'_> {
    /// Estimates how many pairs of rows with different ids are within the radius, with a 95%
    /// confidence interval.
    pub fn count(mut self) -> Result<Estimate> {
        let all_pairs = self.all_pairs();
        if all_pairs < 1.0 {
            return Ok(Estimate::exact(0.0));
        }
        let mut sample = JoinSample::draw(&mut self)?;
        sample.find_matches(&mut self)?;
        let memory = self.spare_memory();
        let plan = JoinPlan::choose(&self, &sample, Goal::Count, memory)?;
        let (matches, rejected) = sampled_matches(&sample, &plan);
        if sample.len() == self.rows.len() {
            return Ok(Estimate::exact(matches));
        }
        let scale = all_pairs / sample.pair_count() as f64;
        drop(sample);
        // A few sampled matches may be luck, so they do not thin the passes.
        let thinning = ((matches - 4.0) * scale / GROUPS as f64 / ENOUGH_MATCHES).max(1.0);
        let passing = self.count_passing(&plan, GROUPS * thinning as usize, memory)?;
        // The uniform sample is too small to bound the pairs that the filter rejects, but the
        // filter's own chance of a miss does.
        let estimate = (passing.value + rejected * scale).min(all_pairs);
        let high = (passing.high / (1.0 - plan.method.filter_miss)).clamp(estimate, all_pairs);
        Ok(Estimate { value: estimate, low: passing.low.min(estimate), high })
    }

    /// Estimates the matches that pass the filter, from passes with this many labels.
    fn count_passing(&mut self, plan: &JoinPlan, labels: usize, memory: usize) -> Result<Estimate> {
        let mut partitioner = Partitioner::new(self, plan, memory)?;
        let mut tally = MatchTally::new(labels as f64 / plan.method.collision);
        let expected_passes = ((PATIENCE / plan.pass_cost) as usize).clamp(1, MOST_PASSES);
        for pass in 1..=MOST_PASSES {
            let salt = Random::new(self.options.seed, "join labels").stream(pass as u64).bits();
            let span = Span::whole(self.host).part(pass - 1, 1, pass.max(expected_passes));
            let labels = RowLabels { count: labels, salt };
            Pass::new(plan, labels, &mut self.rows, &mut tally).run(&mut partitioner, span)?;
            let Estimate { value: estimate, low, high } = tally.interval();
            let width = (high - low) / 2.0 / estimate;
            let must_go_on = high > MANY_PAIRS && width > WIDE;
            if width <= NARROW || (pass >= expected_passes && !must_go_on) {
                break;
            }
        }
        Ok(tally.interval())
    }
}

/// The matches in the uniform sample, and those of them that the filter rejects.
fn sampled_matches(sample: &JoinSample, plan: &JoinPlan) -> (f64, f64) {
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
            let too_far = plan.method.limit.is_some_and(|limit| count_differing(a, b) > limit);
            rejected += f64::from(too_far || !plan.method.filter.passes(a, b));
        }
    });
    (matches, rejected)
}

/// One run of every table, under one draw of the labels.
struct Pass<'a, 'h> {
    rows: &'a mut JoinRows<'h>,
    labels: RowLabels,
    /// Each group of labels has its own draw of the tables, so that the groups err independently.
    drawn: [JoinTables; GROUPS],
    /// The table being joined.
    table: usize,
    /// None where every match collides.
    collisions: Option<CollisionChances>,
    tally: &'a mut MatchTally,
}

impl<'a, 'h> Pass<'a, 'h> {
    fn new(
        plan: &JoinPlan,
        labels: RowLabels,
        rows: &'a mut JoinRows<'h>,
        tally: &'a mut MatchTally,
    ) -> Self {
        let drawn =
            std::array::from_fn(|group| plan.tables(labels.salt.wrapping_add(group as u64)));
        let collisions = match plan.method.scheme {
            TableScheme::Sampled { hashes, .. } => {
                Some(CollisionChances::new(plan.sketch_bits(), hashes as f64))
            }
            _ => None,
        };
        Self { rows, labels, drawn, table: 0, collisions, tally }
    }

    fn run(mut self, partitioner: &mut Partitioner, span: Span) -> Result<()> {
        self.tally.start_pass();
        let tables = self.drawn[0].masks.len();
        for table in 0..tables {
            self.table = table;
            let masks = std::array::from_fn(|group| self.drawn[group].masks[table].clone());
            let keys = Keys::Thinned(&masks, self.labels);
            partitioner.run(keys, &mut self, span.part(table, 1, tables))?;
        }
        Ok(())
    }
}

impl PairVisitor for Pass<'_, '_> {
    fn meet(&mut self, a: SketchRecord, b: SketchRecord) -> Result<()> {
        let label = self.labels.of(a.row());
        let group = label % GROUPS;
        let turn = Turn { tables: &self.drawn[group], table: self.table };
        if label == self.labels.of(b.row())
            && turn.owns(a, b)
            && self.rows.check(a.row(), b.row())?.is_some_and(|pair| pair.a != pair.b)
        {
            let distance = count_differing(a.sketch(), b.sketch());
            let chance = self.collisions.as_ref().map_or(1.0, |chances| chances.in_one(distance));
            self.tally.add(group, self.labels.count as f64 / chance);
        }
        Ok(())
    }
}
