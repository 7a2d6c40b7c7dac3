//! Picks the sketch, the filter and the tables that meet the recall at the least cost.
//!
//! The sample decides only what is cheap. That a match is found with the stated chance follows from
//! the family and the radius, whatever the data.

use super::chance::{Collisions, Spread};
use super::cost::{Model, Work};
use super::filter::{Filter, Test, gap, hamming};
use super::sketch::{Family, Sketcher, Space, sketcher};
use super::tables::{GROUPS, Layout, Mask};
use super::{Host, Join, filled, sample::Sample};
use crate::{Metric, Point, Result, random::Random, vectorised};
use std::fmt;

const MOST_TABLES: usize = 1024;
const MOST_HASHES: usize = 64;
/// The share of the allowed misses that a plan spends. Misses among similar pairs come together,
/// so a plan that spent them all would fall short on about half of the runs.
const MARGIN: f64 = 0.5;
/// The most that each of the filter's two stages may take of the misses that a plan spends.
const FILTER_SHARE: f64 = 0.15;
/// When counting, the least chance that a match collides in one table.
const COUNT_COLLISION: f64 = 0.25;
/// What trying one more family costs, in nanoseconds.
const TRIAL: f64 = 1e6;
/// The lengths of filter that are tried, in words.
const FILTER_WORDS: [usize; 11] = [1, 2, 3, 4, 6, 8, 16, 32, 64, 128, 256];
/// The numbers of axes that grids are tried on.
const CELL_AXES: [usize; 9] = [0, 1, 2, 3, 4, 6, 8, 12, 16];

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Goal {
    Pairs,
    /// One pass over a thinned table at a time, which need not find most matches.
    Count,
}

#[derive(Debug, Clone, Copy)]
pub struct Method {
    pub family: Family,
    /// Words of sketch, not counting cells.
    pub words: usize,
    pub filter: Filter,
    /// The filter's second stage: the most bits in which whole sketches may differ.
    pub limit: Option<usize>,
    pub layout: Layout,
    /// The most that the chance can be of a match failing the filter.
    pub filter_miss: f64,
    /// The chance that two rows at the radius collide in some table.
    pub collision: f64,
}

pub struct Plan {
    pub method: Method,
    pub space: Space,
    /// The modelled nanoseconds that the tables take.
    pub pass_cost: f64,
}

impl Method {
    fn sketch_words(&self) -> usize {
        self.words + if let Layout::Cells { tables } = self.layout { tables } else { 0 }
    }
}

impl Plan {
    /// Sampled pairs that are known to match are left out of the costs: clusters skip most of
    /// them, and a count thins them.
    pub fn choose(join: &Join, sample: &Sample, goal: Goal, memory: usize) -> Result<Self> {
        let (shape, radius) = (join.rows.shape, join.options.radius);
        let reach = match shape.metric {
            Metric::Cosine => (2.0 * (radius + 1e-5)).sqrt(),
            Metric::Hamming => radius.floor(),
            Metric::Jaccard => (radius * (1.0 + 1e-12)).min(1.0),
            _ => radius * 1.0001,
        };
        let space = Space { shape, reach, axes: sample.axes(), seed: join.options.seed };
        let ones = |point: Point| match point {
            Point::Bits(bits) => bits.bytes.iter().map(|byte| f64::from(byte.count_ones())).sum(),
            Point::Vector(_) => 0.0,
        };
        let ones = sample.points().map(ones).sum::<f64>() / sample.len() as f64;
        let spilled = join.rows.spilled_share();
        let thinning = if goal == Goal::Count { GROUPS as f64 } else { 1.0 };
        let mut planner = Planner {
            host: join.host,
            sample,
            space: &space,
            model: Model { shape, rows: join.rows.len(), memory, spilled, ones },
            goal,
            miss: MARGIN * (1.0 - join.options.recall),
            scale: join.all_pairs() / sample.pair_count() as f64 / thinning,
            best: None,
        };
        if shape.metric.on_bits() {
            planner.try_own_bits(join.rows.most_ones)?;
        } else {
            planner.try_own_coordinates()?;
        }
        if planner.miss > 0.0 {
            planner.try_random_bits()?;
        }
        let Choice { method, pass_cost, .. } = planner.best.expect("a sweep always serves");
        let plan = Self { method, space, pass_cost };
        join.host.explain(format_args!("{} rows, {plan}", join.rows.len()));
        Ok(plan)
    }

    pub fn sketch_words(&self) -> usize {
        self.method.sketch_words()
    }

    pub fn sketcher(&self) -> Sketcher {
        sketcher(self.method.family, self.method.words, &self.space)
    }

    /// The bits of a sketch that are in use.
    pub fn sketch_bits(&self) -> usize {
        used_bits(self.method.family, self.sketch_words(), &self.space)
    }

    /// The tables, or for a `stream` above 0 a fresh draw of them.
    pub fn masks(&self, stream: u64) -> Vec<Mask> {
        let mut random = Random::new(self.space.seed, "join tables").stream(stream);
        self.method.layout.masks(self.sketch_bits(), &mut random)
    }

    /// The filter's second stage.
    #[inline]
    pub fn confirms(&self, a: &[u64], b: &[u64]) -> bool {
        self.method.limit.is_none_or(|limit| hamming(a, b) <= limit)
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Method { family, words, filter, layout, .. } = self.method;
        let (sketch, filtered) = (8 * words, 8 * filter.words);
        write!(f, "sketch of {sketch} bytes from {}, filter on {filtered} bytes, ", family.name())?;
        match layout {
            Layout::Sweep => write!(f, "one sweep"),
            Layout::Sampled { tables, hashes } => write!(f, "{tables} tables of {hashes} hashes"),
            Layout::Blocks { .. } => write!(f, "{} tables of disjoint blocks", layout.tables()),
            Layout::Cells { tables } => write!(f, "{tables} tables of grid cells"),
        }
    }
}

fn used_bits(family: Family, words: usize, space: &Space) -> usize {
    if family == Family::Folded { space.shape.dims.min(64 * words) } else { 64 * words }
}

/// The lengths of filter to try on a sketch of `words` words, the last being all of it.
fn filter_lengths(words: usize) -> Vec<usize> {
    FILTER_WORDS.into_iter().filter(|length| *length < words).chain([words]).collect()
}

struct Choice {
    method: Method,
    cost: f64,
    pass_cost: f64,
}

struct Planner<'a> {
    host: &'a dyn Host,
    sample: &'a Sample,
    space: &'a Space,
    model: Model,
    goal: Goal,
    /// The chance of missing a match that the plan may spend.
    miss: f64,
    /// The pairs of the join that one sampled pair stands for.
    scale: f64,
    best: Option<Choice>,
}

impl Planner<'_> {
    fn best_cost(&self) -> f64 {
        self.best.as_ref().map_or(f64::INFINITY, |best| best.cost)
    }

    /// `work` counts sampled pairs.
    fn offer(&mut self, method: Method, work: Work) {
        let pass_cost = method.layout.tables() as f64 * self.model.grouping(method.sketch_words())
            + self.scale * self.model.comparing(&method, work);
        let passes = if self.goal == Goal::Count { 2.0 } else { 1.0 };
        let cost = self.model.sketching(method.family, method.words) + passes * pass_cost;
        if cost < self.best_cost() {
            self.best = Some(Choice { method, cost, pass_cost });
        }
    }

    fn sketch_sample(&self, family: Family, words: usize) -> Result<Vec<u64>> {
        let mut sketches = filled(0, self.sample.len() * words)?;
        let mut sketch = sketcher(family, words, self.space);
        for (point, out) in self.sample.points().zip(sketches.chunks_exact_mut(words)) {
            self.host.allow_cancel();
            sketch(point, out);
        }
        Ok(sketches)
    }

    /// Exact plans for vectors: a bound from a few coordinates, in a sweep or in shifted grids.
    fn try_own_coordinates(&mut self) -> Result<()> {
        let Space { shape, reach, .. } = *self.space;
        let lengths = filter_lengths(shape.value_words().min(256));
        let words = lengths[lengths.len() - 1];
        let sketches = self.sketch_sample(Family::Coordinates { cell_axes: 0 }, words)?;
        let times = self.space.magnification();
        let (reach, step) = (reach * times, self.space.cell_step() * times);
        let bound =
            if matches!(shape.metric, Metric::L1 | Metric::LInf) { reach } else { reach * reach };
        let bound = (bound * 1.0001) as f32 + f32::MIN_POSITIVE;

        // By the grids' axes, then by how many lengths of filter the pair passes: the tables that
        // pairs collide in, and the pairs that collide in any.
        let mut tallies = vec![vec![(0.0, 0.0); lengths.len() + 1]; CELL_AXES.len()];
        let grids = || CELL_AXES.into_iter().take_while(|axes| *axes <= shape.dims);
        self.sample.for_each_pair(|a, b, matches| {
            if matches {
                return;
            }
            self.host.allow_cancel();
            let (a, b) = (&sketches[a * words..][..words], &sketches[b * words..][..words]);
            let passed = lengths_passed(shape.metric, bound, &lengths, a, b);
            let (a, b): (&[f32], &[f32]) = (bytemuck::cast_slice(a), bytemuck::cast_slice(b));
            for (axes, tally) in grids().zip(&mut tallies) {
                let per_side = 1.0 / (step * (axes + 1) as f64);
                let together =
                    |(a, b): (&f32, &f32)| (1.0 - f64::from(a - b).abs() * per_side).max(0.0);
                let tables =
                    (axes + 1) as f64 * a[..axes].iter().zip(b).map(together).product::<f64>();
                tally[passed] = (tally[passed].0 + tables, tally[passed].1 + tables.min(1.0));
            }
        });
        for (cell_axes, tally) in grids().zip(&tallies) {
            let layout = if cell_axes == 0 {
                Layout::Sweep
            } else {
                Layout::Cells { tables: cell_axes + 1 }
            };
            for (index, words) in
                lengths.iter().copied().enumerate().filter(|(_, w)| 2 * w >= cell_axes)
            {
                let work = Work {
                    filtered: tally.iter().map(|sums| sums.0).sum(),
                    survivors: tally[index + 1..].iter().map(|sums| sums.0).sum(),
                    checked: tally[index + 1..].iter().map(|sums| sums.1).sum(),
                };
                let family = Family::Coordinates { cell_axes };
                let filter = Filter { words, test: Test::Gap(shape.metric, bound) };
                let (limit, filter_miss, collision) = (None, 0.0, 1.0);
                self.offer(
                    Method { family, words, filter, limit, layout, filter_miss, collision },
                    work,
                );
            }
        }
        Ok(())
    }

    /// Plans for bit strings whose sketch never overstates a distance.
    fn try_own_bits(&mut self, most_ones: usize) -> Result<()> {
        let Space { shape, reach, .. } = *self.space;
        let distance = match shape.metric {
            // The bits that differ are at most `reach` of the union, which is half of those bits
            // and of both sets' sizes added together.
            Metric::Jaccard => {
                reach * (2.0 * most_ones as f64 / (2.0 - reach)).min(shape.dims as f64) + 1e-6
            }
            _ => reach,
        };
        let whole = shape.value_words().clamp(1, 128);
        for words in [1, 2, 8, 32].into_iter().filter(|words| *words < whole).chain([whole]) {
            let distance = (distance as usize).min(used_bits(Family::Folded, words, self.space));
            self.try_bits(Family::Folded, words, |_| Spread::at_most(distance))?;
        }
        Ok(())
    }

    fn try_random_bits(&mut self) -> Result<()> {
        let space = self.space;
        // A radius of 0 would ask for stripes of no width.
        let unit = space.reach.max(space.diameter() * 1e-6);
        let widths = [3.0, 4.5, 7.0, 12.0, 30.0, 100.0].map(|times| times * unit);
        let widths = widths.into_iter().filter(|width| (1e-60..1e60).contains(width));
        let stripes = widths.clone().map(|width| Family::PStable { width });
        let sampling = [1, 2, 4, 8].map(|xor| Family::BitSampling { xor });
        let families: Vec<Family> = match space.shape.metric {
            Metric::Cosine => [Family::Hyperplane].into_iter().chain(stripes).collect(),
            Metric::L2 | Metric::InnerProduct => stripes.collect(),
            Metric::LInf => widths.map(|width| Family::Grid { width }).collect(),
            Metric::Hamming if space.shape.dims <= 512 => Vec::new(),
            Metric::L1 | Metric::Hamming => sampling.into(),
            Metric::Jaccard => vec![Family::MinHash],
        };
        for family in families {
            let Some(chance) = family.differ_chance(space).filter(|chance| *chance < 0.45) else {
                continue;
            };
            for words in [4, 8] {
                self.try_bits(family, words, |words| Spread::binomial(64 * words, chance))?;
            }
        }
        Ok(())
    }

    /// Offers every layout and filter over one sketch. `spread` is by the words compared.
    fn try_bits(
        &mut self,
        family: Family,
        words: usize,
        spread: impl Fn(usize) -> Spread,
    ) -> Result<()> {
        let fixed = self.model.sketching(family, words);
        if fixed + TRIAL > self.best_cost() {
            return Ok(());
        }
        let bits = used_bits(family, words, self.space);
        let whole = spread(words);
        let (limit, whole_miss) = whole.limit(FILTER_SHARE * self.miss);
        let lengths = filter_lengths(words);
        let stages: Vec<_> =
            lengths.iter().map(|words| spread(*words).limit(FILTER_SHARE * self.miss)).collect();
        let firsts: Vec<_> =
            lengths.iter().zip(&stages).map(|(words, stage)| (*words, stage.0)).collect();
        let tallies = tally_distances(
            self.host,
            self.sample,
            &self.sketch_sample(family, words)?,
            &firsts,
            bits,
        );
        let filter_miss =
            |index: usize| whole_miss + if lengths[index] < words { stages[index].1 } else { 0.0 };

        let mut layouts = vec![(Layout::Sweep, 0.0)];
        let most_tables = (((self.best_cost() - fixed) / self.model.grouping(words)) as usize)
            .clamp(1, MOST_TABLES);
        if family == Family::Folded {
            layouts.extend(block_layouts(bits, limit, most_tables));
        }
        let spare = self.miss
            - filter_miss(0)
                .max(whole_miss + FILTER_SHARE * self.miss * f64::from(family != Family::Folded));
        for hashes in (1..=MOST_HASHES.min(bits)).take_while(|_| self.miss > 0.0) {
            let collisions = Collisions::new(bits, hashes as f64);
            let tables = match self.goal {
                Goal::Pairs => whole.tables(limit, &collisions, spare, most_tables),
                Goal::Count => whole.tables(limit, &collisions, 1.0 - COUNT_COLLISION, 1),
            };
            let Some(tables) = tables else { break };
            layouts.push((Layout::Sampled { tables, hashes }, hashes as f64));
        }

        for (layout, hashes) in layouts {
            self.host.allow_cancel();
            let (collisions, tables) = (Collisions::new(bits, hashes), layout.tables());
            let met = |tally: &Vec<u32>| -> f64 {
                let pairs = tally.iter().enumerate();
                tables as f64
                    * pairs
                        .map(|(distance, pairs)| f64::from(*pairs) * collisions.in_one(distance))
                        .sum::<f64>()
            };
            let filtered = met(&tallies[lengths.len()]);
            let collision = match layout {
                Layout::Sampled { .. } => 1.0 - whole.missed(limit, &collisions, tables),
                _ => 1.0,
            };
            for (index, (first, first_limit)) in firsts.iter().copied().enumerate() {
                let confirmed =
                    tallies[index][..=limit].iter().enumerate().filter(|(_, pairs)| **pairs > 0);
                let checked = confirmed
                    .map(|(distance, pairs)| {
                        f64::from(*pairs) * (1.0 - collisions.in_none(distance, tables))
                    })
                    .sum();
                let filter = Filter { words: first, test: Test::Hamming(first_limit) };
                let (limit, filter_miss) =
                    (Some(limit).filter(|_| first < words), filter_miss(index));
                let method =
                    Method { family, words, filter, limit, layout, filter_miss, collision };
                self.offer(method, Work { filtered, survivors: met(&tallies[index]), checked });
            }
        }
        Ok(())
    }
}

/// The layouts in which sketches within `distance` always collide, each with its bits a table.
fn block_layouts(bits: usize, distance: usize, most_tables: usize) -> Vec<(Layout, f64)> {
    let mut layouts = Vec::new();
    for spoilt in 0..=distance.min(8) {
        let parts = distance / (spoilt + 1) + 1;
        for kept in (1..=6).filter(|kept| parts * (spoilt + kept) <= bits) {
            let layout = Layout::Blocks { parts, spoilt, kept };
            if layout.tables() <= most_tables {
                layouts.push((layout, (bits * kept) as f64 / (parts * (spoilt + kept)) as f64));
            }
        }
    }
    layouts
}

vectorised! {
    /// How many of the filters of these `lengths` the pair passes.
    fn lengths_passed(metric: Metric, bound: f32, lengths: &[usize], a: &[u64], b: &[u64]) -> usize {
        let (mut so_far, mut done) = (0.0, 0);
        for (passed, length) in lengths.iter().enumerate() {
            so_far = gap(metric, so_far, &a[done..*length], &b[done..*length]);
            if so_far > bound {
                return passed;
            }
            done = *length;
        }
        lengths.len()
    }
}

vectorised! {
    /// The sampled pairs by the distance between their sketches: one tally of those that pass each
    /// of `filters`, given as words and a limit, and then one of them all.
    fn tally_distances(
        host: &dyn Host,
        sample: &Sample,
        sketches: &[u64],
        filters: &[(usize, usize)],
        bits: usize,
    ) -> Vec<Vec<u32>> {
        let words = sketches.len() / sample.len();
        let mut tallies = vec![vec![0; bits + 1]; filters.len() + 1];
        sample.for_each_pair(#[inline(always)] |a, b, matches| {
            if a == 0 {
                host.allow_cancel();
            }
            let (a, b) = (&sketches[a * words..][..words], &sketches[b * words..][..words]);
            let (mut distance, mut done, mut passed) = (0, 0, 0u32);
            for (index, (length, limit)) in filters.iter().enumerate() {
                distance += hamming(&a[done..*length], &b[done..*length]);
                passed |= u32::from(distance <= *limit) << index;
                done = *length;
            }
            tallies[filters.len()][distance] += u32::from(!matches);
            while passed != 0 {
                tallies[passed.trailing_zeros() as usize][distance] += u32::from(!matches);
                passed &= passed - 1;
            }
        });
        tallies
    }
}
