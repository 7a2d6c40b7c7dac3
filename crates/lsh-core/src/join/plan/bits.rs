//! Plans over sketches that are compared by Hamming distance.

use super::{Goal, JoinMethod, JoinPlanner, cost::PairWork, filter_sizes, used_bits};
use crate::join::chance::{CollisionChances, Spread};
use crate::join::filter::{FilterTest, PairFilter};
use crate::join::sketch::{MOST_STRIPES, SketchKind};
use crate::join::tables::TableScheme;
use crate::math::cancel;
use crate::{Metric, Result, ValueKind, vectorised};

const MOST_TABLES: usize = 1024;
const MOST_HASHES: usize = 64;
/// The most that each of the filter's two stages may take of the misses that a plan spends.
const FILTER_FRACTION: f64 = 0.15;
/// When counting, the least chance that a match collides in one table.
const COUNT_COLLISION: f64 = 0.25;
/// What trying one more sketch costs, in nanoseconds.
const TRIAL: f64 = 1e6;

/// A test on the first words of a sketch.
struct FilterStage {
    words: usize,
    limit: usize,
    /// The most that the chance can be of a match failing it.
    miss: f64,
}

impl JoinPlanner<'_> {
    /// Sketches that never overstate a distance.
    pub fn try_own_bits(&mut self, most_ones: usize) -> Result<()> {
        let (format, radius) = (self.fit.format, self.fit.radius);
        let distance = match format.metric {
            // If d bits differ, the union has (d + |a| + |b|) / 2 bits, and d is at most `radius`
            // of it. So the union has at most (|a| + |b|) / (2 − `radius`) bits.
            Metric::Jaccard => {
                let universe =
                    if format.kind == ValueKind::Set { f64::INFINITY } else { format.dims as f64 };
                radius * (2.0 * most_ones as f64 / (2.0 - radius)).min(universe) + 1e-6
            }
            Metric::Hamming => radius,
            Metric::L2 | Metric::Cosine | Metric::InnerProduct | Metric::L1 | Metric::LInf => {
                unreachable!("the metric compares bit strings")
            }
        };
        let whole = format.dims.div_ceil(64).clamp(1, 128);
        for words in [1, 2, 8, 32].into_iter().filter(|words| *words < whole).chain([whole]) {
            let distance = (distance as usize).min(used_bits(SketchKind::Folded, words, self.fit));
            self.try_bits(SketchKind::Folded, words, |_| Spread::at_most(distance))?;
        }
        Ok(())
    }

    /// The MinHash bits that the rows of sets already hold.
    pub fn try_signatures(&mut self) -> Result<()> {
        let (kind, words) = (SketchKind::Signature, self.fit.format.dims / 64);
        let chance = kind.differ_chance(self.fit).expect("the bits are random");
        self.try_bits(kind, words, |words| Spread::binomial(64 * words, chance))
    }

    pub fn try_random_bits(&mut self) -> Result<()> {
        let fit = self.fit;
        // A radius of 0 would ask for stripes of no width.
        let unit = fit.radius.max(fit.diameter() / MOST_STRIPES);
        let widths = [3.0, 4.5, 7.0, 12.0, 30.0, 100.0].map(|times| times * unit);
        // Stripes far wider than the data tell no rows apart.
        let useful = |width: &f64| *width > 0.0 && *width <= 12.0 * fit.diameter();
        let widths = widths.into_iter().filter(useful);
        let stripes = widths.clone().map(|width| SketchKind::PStable { width });
        let kinds: Vec<SketchKind> = match fit.format.metric {
            Metric::Cosine => [SketchKind::Hyperplane].into_iter().chain(stripes).collect(),
            Metric::L2 | Metric::InnerProduct => stripes.collect(),
            Metric::LInf => widths.map(|width| SketchKind::Grid { width }).collect(),
            Metric::Hamming if fit.format.dims <= 512 => Vec::new(),
            Metric::L1 | Metric::Hamming => {
                [1, 2, 4, 8].map(|xor| SketchKind::BitSampling { xor }).into()
            }
            Metric::Jaccard => vec![SketchKind::MinHash],
        };
        for kind in kinds {
            let Some(chance) = kind.differ_chance(fit).filter(|chance| *chance < 0.45) else {
                continue;
            };
            for words in [4, 8] {
                self.try_bits(kind, words, |words| Spread::binomial(64 * words, chance))?;
            }
        }
        Ok(())
    }

    /// Offers every scheme and filter over one sketch. `spread` gives the distances between
    /// matches over any number of the sketch's first words.
    fn try_bits(
        &mut self,
        kind: SketchKind,
        words: usize,
        spread: impl Fn(usize) -> Spread,
    ) -> Result<()> {
        if self.model.sketching(kind, words) + TRIAL > self.best_cost() {
            return Ok(());
        }
        let stage = |words| {
            let (limit, miss) = spread(words).limit(FILTER_FRACTION * self.miss);
            FilterStage { words, limit, miss }
        };
        let stages: Vec<FilterStage> = filter_sizes(words).into_iter().map(stage).collect();
        let (whole, last) = (spread(words), &stages[stages.len() - 1]);
        let bits = used_bits(kind, words, self.fit);
        let tallies = tally_distances(self, &self.sketch_sample(kind, words)?, &stages, bits);

        for (scheme, hashes) in self.schemes(kind, &whole, &stages) {
            cancel::check();
            let (collisions, tables) = (CollisionChances::new(bits, hashes), scheme.tables());
            let in_all = |distance| tables as f64 * collisions.in_one(distance);
            let in_any = |distance| 1.0 - collisions.in_none(distance, tables);
            let filtered = weighted(&tallies[stages.len()], in_all);
            let collision = match scheme {
                TableScheme::Sampled { .. } => 1.0 - whole.missed(last.limit, &collisions, tables),
                _ => 1.0,
            };
            for (stage, tally) in stages.iter().zip(&tallies) {
                let filter =
                    PairFilter { words: stage.words, test: FilterTest::Hamming(stage.limit) };
                // A filter on part of the sketch is followed by a test on all of it.
                let limit = (stage.words < words).then_some(last.limit);
                let filter_miss = stage.miss + if limit.is_some() { last.miss } else { 0.0 };
                let method =
                    JoinMethod { kind, words, filter, limit, scheme, filter_miss, collision };
                let checked = weighted(&tally[..=last.limit], in_any);
                self.offer(
                    method,
                    PairWork { filtered, survivors: weighted(tally, in_all), checked },
                );
            }
        }
        Ok(())
    }

    /// The schemes that meet the recall behind any of the `stages`, each with its bits a table.
    fn schemes(
        &self,
        kind: SketchKind,
        whole: &Spread,
        stages: &[FilterStage],
    ) -> Vec<(TableScheme, f64)> {
        let (last, earlier) = stages.split_last().expect("a sketch has a word");
        let bits = used_bits(kind, last.words, self.fit);
        let affordable = self.best_cost() / self.model.grouping(last.words);
        let most_tables = (affordable as usize).clamp(1, MOST_TABLES);
        let mut schemes = vec![(TableScheme::Sweep, 0.0)];
        if kind == SketchKind::Folded {
            schemes.extend(block_schemes(bits, last.limit, most_tables));
        }
        let spare =
            self.miss - last.miss - earlier.iter().fold(0.0, |most, stage| stage.miss.max(most));
        let (miss, most_tables) = match self.goal {
            Goal::Pairs => (spare, most_tables),
            Goal::Count => (1.0 - COUNT_COLLISION, 1),
        };
        let sampled = |hashes: usize| {
            let collisions = CollisionChances::new(bits, hashes as f64);
            let tables = whole.tables(last.limit, &collisions, miss, most_tables)?;
            Some((TableScheme::Sampled { tables, hashes }, hashes as f64))
        };
        if self.miss > 0.0 {
            schemes.extend((1..=MOST_HASHES.min(bits)).map_while(sampled));
        }
        schemes
    }
}

/// The sum of `weight` over pairs that are tallied by distance.
fn weighted(tally: &[u32], weight: impl Fn(usize) -> f64) -> f64 {
    let seen = tally.iter().enumerate().filter(|(_, pairs)| **pairs > 0);
    seen.map(|(distance, pairs)| f64::from(*pairs) * weight(distance)).sum()
}

/// The schemes in which sketches within `distance` always collide.
fn block_schemes(bits: usize, distance: usize, most_tables: usize) -> Vec<(TableScheme, f64)> {
    let mut schemes = Vec::new();
    for spoilt in 0..=distance.min(8) {
        let parts = distance / (spoilt + 1) + 1;
        for kept in (1..=6).filter(|kept| parts * (spoilt + kept) <= bits) {
            let scheme = TableScheme::Blocks { parts, spoilt, kept };
            if scheme.tables() <= most_tables {
                schemes.push((scheme, (bits * kept) as f64 / (parts * (spoilt + kept)) as f64));
            }
        }
    }
    schemes
}

vectorised! {
    /// The sampled pairs by the distance between their sketches: one tally of those that pass each
    /// stage, and then one of them all.
    fn tally_distances(
        planner: &JoinPlanner,
        sketches: &[u64],
        stages: &[FilterStage],
        bits: usize,
    ) -> Vec<Vec<u32>> {
        let words = sketches.len() / planner.sample.len();
        let mut tallies = vec![vec![0; bits + 1]; stages.len() + 1];
        let mut running = vec![0; words];
        planner.sample.for_each_pair(#[inline(always)] |a, b, matches| {
            if a == 0 {
                cancel::check();
            }
            let (a, b) = (&sketches[a * words..][..words], &sketches[b * words..][..words]);
            let mut distance = 0;
            for ((sum, a), b) in running.iter_mut().zip(a).zip(b) {
                distance += (a ^ b).count_ones() as usize;
                *sum = distance;
            }
            for (stage, tally) in stages.iter().zip(&mut tallies) {
                tally[distance] += u32::from(!matches & (running[stage.words - 1] <= stage.limit));
            }
            tallies[stages.len()][distance] += u32::from(!matches);
        });
        tallies
    }
}
