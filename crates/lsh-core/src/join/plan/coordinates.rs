//! Exact plans for vectors: a bound from a few coordinates, in a sweep or in shifted grids.

use super::{Method, Planner, cost::Work, filter_lengths};
use crate::join::filter::{Filter, Test, gap};
use crate::join::{sketch::Family, tables::Layout};
use crate::{Metric, Result, vectorised};
use bytemuck::cast_slice;

/// The numbers of axes that grids are tried on. With none, the plan is a sweep.
const CELL_AXES: [usize; 9] = [0, 1, 2, 3, 4, 6, 8, 12, 16];
const MOST_WORDS: usize = 256;

/// Sampled pairs that share a cell, in the grids on some number of axes.
#[derive(Clone, Copy, Default)]
struct Sharing {
    /// Counting a pair once for each grid where it does.
    in_all: f64,
    /// Counting a pair once.
    in_any: f64,
}

impl Planner<'_> {
    pub fn try_own_coordinates(&mut self) -> Result<()> {
        let shape = self.space.shape;
        let reach = self.space.reach * self.space.magnification();
        let squared = matches!(shape.metric, Metric::L2 | Metric::Cosine);
        // The bound has room for the rounding of the filter's sums, which are in `f32`.
        let bound = (reach * if squared { reach } else { 1.0 } * 1.0001) as f32 + f32::MIN_POSITIVE;
        let lengths = filter_lengths(shape.value_words().min(MOST_WORDS));
        let grids = &CELL_AXES[..CELL_AXES.partition_point(|axes| *axes <= shape.dims)];
        let tallies = self.tally_sharing(grids, &lengths, bound)?;

        for (&cell_axes, tally) in grids.iter().zip(&tallies) {
            let family = Family::Coordinates { cell_axes };
            let tables = cell_axes + 1;
            let layout = if cell_axes == 0 { Layout::Sweep } else { Layout::Cells { tables } };
            // The axes of the grids must be among the coordinates that the sketch keeps.
            let long_enough = |(_, words): &(usize, &usize)| 2 * **words >= cell_axes;
            for (index, &words) in lengths.iter().enumerate().filter(long_enough) {
                let passing = &tally[index + 1..];
                let work = Work {
                    filtered: tally.iter().map(|pairs| pairs.in_all).sum(),
                    survivors: passing.iter().map(|pairs| pairs.in_all).sum(),
                    checked: passing.iter().map(|pairs| pairs.in_any).sum(),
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

    /// For each number of axes in `grids`, the sampled pairs by how many of the filters of these
    /// `lengths` they pass.
    fn tally_sharing(
        &self,
        grids: &[usize],
        lengths: &[usize],
        bound: f32,
    ) -> Result<Vec<Vec<Sharing>>> {
        let (metric, words) = (self.space.shape.metric, lengths[lengths.len() - 1]);
        let sketches = self.sketch_sample(Family::Coordinates { cell_axes: 0 }, words)?;
        let step = self.space.cell_step() * self.space.magnification();
        let per_side: Vec<f64> =
            grids.iter().map(|axes| 1.0 / (step * (axes + 1) as f64)).collect();
        let mut tallies = vec![vec![Sharing::default(); lengths.len() + 1]; grids.len()];
        self.sample.for_each_pair(|a, b, matches| {
            if matches {
                return;
            }
            self.host.allow_cancel();
            let (a, b) = (&sketches[a * words..][..words], &sketches[b * words..][..words]);
            let passed = lengths_passed(metric, bound, lengths, a, b);
            for ((axes, per_side), tally) in grids.iter().zip(&per_side).zip(&mut tallies) {
                let shared = grids_shared(&cast_slice(a)[..*axes], cast_slice(b), *per_side);
                tally[passed].in_all += shared;
                tally[passed].in_any += shared.min(1.0);
            }
        });
        Ok(tallies)
    }
}

/// In how many grids on the axes of `a` two rows can be expected to share a cell. `per_side` is one
/// over the side of a cell.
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
