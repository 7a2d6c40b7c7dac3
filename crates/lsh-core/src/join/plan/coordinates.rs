//! Exact plans for vectors: a bound from a few coordinates, in a sweep or in shifted grids.

use super::{Method, Planner, cost::Work, filter_lengths};
use crate::join::filter::{Filter, Test, gap};
use crate::join::{sketch::Family, tables::Layout};
use crate::{Metric, Result, vectorised};
use bytemuck::cast_slice;

/// The numbers of axes that grids are tried on. With none, the plan is a sweep.
const CELL_AXES: [usize; 9] = [0, 1, 2, 3, 4, 6, 8, 12, 16];
const MOST_WORDS: usize = 256;

impl Planner<'_> {
    pub fn try_own_coordinates(&mut self) -> Result<()> {
        let (shape, times) = (self.space.shape, self.space.magnification());
        let (reach, step) = (self.space.reach * times, self.space.cell_step() * times);
        let squared = matches!(shape.metric, Metric::L2 | Metric::Cosine);
        // The filter sums in `f32`.
        let bound = (reach * if squared { reach } else { 1.0 } * 1.0001) as f32 + f32::MIN_POSITIVE;
        let words = shape.value_words().min(MOST_WORDS);
        let lengths = filter_lengths(words);
        let sketches = self.sketch_sample(Family::Coordinates { cell_axes: 0 }, words)?;
        let grids = CELL_AXES.into_iter().take_while(|axes| *axes <= shape.dims);
        let grids: Vec<_> = grids.map(|axes| (axes, 1.0 / (step * (axes + 1) as f64))).collect();

        // For each grid, by how many lengths of filter a pair passes: the tables that such pairs
        // collide in, and the pairs that collide in any.
        let mut tallies = vec![vec![(0.0, 0.0); lengths.len() + 1]; grids.len()];
        self.sample.for_each_pair(|a, b, matches| {
            if matches {
                return;
            }
            self.host.allow_cancel();
            let (a, b) = (&sketches[a * words..][..words], &sketches[b * words..][..words]);
            let passed = lengths_passed(shape.metric, bound, &lengths, a, b);
            for ((axes, per_side), tally) in grids.iter().zip(&mut tallies) {
                let tables = grids_shared(&cast_slice(a)[..*axes], cast_slice(b), *per_side);
                tally[passed] = (tally[passed].0 + tables, tally[passed].1 + tables.min(1.0));
            }
        });

        for ((cell_axes, _), tally) in grids.into_iter().zip(&tallies) {
            let family = Family::Coordinates { cell_axes };
            let tables = cell_axes + 1;
            let layout = if cell_axes == 0 { Layout::Sweep } else { Layout::Cells { tables } };
            for (index, &words) in lengths.iter().enumerate().filter(|l| 2 * l.1 >= cell_axes) {
                let work = Work {
                    filtered: tally.iter().map(|sums| sums.0).sum(),
                    survivors: tally[index + 1..].iter().map(|sums| sums.0).sum(),
                    checked: tally[index + 1..].iter().map(|sums| sums.1).sum(),
                };
                let filter = Filter { words, test: Test::Gap(shape.metric, bound) };
                let (limit, filter_miss, collision) = (None, 0.0, 1.0);
                let method =
                    Method { family, words, filter, limit, layout, filter_miss, collision };
                self.offer(method, work);
            }
        }
        Ok(())
    }
}

/// In how many grids on the axes of `a` two rows can be expected to share a cell.
fn grids_shared(a: &[f32], b: &[f32], per_side: f64) -> f64 {
    let together = |(a, b): (&f32, &f32)| (1.0 - f64::from(a - b).abs() * per_side).max(0.0);
    (a.len() + 1) as f64 * a.iter().zip(b).map(together).product::<f64>()
}

vectorised! {
    /// How many of the filters of these `lengths` the pair passes.
    fn lengths_passed(
        metric: Metric,
        bound: f32,
        lengths: &[usize],
        a: &[u64],
        b: &[u64],
    ) -> usize {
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
