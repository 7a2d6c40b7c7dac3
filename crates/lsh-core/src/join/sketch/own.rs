//! Sketches made of a value's own bits or coordinates. They never overstate a distance, so a join
//! on them can be exact.

use super::fit::{MOST_STEPS, SketchFit, unit_scale};
use super::{JoinSketcher, of_vector};
use crate::Bits;
use crate::math::random::mix;

/// Bit `i` of the value lands on bit `i % 64` of a word, so a short value fills the low bits.
pub fn fold(value: Bits, sketch: &mut [u64]) {
    let (words, rest) = value.bytes.as_chunks::<8>();
    let mut last = [0; 8];
    last[..rest.len()].copy_from_slice(rest);
    if let ([word], [], [only]) = (words, rest, &mut *sketch) {
        *only = u64::from_be_bytes(*word).reverse_bits();
        return;
    }
    sketch.fill(0);
    for (bytes, position) in words.iter().chain([&last]).zip((0..sketch.len()).cycle()) {
        sketch[position] ^= u64::from_be_bytes(*bytes).reverse_bits();
    }
}

/// Grid `t` has cells of `cell_axes + 1` steps, shifted by `t` steps on every axis. An axis on
/// which two rows are one step apart parts them in just one grid, so some grid is left that holds
/// both in one cell.
pub fn coordinates(words: usize, cell_axes: usize, fit: &SketchFit) -> JoinSketcher {
    let mut order: Vec<usize> = (0..fit.axes.len()).collect();
    order.sort_by(|a, b| fit.axes[*b].variance.total_cmp(&fit.axes[*a].variance));
    order.truncate(2 * words);
    let means: Vec<f64> = order[..cell_axes].iter().map(|axis| fit.axes[*axis].mean).collect();
    let (metric, step, times) = (fit.format.metric, fit.cell_step(), fit.magnification());
    of_vector(move |coords, sketch| {
        let scale = unit_scale(metric, coords);
        let scaled = |axis: &usize| f64::from(coords[*axis]) * scale;
        sketch.fill(0);
        let (kept, cells) = sketch.split_at_mut(words);
        for (slot, axis) in bytemuck::cast_slice_mut::<_, f32>(kept).iter_mut().zip(&order) {
            *slot = ((scaled(axis) * times) as f32).clamp(f32::MIN, f32::MAX);
        }
        // Steps are counted from far below the mean, so that none is negative.
        let furthest = 16.0 * MOST_STEPS;
        for (axis, mean) in order.iter().zip(&means) {
            let steps =
                (((scaled(axis) - mean) / step).clamp(-furthest, furthest) + furthest) as usize;
            let (cell, past) = (steps / (cell_axes + 1), steps % (cell_axes + 1));
            for (shift, key) in cells.iter_mut().enumerate() {
                *key =
                    mix(*key).wrapping_add((cell + usize::from(past + shift > cell_axes)) as u64);
            }
        }
    })
}
