//! Exact plans for vectors: a bound from a few coordinates, in a sweep or in shifted grids.

use super::{JoinMethod, JoinPlanner, cost::PairWork, filter_sizes};
use crate::join::filter::{FilterTest, PairFilter, gap};
use crate::join::{sketch::SketchKind, tables::TableScheme};
use crate::math::cancel;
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

impl JoinPlanner<'_> {
    pub fn try_own_coordinates(&mut self) -> Result<()> {
        let format = self.fit.format;
        let radius = self.fit.radius * self.fit.magnification();
        let squared = matches!(format.metric, Metric::L2 | Metric::Cosine);
        // The bound has room for the rounding of the filter's sums, which are in `f32`.
        let bound =
            (radius * if squared { radius } else { 1.0 } * 1.0001) as f32 + f32::MIN_POSITIVE;
        let sizes = filter_sizes(format.value_words().min(MOST_WORDS));
        let grids = &CELL_AXES[..CELL_AXES.partition_point(|axes| *axes <= format.dims)];
        let tallies = self.tally_sharing(grids, &sizes, bound)?;

        for (&cell_axes, tally) in grids.iter().zip(&tallies) {
            let kind = SketchKind::Coordinates { cell_axes };
            let tables = cell_axes + 1;
            let scheme =
                if cell_axes == 0 { TableScheme::Sweep } else { TableScheme::Cells { tables } };
            // The axes of the grids must be among the coordinates that the sketch keeps.
            let long_enough = |(_, words): &(usize, &usize)| 2 * **words >= cell_axes;
            for (index, &words) in sizes.iter().enumerate().filter(long_enough) {
                let passing = &tally[index + 1..];
                let work = PairWork {
                    filtered: tally.iter().map(|pairs| pairs.in_all).sum(),
                    survivors: passing.iter().map(|pairs| pairs.in_all).sum(),
                    checked: passing.iter().map(|pairs| pairs.in_any).sum(),
                };
                let filter = PairFilter { words, test: FilterTest::Gap(format.metric, bound) };
                let (limit, filter_miss, collision) = (None, 0.0, 1.0);
                let method =
                    JoinMethod { kind, words, filter, limit, scheme, filter_miss, collision };
                self.offer(method, work);
            }
        }
        Ok(())
    }

    /// For each number of axes in `grids`, the sampled pairs by how many of the filters of these
    /// `sizes` they pass.
    fn tally_sharing(
        &self,
        grids: &[usize],
        sizes: &[usize],
        bound: f32,
    ) -> Result<Vec<Vec<Sharing>>> {
        let (metric, words) = (self.fit.format.metric, sizes[sizes.len() - 1]);
        let sketches = self.sketch_sample(SketchKind::Coordinates { cell_axes: 0 }, words)?;
        let step = self.fit.cell_step() * self.fit.magnification();
        let per_side: Vec<f64> =
            grids.iter().map(|axes| 1.0 / (step * (axes + 1) as f64)).collect();
        let mut tallies = vec![vec![Sharing::default(); sizes.len() + 1]; grids.len()];
        self.sample.for_each_pair(|a, b, matches| {
            if a == 0 {
                cancel::check();
            }
            if matches {
                return;
            }
            let (a, b) = (&sketches[a * words..][..words], &sketches[b * words..][..words]);
            let passed = filters_passed(metric, bound, sizes, a, b);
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
    /// How many of the filters of these `sizes` the pair passes.
    fn filters_passed(
        metric: Metric,
        bound: f32,
        sizes: &[usize],
        a: &[u64],
        b: &[u64],
    ) -> usize {
        let (mut so_far, mut done) = (0.0, 0);
        for (passed, size) in sizes.iter().enumerate() {
            so_far = gap(metric, so_far, &a[done..*size], &b[done..*size]);
            if so_far > bound {
                return passed;
            }
            done = *size;
        }
        sizes.len()
    }
}
