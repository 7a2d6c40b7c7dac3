//! The output is cut into blocks, and each input coordinate goes to one position in each, with a
//! random sign. After Kane and Nelson. Each block is a row of a count sketch.

use crate::math::random::Random;
use std::ops::Range;

/// Odd, for the median.
const BLOCKS: usize = 9;

/// The blocks of an output of `dims` dimensions. Their widths differ by at most one.
fn blocks(dims: usize) -> impl ExactSizeIterator<Item = Range<usize>> {
    let count = BLOCKS.min((dims - 1) | 1);
    (0..count).map(move |block| block * dims / count..(block + 1) * dims / count)
}

pub(super) struct Sparse {
    to: usize,
    /// For each input coordinate and block, twice the output's index, plus 1 if it is subtracted.
    targets: Vec<u16>,
}

impl Sparse {
    pub fn new(from: usize, to: usize, seed: i64) -> Self {
        let mut random = Random::new(seed, "sparse projection");
        let draw = |block: Range<usize>| (2 * block.start + random.below(2 * block.len())) as u16;
        Self { to, targets: (0..from).flat_map(|_| blocks(to)).map(draw).collect() }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(self.targets.as_slice())
    }

    pub fn apply(&self, input: &[f32]) -> Vec<f64> {
        let count = blocks(self.to).len();
        let mut sums = vec![0.0; 2 * self.to];
        for (targets, x) in self.targets.chunks_exact(count).zip(input) {
            if *x != 0.0 {
                targets.iter().for_each(|target| sums[usize::from(*target)] += f64::from(*x));
            }
        }
        let scale = 1.0 / (count as f64).sqrt();
        sums.as_chunks().0.iter().map(|[added, subtracted]| (added - subtracted) * scale).collect()
    }
}

/// Estimates the norm of the vector whose sparse projection is `projected`.
///
/// Two large coordinates that meet in one block skew the projection's own norm, but not the
/// median over the blocks.
pub fn median_norm(projected: &[f32]) -> f64 {
    let square = |x: &f32| f64::from(*x) * f64::from(*x);
    let mut squares: Vec<f64> =
        blocks(projected.len()).map(|block| projected[block].iter().map(square).sum()).collect();
    squares.sort_by(f64::total_cmp);
    (squares[squares.len() / 2] * squares.len() as f64).sqrt()
}
