//! Sketches of bit strings.
//!
//! A short string is its own sketch. A long one gets two: a sample of its bits, which measures
//! large distances, and a parity fold, which measures small ones. Neither can differ in more bits
//! than the strings do. Under Jaccard a last word holds the count of set bits.

mod estimator;

use super::{CodeSizes, Confidence, Embedded, Estimator, Quantizer};
use crate::index::storage::meta::Settings;
use crate::math::random::Random;
use crate::{Metric, Owned, Point};

/// The longest string that is its own sketch.
pub const LONGEST_WHOLE: usize = 4096;
/// Words in each of the two sketches of a longer one.
const HALF_WORDS: usize = LONGEST_WHOLE / 32 / 2;

#[derive(Debug)]
pub struct BitQuantizer {
    metric: Metric,
    bits: usize,
    /// Whether values need coordinates, to be compared with centroids.
    needs_coords: bool,
    /// The bits in the sample, or none for a short string.
    sampled: Vec<u32>,
    /// For each word of a long string, the word of the fold that it goes to, and its rotation.
    fold: Vec<(u8, u8)>,
}

impl BitQuantizer {
    pub fn new(metric: Metric, settings: &Settings, needs_coords: bool) -> Self {
        let bits = settings.dims as usize;
        let mut quantizer =
            Self { metric, bits, needs_coords, sampled: Vec::new(), fold: Vec::new() };
        if bits > LONGEST_WHOLE {
            let mut random = Random::new(settings.seed, "index bit sketch");
            // One bit from each of equal stretches, so that none is drawn twice.
            let edge = |stretch: usize| stretch * bits / (32 * HALF_WORDS);
            let mut draw = |i| (edge(i) + random.below(edge(i + 1) - edge(i))) as u32;
            quantizer.sampled = (0..32 * HALF_WORDS).map(&mut draw).collect();
            let mut target = |_| (random.below(HALF_WORDS) as u8, random.below(32) as u8);
            quantizer.fold = (0..bits.div_ceil(32)).map(&mut target).collect();
        }
        quantizer
    }

    /// Words of the sketch, less the count of set bits.
    fn bit_words(&self) -> usize {
        self.bits.min(LONGEST_WHOLE).div_ceil(32)
    }

    /// One coordinate for each bit of the string, or of the sample, if any are needed.
    fn coords(&self) -> usize {
        match (self.needs_coords, self.is_lossless()) {
            (false, _) => 0,
            (true, true) => self.bits,
            (true, false) => self.sampled.len(),
        }
    }

    fn with_coords(&self, words: Vec<u32>) -> Embedded {
        let mut coords = vec![0.0; self.coords()];
        for (coords, word) in coords.chunks_mut(32).zip(&words) {
            for (bit, coord) in coords.iter_mut().enumerate() {
                *coord = (word >> (31 - bit) & 1) as f32;
            }
        }
        Embedded { coords, error: 0.0, words }
    }
}

impl Quantizer for BitQuantizer {
    fn sizes(&self) -> CodeSizes {
        let sketch_words = self.bit_words() + usize::from(self.metric == Metric::Jaccard);
        CodeSizes { sketch_words, coords: self.coords(), ..CodeSizes::default() }
    }

    fn embed(&self, point: Point) -> Option<Embedded> {
        let bits = match point {
            Point::Bits(bits) => bits,
            Point::Vector(_) | Point::Set(_) | Point::Sparse(_) => {
                unreachable!("an operator class pairs a type with its metrics")
            }
        };
        let whole = bits.bytes.chunks(4).map(|bytes| {
            let mut word = [0; 4];
            word[..bytes.len()].copy_from_slice(bytes);
            u32::from_be_bytes(word)
        });
        let mut words = Vec::with_capacity(self.sizes().sketch_words);
        if self.is_lossless() {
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
        Some(self.with_coords(words))
    }

    fn decode(&self, _: &[f32], sketch: &[u8], _: &[u8]) -> Embedded {
        self.with_coords(bytemuck::pod_collect_to_vec(sketch))
    }

    fn is_lossless(&self) -> bool {
        self.sampled.is_empty()
    }

    fn restore(&self, sketch: &[u8]) -> Option<Owned> {
        let words = sketch.as_chunks::<4>().0.iter().map(|word| u32::from_ne_bytes(*word));
        let bytes = words.flat_map(u32::to_be_bytes).take(self.bits.div_ceil(8));
        self.is_lossless().then(|| Owned::Bits(bytes.collect(), self.bits))
    }

    fn estimator<'q>(
        &'q self,
        query: &'q Embedded,
        confidence: Confidence,
    ) -> Box<dyn Estimator + 'q> {
        Box::new(estimator::BitEstimator::new(self, query, confidence))
    }

    /// A long string's upper bounds are only estimates.
    fn has_upper_bounds(&self) -> bool {
        self.is_lossless()
    }

    fn coords_distance(&self, query: &Embedded, distance: f32) -> f32 {
        let sampled = query.coords.len() as f32 / self.bits as f32;
        if self.metric != Metric::Jaccard {
            return (distance * sampled).sqrt();
        }
        let set_bits = query.words.last().map_or(0, |count| *count) as f32;
        (2.0 * distance * set_bits * sampled).sqrt()
    }
}
