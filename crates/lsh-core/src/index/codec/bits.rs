//! Sketches of bit strings.
//!
//! A short string is its own sketch. A long one gets two: a sample of its bits, which measures
//! large distances, and a parity fold, which measures small ones. Neither can differ in more bits
//! than the strings do. Under Jaccard a last word holds the count of set bits.

use super::Item;
use crate::math::random::Random;
use crate::{Bits, Metric};

/// The longest string that is its own sketch.
const LONGEST_WHOLE: usize = 4096;
/// Words in each of the two sketches of a longer one.
pub const HALF_WORDS: usize = LONGEST_WHOLE / 32 / 2;

#[derive(Debug)]
pub struct BitCodec {
    pub metric: Metric,
    pub bits: usize,
    /// Whether items need coordinates, to be compared with anchors.
    anchored: bool,
    /// The bits in the sample, or none for a short string.
    sampled: Vec<u32>,
    /// For each word of a long string, the word of the fold that it goes to, and its rotation.
    fold: Vec<(u8, u8)>,
}

impl BitCodec {
    pub fn new(metric: Metric, bits: usize, anchored: bool, seed: i64) -> Self {
        let mut codec = Self { metric, bits, anchored, sampled: Vec::new(), fold: Vec::new() };
        if bits > LONGEST_WHOLE {
            let mut random = Random::new(seed, "index bit sketch");
            // One bit from each of equal stretches, so that none is drawn twice.
            let edge = |stretch: usize| stretch * bits / (32 * HALF_WORDS);
            let mut draw = |i| (edge(i) + random.below(edge(i + 1) - edge(i))) as u32;
            codec.sampled = (0..32 * HALF_WORDS).map(&mut draw).collect();
            let mut target = |_| (random.below(HALF_WORDS) as u8, random.below(32) as u8);
            codec.fold = (0..bits.div_ceil(32)).map(&mut target).collect();
        }
        codec
    }

    pub fn is_whole(&self) -> bool {
        self.sampled.is_empty()
    }

    /// Words of the sketch, less the count of set bits.
    pub fn bit_words(&self) -> usize {
        self.bits.min(LONGEST_WHOLE).div_ceil(32)
    }

    pub fn sketch_words(&self) -> usize {
        self.bit_words() + usize::from(self.metric == Metric::Jaccard)
    }

    /// Coordinates of an anchor: one for each bit of the string, or of the sample.
    pub fn anchor_dims(&self) -> usize {
        if self.is_whole() { self.bits } else { self.sampled.len() }
    }

    pub fn embed(&self, bits: Bits) -> Item {
        let whole = bits.bytes.chunks(4).map(|bytes| {
            let mut word = [0; 4];
            word[..bytes.len()].copy_from_slice(bytes);
            u32::from_be_bytes(word)
        });
        let mut words = Vec::with_capacity(self.sketch_words());
        if self.is_whole() {
            words.extend(whole.clone());
        } else {
            words.extend(self.sampled.chunks(32).map(|positions| {
                positions.iter().fold(0, |word, at| word << 1 | u32::from(bits.get(*at as usize)))
            }));
            words.resize(2 * HALF_WORDS, 0);
            for (word, (target, rotation)) in whole.clone().zip(&self.fold) {
                words[HALF_WORDS + usize::from(*target)] ^= word.rotate_left(u32::from(*rotation));
            }
        }
        if self.metric == Metric::Jaccard {
            words.push(whole.map(u32::count_ones).sum());
        }
        self.item(words)
    }

    pub fn item(&self, words: Vec<u32>) -> Item {
        let mut coords = vec![0.0; if self.anchored { self.anchor_dims() } else { 0 }];
        for (coords, word) in coords.chunks_mut(32).zip(&words) {
            for (bit, coord) in coords.iter_mut().enumerate() {
                *coord = (word >> (31 - bit) & 1) as f32;
            }
        }
        Item { coords, error: 0.0, words }
    }

    /// The bytes of a string that is its own sketch.
    pub fn restore(&self, sketch: &[u8]) -> Vec<u8> {
        let words = sketch.as_chunks::<4>().0.iter().map(|word| u32::from_ne_bytes(*word));
        words.flat_map(u32::to_be_bytes).take(self.bits.div_ceil(8)).collect()
    }
}
