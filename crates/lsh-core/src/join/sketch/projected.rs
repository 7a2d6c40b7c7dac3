//! Sketches with one bit for each random direction: `hyperplane` and `pstable`.

use super::directions::Directions;
use super::fit::{SketchFit, norm, unit_scale};
use super::{JoinSketcher, odd, of_vector, pack};
use crate::math::random::Random;
use crate::{Metric, vectorised};

/// An offset from the centre is cut to a norm of this many stripes, so that rounding moves its
/// projection by less than `ROUNDING` of a stripe. Cutting brings no two rows further apart.
pub const MOST_STRIPES: f64 = 1000.0;
pub const ROUNDING: f64 = 1e-3;

pub fn hyperplane(bits: usize, fit: &SketchFit, mut random: Random) -> JoinSketcher {
    let mut directions = Directions::new(fit.format.dims, bits, &mut random);
    of_vector(move |coords, sketch| {
        signs(directions.project(|padded| unit(coords, padded)), sketch);
    })
}

pub fn pstable(bits: usize, width: f64, fit: &SketchFit, mut random: Random) -> JoinSketcher {
    let mut directions = Directions::new(fit.format.dims, bits, &mut random);
    let shifts: Vec<f64> = (0..bits).map(|_| 2.0 * random.uniform()).collect();
    let centre = fit.axes.iter().map(|axis| axis.mean).collect();
    let stripes = Stripes { metric: fit.format.metric, centre, width };
    let mut scratch = vec![0.0; fit.axes.len()];
    of_vector(move |coords, sketch| {
        let fill = |padded: &mut [f32]| offset_in_stripes(&stripes, coords, &mut scratch, padded);
        parities(directions.project(fill), &shifts, sketch);
    })
}

struct Stripes {
    metric: Metric,
    centre: Vec<f64>,
    width: f64,
}

vectorised! {
    fn unit(coords: &[f32], out: &mut [f32]) {
        let scale = unit_scale(Metric::Cosine, coords);
        for (out, x) in out.iter_mut().zip(coords) {
            *out = (f64::from(*x) * scale) as f32;
        }
    }
}

vectorised! {
    /// The offset from the centre, in stripes. `offsets` is scratch space.
    fn offset_in_stripes(stripes: &Stripes, coords: &[f32], offsets: &mut [f64], out: &mut [f32]) {
        let Stripes { metric, ref centre, width } = *stripes;
        let scale = unit_scale(metric, coords);
        for ((offset, x), mean) in offsets.iter_mut().zip(coords).zip(centre) {
            *offset = f64::from(*x) * scale - mean;
        }
        let scale = 1.0 / width.max(norm(offsets) / MOST_STRIPES);
        for (out, offset) in out.iter_mut().zip(offsets) {
            *out = (*offset * scale) as f32;
        }
    }
}

vectorised! {
    fn signs(values: &[f32], sketch: &mut [u64]) {
        for (word, values) in sketch.chunks_exact_mut(1).zip(values.as_chunks::<64>().0) {
            pack(word, |bit| values[bit] > 0.0);
        }
    }
}

vectorised! {
    fn parities(values: &[f32], shifts: &[f64], sketch: &mut [u64]) {
        let inputs = values.as_chunks::<64>().0.iter().zip(shifts.as_chunks::<64>().0);
        for (word, (values, shifts)) in sketch.chunks_exact_mut(1).zip(inputs) {
            pack(word, |bit| odd(f64::from(values[bit]) + shifts[bit]));
        }
    }
}
