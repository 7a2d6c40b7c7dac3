//! A query's squared distances to some blocks of a panel, and the choice of the least of them.

use super::panel::{Heads, Panel, Scale};
use crate::kernel::floats::{across, larger, smaller};
use crate::kernel::{Kernels, LANES, Sums};
use crate::vectorised;

type Block = [f32; LANES];
/// A query's products with one block after another.
pub type Products<'a> = std::iter::StepBy<std::slice::Iter<'a, Sums>>;

#[derive(Default)]
pub struct Scores {
    blocks: Vec<Block>,
    /// The blocks are dealt out to some hands, each lane of which keeps its least score.
    hands: Vec<Block>,
    /// Any lane that scores up to this may be the nearest.
    tied: f32,
}

impl Scores {
    pub fn set(&mut self, query: Scale, sums: Products, panel: &Panel, blocks: &[u32]) {
        self.blocks.resize(blocks.len(), [0.0; LANES]);
        self.hands.resize(1, [0.0; LANES]);
        let least =
            distances(query, sums, &panel.heads, blocks, &mut self.blocks, &mut self.hands[0]);
        self.tied = query.blur(least);
    }

    /// Sets `lanes` to the `count` best, or a few more, and says whether they are all tied.
    /// Sorting would take longer than scoring did, but the hands show a limit that enough are under.
    pub fn choose(&mut self, count: usize, lanes: &mut Vec<u32>) -> bool {
        let hands = (count * 4 / 3).div_ceil(LANES);
        if hands > 1 {
            self.hands.resize(hands, [0.0; LANES]);
            deal(&self.blocks, &mut self.hands);
        }
        let limit = if count == 1 { self.tied } else { nth_least(&self.hands, count as u32) };
        lanes.clear();
        // Spare lanes, which are infinite, stay out.
        Kernels::current().select(
            self.blocks.as_flattened(),
            limit.max(self.tied).min(f32::MAX),
            lanes,
        );
        limit <= self.tied
    }
}

vectorised! {
    /// Returns the least.
    fn distances(
        query: Scale,
        sums: Products,
        heads: &[Heads],
        blocks: &[u32],
        out: &mut [Block],
        hand: &mut Block,
    ) -> f32 {
        let (squared, twice_step) = (query.squared, 2.0 * query.step);
        let (mut sums, mut least) = (sums, [f32::INFINITY; LANES]);
        for (out, block) in out.iter_mut().zip(blocks) {
            let Some(sums) = sums.next() else { break };
            let (Heads { steps, squares }, mut scores) = (&heads[*block as usize], [0.0; LANES]);
            for i in 0..LANES {
                scores[i] = squared + squares[i] - sums[i] as f32 * twice_step * steps[i];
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
