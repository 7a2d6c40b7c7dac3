//! One level of a finder: some points, in groups, and the choice of those nearest each query.

use super::Anchor;
use super::panel::{Panel, Rounded};
use super::scores::{Products, Scores};
use crate::kernel::floats::squared_distance;
use crate::kernel::{LANES, Sums, TOGETHER};
use std::array::from_fn;
use std::ops::Range;

pub struct Queries<'a> {
    pub points: &'a [&'a [f32]],
    pub rounded: Rounded,
}

/// A list of positions for each query, end to end.
#[derive(Default)]
pub struct Chosen {
    positions: Vec<u32>,
    ends: Vec<usize>,
}

impl Chosen {
    pub fn lists(&self) -> impl Iterator<Item = &[u32]> {
        let starts = std::iter::once(&0).chain(&self.ends);
        starts.zip(&self.ends).map(|(start, end)| &self.positions[*start..*end])
    }
}

pub struct Level {
    pub points: Vec<Anchor>,
    panel: Panel,
    /// The position in `points` of each lane of the panel.
    lanes: Vec<u32>,
    /// The blocks that hold each group.
    groups: Vec<Range<u32>>,
}

impl Level {
    pub fn new(points: Vec<Anchor>, members: &[Vec<usize>], origin: &[f32]) -> Self {
        let (mut panel, mut lanes, mut groups) = (Panel::default(), Vec::new(), Vec::new());
        for members in members {
            let first = panel.blocks();
            for block in members.chunks(LANES) {
                let coords: Vec<&[f32]> = block.iter().map(|i| &points[*i].coords[..]).collect();
                panel.push(&Rounded::new(&coords, origin));
                lanes.extend((0..LANES).map(|lane| block[lane.min(block.len() - 1)] as u32));
            }
            groups.push(first..panel.blocks());
        }
        Self { points, panel, lanes, groups }
    }

    /// For each query the nearest point, or a `beam` of them and perhaps a few more.
    pub fn choose_among_all(&self, queries: &Queries, beam: usize) -> Chosen {
        let every: Vec<u32> = (0..self.panel.blocks()).collect();
        let (mut chooser, mut sums) = (Chooser::new(self, queries, beam), Vec::new());
        for first in (0..queries.points.len()).step_by(TOGETHER) {
            let count = TOGETHER.min(queries.points.len() - first);
            let which = from_fn(|i| first + i.min(count - 1));
            self.panel.multiply(0..self.panel.blocks(), (&queries.rounded, which), &mut sums);
            for query in 0..count {
                chooser.next(sums.as_flattened()[query..].iter().step_by(TOGETHER), &every);
            }
        }
        chooser.chosen
    }

    /// The same, among the `groups` that each query opens.
    pub fn choose_within(&self, groups: &Chosen, queries: &Queries, beam: usize) -> Chosen {
        let (sums, mut done) = (self.multiply_within(groups, &queries.rounded), 0);
        let (mut chooser, mut blocks) = (Chooser::new(self, queries, beam), Vec::new());
        for groups in groups.lists() {
            blocks.clear();
            groups.iter().for_each(|group| blocks.extend(self.groups[*group as usize].clone()));
            chooser.next(sums[done..].iter().step_by(1), &blocks);
            done += blocks.len();
        }
        chooser.chosen
    }

    /// The products of each query in turn with the blocks of its groups. They are worked out a
    /// group at a time, because the panel is too large for the CPU's caches.
    fn multiply_within(&self, groups: &Chosen, queries: &Rounded) -> Vec<Sums> {
        // For each group, its queries and where their products go.
        let room = 2 * groups.positions.len() / self.groups.len();
        let mut visits: Vec<_> = self.groups.iter().map(|_| Vec::with_capacity(room)).collect();
        let mut total = 0;
        for (query, groups) in groups.lists().enumerate() {
            for group in groups.iter().map(|group| *group as usize) {
                visits[group].push((query, total));
                total += self.groups[group].len();
            }
        }
        let (mut all, mut sums) = (vec![[0; LANES]; total], Vec::new());
        for (blocks, visits) in self.groups.iter().zip(&visits) {
            for visits in visits.chunks(TOGETHER) {
                let which = from_fn(|i| visits[i.min(visits.len() - 1)].0);
                self.panel.multiply(blocks.clone(), (queries, which), &mut sums);
                for (block, sums) in sums.iter().enumerate() {
                    visits.iter().zip(sums).for_each(|((_, at), sums)| all[at + block] = *sums);
                }
            }
        }
        all
    }
}

/// Makes the choice for one query after another.
struct Chooser<'a> {
    level: &'a Level,
    queries: &'a Queries<'a>,
    beam: usize,
    scores: Scores,
    best: Vec<u32>,
    chosen: Chosen,
}

impl<'a> Chooser<'a> {
    fn new(level: &'a Level, queries: &'a Queries, beam: usize) -> Self {
        let (scores, best, chosen) = Default::default();
        Self { level, queries, beam, scores, best, chosen }
    }

    /// Takes the next query's products with some `blocks`.
    fn next(&mut self, products: Products, blocks: &[u32]) {
        let Self { level, queries, beam, scores, best, chosen } = self;
        let query = chosen.ends.len();
        scores.set(queries.rounded.scales[query], products, &level.panel, blocks);
        let are_tied = scores.choose(*beam, best);
        for lane in best.iter_mut() {
            let block = blocks[*lane as usize / LANES] as usize;
            *lane = level.lanes[block * LANES + *lane as usize % LANES];
        }
        // Rounding cannot tell apart points that lie close together, far from the origin.
        if are_tied && best.len() > *beam {
            let point = queries.points[query];
            let exact = |at: &u32| squared_distance(point, &level.points[*at as usize].coords);
            best.sort_by_cached_key(|at| exact(at).to_bits());
            best.truncate(*beam);
        }
        chosen.positions.extend_from_slice(best);
        chosen.ends.push(chosen.positions.len());
    }
}
