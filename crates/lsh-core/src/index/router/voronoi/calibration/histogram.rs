//! Weights of positive values, in bins of equal ratio.

use bytemuck::{Pod, Zeroable};

const BINS: usize = 120;
const BINS_PER_OCTAVE: f32 = 12.0;

/// The first bin also holds all values below it, and the last all above.
#[derive(Debug, Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Histogram([f32; BINS]);

impl Histogram {
    const LEAST: f32 = 1.0 / 128.0;
    pub const MOST: f32 = 8.0;

    pub fn weight(&self) -> f32 {
        self.0.iter().sum()
    }

    pub fn is_sound(&self, heaviest: f32) -> bool {
        self.0.iter().all(|weight| (0.0..=heaviest).contains(weight))
    }

    pub fn add(&mut self, value: f32, weight: f32) {
        let bin = ((value / Self::LEAST).log2() * BINS_PER_OCTAVE).ceil() as usize;
        self.0[bin.min(BINS - 1)] += weight;
    }

    /// Keeps a fraction of its own weights, and adds those of `newer`.
    pub fn absorb(&mut self, kept: f32, newer: &Self) {
        for (old, new) in self.0.iter_mut().zip(newer.0) {
            *old = if kept > 0.0 { *old * kept + new } else { new };
        }
    }

    /// The value that a weight of `above` lies above.
    pub fn exceeded_by(&self, mut above: f32) -> f32 {
        for (bin, weight) in self.0.iter().enumerate().rev() {
            if *weight > above && bin == BINS - 1 {
                return f32::INFINITY;
            } else if *weight > above {
                return Self::LEAST * ((bin as f32 - above / weight) / BINS_PER_OCTAVE).exp2();
            }
            above -= weight;
        }
        f32::INFINITY
    }
}
