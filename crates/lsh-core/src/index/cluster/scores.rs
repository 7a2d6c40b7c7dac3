//! A query's squared distances to some blocks of a panel, and the choice of the least of them.

use super::panel::{Heads, Scale};
use crate::kernel::floats::{across, larger, smaller};
use crate::kernel::{Kernels, LANES, Sums, Together};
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
    hand: Block,
    hands: Vec<Block>,
}

impl Scores {
    /// The query's products are at `slot` of the `sums`.
    #[inline]
    pub fn set(&mut self, scale: Scale, (sums, slot): (&[Together<Sums>], usize), heads: &[Heads]) {
        self.blocks.resize(self.blocks.len().max(heads.len()), [0.0; LANES]);
        (self.scale, self.count) = (scale, heads.len());
        self.least = distances(scale, sums, slot, heads, &mut self.blocks, &mut self.hand);
    }

    pub fn of(&self, lane: usize) -> f32 {
        self.blocks.as_flattened()[lane]
    }

    /// Sets `lanes` to the `count` best, or a few more, and says whether they are all tied.
    pub fn choose(&mut self, count: usize, lanes: &mut Vec<u32>) -> bool {
        let (tied, limit) = (self.scale.blur(self.least), self.limit_of(count));
        let scores = self.blocks[..self.count].as_flattened();
        lanes.clear();
        // Spare lanes, which are infinite, stay out.
        Kernels::current().select(scores, limit.max(tied).min(f32::MAX), lanes);
        limit <= tied
    }

    /// A score that `count` are no higher than. Sorting would take longer than scoring did, so the
    /// blocks are dealt out to some hands, each lane of which keeps only its least.
    fn limit_of(&mut self, count: usize) -> f32 {
        match (count * 4 / 3).div_ceil(LANES) {
            _ if count == 1 => self.least,
            1 => nth_least(&[self.hand], count as u32),
            hands => {
                self.hands.resize(hands, [0.0; LANES]);
                deal(&self.blocks[..self.count], &mut self.hands);
                nth_least(&self.hands, count as u32)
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
        heads: &[Heads],
        out: &mut [Block],
        hand: &mut Block,
    ) -> f32 {
        let (twice_step, mut least) = (2.0 * query.step, [f32::INFINITY; LANES]);
        for ((out, sums), Heads { steps, squares }) in out.iter_mut().zip(sums).zip(heads) {
            let (sums, mut scores) = (sums[slot], [0.0; LANES]);
            for i in 0..LANES {
                scores[i] = query.squared + squares[i] - sums[i] as f32 * twice_step * steps[i];
                least[i] = smaller(least[i], scores[i]);
            }
            *out = scores;
        }
        *hand = least;
        across(least, smaller)
    }
}

vectorised! {
    fn deal(blocks: &[Block], hands: &mut [Block]) {
        let count = hands.len();
        for (first, hand) in hands.iter_mut().enumerate() {
            let mut least = [f32::INFINITY; LANES];
            for scores in blocks.iter().skip(first).step_by(count) {
                for i in 0..LANES {
                    least[i] = smaller(least[i], scores[i]);
                }
            }
            *hand = least;
        }
    }
}

vectorised! {
    fn nth_least(hands: &[Block], n: u32) -> f32 {
        let mut nth = [f32::NEG_INFINITY; LANES];
        for hand in hands {
            let mut below = [0; LANES];
            for value in hands.as_flattened() {
                for i in 0..LANES {
                    below[i] += u32::from(*value < hand[i]);
                }
            }
            for i in 0..LANES {
                nth[i] = if below[i] < n { larger(nth[i], hand[i]) } else { nth[i] };
            }
        }
        across(nth, larger)
    }
}
