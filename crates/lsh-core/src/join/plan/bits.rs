//! Plans over sketches that are compared by Hamming distance.

use super::{Goal, Method, Planner, cost::Work, filter_lengths, used_bits};
use crate::join::chance::{Collisions, Spread};
use crate::join::filter::{Filter, Test};
use crate::join::sketch::{Family, MOST_STRIPES};
use crate::join::tables::Layout;
use crate::{Metric, Result, vectorised};

const MOST_TABLES: usize = 1024;
const MOST_HASHES: usize = 64;
/// The most that each of the filter's two stages may take of the misses that a plan spends.
const FILTER_SHARE: f64 = 0.15;
/// When counting, the least chance that a match collides in one table.
const COUNT_COLLISION: f64 = 0.25;
/// What trying one more sketch costs, in nanoseconds.
const TRIAL: f64 = 1e6;

/// A test on the first words of a sketch.
struct Stage {
    words: usize,
    limit: usize,
    /// The most that the chance can be of a match failing it.
    miss: f64,
}

impl Planner<'_> {
    /// Sketches that never overstate a distance.
    pub fn try_own_bits(&mut self, most_ones: usize) -> Result<()> {
        let (shape, reach) = (self.space.shape, self.space.reach);
        let distance = match shape.metric {
            // If d bits differ, the union has (d + |a| + |b|) / 2 bits, and d is at most `reach` of
            // it. So the union has at most (|a| + |b|) / (2 − `reach`) bits.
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

    pub fn try_random_bits(&mut self) -> Result<()> {
        let space = self.space;
        // A radius of 0 would ask for stripes of no width.
        let unit = space.reach.max(space.diameter() / MOST_STRIPES);
        let widths = [3.0, 4.5, 7.0, 12.0, 30.0, 100.0].map(|times| times * unit);
        // Stripes far wider than the data tell no rows apart.
        let useful = |width: &f64| *width > 0.0 && *width <= 12.0 * space.diameter();
        let widths = widths.into_iter().filter(useful);
        let stripes = widths.clone().map(|width| Family::PStable { width });
        let families: Vec<Family> = match space.shape.metric {
            Metric::Cosine => [Family::Hyperplane].into_iter().chain(stripes).collect(),
            Metric::L2 | Metric::InnerProduct => stripes.collect(),
            Metric::LInf => widths.map(|width| Family::Grid { width }).collect(),
            Metric::Hamming if space.shape.dims <= 512 => Vec::new(),
            Metric::L1 | Metric::Hamming => {
                [1, 2, 4, 8].map(|xor| Family::BitSampling { xor }).into()
            }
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

    /// Offers every layout and filter over one sketch. `spread` gives the distances between
    /// matches over any number of the sketch's first words.
    fn try_bits(
        &mut self,
        family: Family,
        words: usize,
        spread: impl Fn(usize) -> Spread,
    ) -> Result<()> {
        if self.model.sketching(family, words) + TRIAL > self.best_cost() {
            return Ok(());
        }
        let stage = |words| {
            let (limit, miss) = spread(words).limit(FILTER_SHARE * self.miss);
            Stage { words, limit, miss }
        };
        let stages: Vec<Stage> = filter_lengths(words).into_iter().map(stage).collect();
        let (whole, last) = (spread(words), &stages[stages.len() - 1]);
        let bits = used_bits(family, words, self.space);
        let tallies = tally_distances(self, &self.sketch_sample(family, words)?, &stages, bits);

        for (layout, hashes) in self.layouts(family, &whole, &stages) {
            self.host.allow_cancel();
            let (collisions, tables) = (Collisions::new(bits, hashes), layout.tables());
            let in_all = |distance| tables as f64 * collisions.in_one(distance);
            let in_any = |distance| 1.0 - collisions.in_none(distance, tables);
            let filtered = weighted(&tallies[stages.len()], in_all);
            let collision = match layout {
                Layout::Sampled { .. } => 1.0 - whole.missed(last.limit, &collisions, tables),
                _ => 1.0,
            };
            for (stage, tally) in stages.iter().zip(&tallies) {
                let filter = Filter { words: stage.words, test: Test::Hamming(stage.limit) };
                // A filter on part of the sketch is followed by a test on all of it.
                let limit = (stage.words < words).then_some(last.limit);
                let filter_miss = stage.miss + if limit.is_some() { last.miss } else { 0.0 };
                let method =
                    Method { family, words, filter, limit, layout, filter_miss, collision };
                let checked = weighted(&tally[..=last.limit], in_any);
                self.offer(method, Work { filtered, survivors: weighted(tally, in_all), checked });
            }
        }
        Ok(())
    }

    /// The layouts that meet the recall behind any of the `stages`, each with its bits a table.
    fn layouts(&self, family: Family, whole: &Spread, stages: &[Stage]) -> Vec<(Layout, f64)> {
        let (last, earlier) = stages.split_last().expect("a sketch has a word");
        let bits = used_bits(family, last.words, self.space);
        let affordable = self.best_cost() / self.model.grouping(last.words);
        let most_tables = (affordable as usize).clamp(1, MOST_TABLES);
        let mut layouts = vec![(Layout::Sweep, 0.0)];
        if family == Family::Folded {
            layouts.extend(block_layouts(bits, last.limit, most_tables));
        }
        let spare =
            self.miss - last.miss - earlier.iter().fold(0.0, |most, stage| stage.miss.max(most));
        let (miss, most_tables) = match self.goal {
            Goal::Pairs => (spare, most_tables),
            Goal::Count => (1.0 - COUNT_COLLISION, 1),
        };
        let sampled = |hashes: usize| {
            let collisions = Collisions::new(bits, hashes as f64);
            let tables = whole.tables(last.limit, &collisions, miss, most_tables)?;
            Some((Layout::Sampled { tables, hashes }, hashes as f64))
        };
        if self.miss > 0.0 {
            layouts.extend((1..=MOST_HASHES.min(bits)).map_while(sampled));
        }
        layouts
    }
}

/// The sum of `weight` over pairs that are tallied by distance.
fn weighted(tally: &[u32], weight: impl Fn(usize) -> f64) -> f64 {
    let seen = tally.iter().enumerate().filter(|(_, pairs)| **pairs > 0);
    seen.map(|(distance, pairs)| f64::from(*pairs) * weight(distance)).sum()
}

/// The layouts in which sketches within `distance` always collide.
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
    /// The sampled pairs by the distance between their sketches: one tally of those that pass each
    /// stage, and then one of them all.
    fn tally_distances(
        planner: &Planner,
        sketches: &[u64],
        stages: &[Stage],
        bits: usize,
    ) -> Vec<Vec<u32>> {
        let words = sketches.len() / planner.sample.len();
        let mut tallies = vec![vec![0; bits + 1]; stages.len() + 1];
        let mut running = vec![0; words];
        planner.sample.for_each_pair(#[inline(always)] |a, b, matches| {
            if a == 0 {
                planner.host.allow_cancel();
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
