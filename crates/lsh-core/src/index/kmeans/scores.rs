//! A query's squared distances to some blocks of packed centroids, and the choice of the least of them.

use super::packed::{Scale, Scales};
use crate::math::kernel::floats::{across, larger, smaller};
use crate::math::kernel::{Kernels, LANES, Sums, Together};
use crate::vectorised;

type Block = [f32; LANES];

#[derive(Default)]
pub struct Scores {
    scale: Scale,
    /// Only the first `count` are the query's.
    blocks: Vec<Block>,
    count: usize,
    pub least: f32,
    /// The least score in each lane.
    minima: Block,
    /// The same for every second block, or every third, and so on.
    finer_minima: Vec<Block>,
}

impl Scores {
    /// The query's products are at `slot` of the `sums`.
    #[inline]
    pub fn set(
        &mut self,
        scale: Scale,
        (sums, slot): (&[Together<Sums>], usize),
        scales: &[Scales],
    ) {
        self.blocks.resize(self.blocks.len().max(scales.len()), [0.0; LANES]);
        (self.scale, self.count) = (scale, scales.len());
        self.least = distances(scale, sums, slot, scales, &mut self.blocks, &mut self.minima);
    }

    pub fn of(&self, lane: usize) -> f32 {
        self.blocks.as_flattened()[lane]
    }

    /// Sets `lanes` to the `count` best, or a few more, and says whether they are all tied.
    pub fn choose(&mut self, count: usize, lanes: &mut Vec<u32>) -> bool {
        let (tied, limit) = (self.scale.tie_limit(self.least), self.limit_of(count));
        let scores = self.blocks[..self.count].as_flattened();
        lanes.clear();
        // Spare lanes, which are infinite, stay out.
        Kernels::current().select(scores, limit.max(tied).min(f32::MAX), lanes);
        limit <= tied
    }

    /// A score that at least `count` lanes are within. Sorting would take longer than scoring did,
    /// so it is sought only among the minima of a few more sets of lanes than that.
    fn limit_of(&mut self, count: usize) -> f32 {
        match (count * 4 / 3).div_ceil(LANES) {
            _ if count == 1 => self.least,
            1 => nth_least(&[self.minima], count as u32),
            sets => {
                self.finer_minima.resize(sets, [0.0; LANES]);
                minima_of_strides(&self.blocks[..self.count], &mut self.finer_minima);
                nth_least(&self.finer_minima, count as u32)
            }
        }
    }
}

vectorised! {
    /// Returns the least.
    fn distances(
        query: Scale,
        sums: &[Together<Sums>],
        slot: usize,
        scales: &[Scales],
        out: &mut [Block],
        lanes: &mut Block,
    ) -> f32 {
        let (twice_step, mut least) = (2.0 * query.step, [f32::INFINITY; LANES]);
        for ((out, sums), Scales { steps, squares }) in out.iter_mut().zip(sums).zip(scales) {
            let (sums, mut scores) = (sums[slot], [0.0; LANES]);
            for i in 0..LANES {
                scores[i] = query.squared + squares[i] - sums[i] as f32 * twice_step * steps[i];
                least[i] = smaller(least[i], scores[i]);
            }
            *out = scores;
        }
        *lanes = least;
        across(least, smaller)
    }
}

vectorised! {
    fn minima_of_strides(blocks: &[Block], minima: &mut [Block]) {
        let count = minima.len();
        for (first, lanes) in minima.iter_mut().enumerate() {
            let mut least = [f32::INFINITY; LANES];
            for scores in blocks.iter().skip(first).step_by(count) {
                for i in 0..LANES {
                    least[i] = smaller(least[i], scores[i]);
                }
            }
            *lanes = least;
        }
    }
}

vectorised! {
    fn nth_least(minima: &[Block], n: u32) -> f32 {
        let mut nth = [f32::NEG_INFINITY; LANES];
        for lanes in minima {
            let mut below = [0; LANES];
            for value in minima.as_flattened() {
                for i in 0..LANES {
                    below[i] += u32::from(*value < lanes[i]);
                }
            }
            for i in 0..LANES {
                nth[i] = if below[i] < n { larger(nth[i], lanes[i]) } else { nth[i] };
            }
        }
        across(nth, larger)
    }
}
