//! A vector's *residual*, its difference from an origin, rounded to a signed byte a coordinate.
//! Rerank codes and the directory's centroids both take this form.
//!
//! ```text
//! slack: bfloat16 | step: float32 | size: float32 | one byte a coordinate
//! ```

use crate::math::kernel::{Kernels, floats};

/// Bytes before the coordinates.
pub const CODE_HEADER: usize = 10;

#[derive(Debug, Clone, Copy)]
pub struct CodeHeader {
    /// A row's rounding error, or the spread of a centroid's rows. Stored rounded up.
    pub slack: f32,
    /// What one unit of a byte stands for.
    pub step: f32,
    /// The squared L2 norm of the rounded residual; in a grid code, its L1 or L∞ norm.
    pub size: f32,
}

impl CodeHeader {
    #[inline(always)]
    pub fn read(code: &[u8]) -> Self {
        let [a, b, c, d, e, f, g, h, i, j] = *code.first_chunk().expect("a code has a header");
        Self {
            slack: f32::from_bits(u32::from(u16::from_ne_bytes([a, b])) << 16),
            step: f32::from_ne_bytes([c, d, e, f]),
            size: f32::from_ne_bytes([g, h, i, j]),
        }
    }

    pub fn write(self, code: &mut [u8]) {
        let slack = self.slack.to_bits().div_ceil(1 << 16) as u16;
        code[..2].copy_from_slice(&slack.to_ne_bytes());
        code[2..6].copy_from_slice(&self.step.to_ne_bytes());
        code[6..CODE_HEADER].copy_from_slice(&self.size.to_ne_bytes());
    }
}

/// The step that takes `largest` to `levels`. It is never so small that its inverse overflows.
#[inline]
pub fn step_for(largest: f32, levels: f32) -> f32 {
    (largest / levels).max(1e-30)
}

/// Writes the coordinates of a code. The header that it returns has no slack yet.
pub fn round(residual: &[f32], largest: f32, code: &mut [u8]) -> CodeHeader {
    let step = step_for(largest, 127.0);
    floats::round_to_i8(residual, 1.0 / step, &mut code[CODE_HEADER..]);
    CodeHeader {
        slack: 0.0,
        step,
        size: floats::squared_code(&code[CODE_HEADER..]) as f32 * step * step,
    }
}

/// The vector that a code stands for.
pub fn restore(origin: &[f32], code: &[u8]) -> Vec<f32> {
    let step = CodeHeader::read(code).step;
    let coords = origin.iter().zip(&code[CODE_HEADER..]);
    coords.map(|(origin, byte)| origin + f32::from(*byte as i8) * step).collect()
}

/// A query's residual from an origin, in the form that is multiplied with codes.
#[derive(Debug, Clone, Default)]
pub struct Residual {
    pub coords: Vec<f32>,
    pub squared: f32,
    pub largest: f32,
    /// What one unit of `rounded` stands for. `None` until it is needed.
    step: Option<f32>,
    rounded: Vec<i16>,
    pub products: Vec<i32>,
}

impl Residual {
    pub fn set(&mut self, query: &[f32], origin: &[f32]) {
        self.coords.resize(query.len(), 0.0);
        (self.squared, self.largest) = floats::offset(query, origin, &mut self.coords);
        self.step = None;
    }

    /// Takes the query itself, as inner products need.
    pub fn of(query: &[f32]) -> Self {
        let mut residual = Self::default();
        residual.set(query, &vec![0.0; query.len()]);
        residual
    }

    /// Sets `products` from the coordinates at each of `starts`, and returns their unit. The
    /// query's rounding moves each of its coordinates by at most half that unit.
    #[inline]
    pub fn multiply(&mut self, codes: &[u8], starts: &[u32]) -> f32 {
        let step = *self.step.get_or_insert_with(|| {
            // As many levels as cannot overflow the sum.
            let levels = (i32::MAX as usize / 128 / self.coords.len()).min(32_000);
            let step = step_for(self.largest, levels as f32);
            self.rounded.resize(self.coords.len(), 0);
            floats::round_to_i16(&self.coords, 1.0 / step, &mut self.rounded);
            step
        });
        self.products.resize(starts.len(), 0);
        Kernels::current().dots(&self.rounded, codes, starts, &mut self.products);
        step
    }
}
