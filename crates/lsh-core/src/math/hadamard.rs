//! The Walsh–Hadamard transform of a power-of-two count of values.
//!
//! New code should take [`Workspace::transform`], which is the fastest. The other two forms round
//! differently, and stored values pin them: [`orthonormal`] through the sketches and keys of
//! indexes, and [`Workspace::transform_low_bits_first`] through `lsh_project`.

use crate::vectorised;

/// A register that straddles two cache lines takes twice as long to load.
const LINE_BYTES: usize = 64;

/// The transform that keeps the norm, in place. Call it from a `vectorised!` function.
#[inline(always)]
pub fn orthonormal(values: &mut [f64]) {
    let scale = 1.0 / (values.len() as f64).sqrt();
    let (eights, rest) = values.as_chunks_mut::<8>();
    // Strides under a register's width are written as shuffles, which the compiler keeps.
    for eight in eights.iter_mut() {
        let x = eight.map(|value| value * scale);
        *eight = butterflies::<4>(butterflies::<2>(butterflies::<1>(x)));
    }
    let mut stride = 1;
    while stride < eights.len() {
        for pair in eights.chunks_exact_mut(2 * stride) {
            let (low, high) = pair.split_at_mut(stride);
            for (a, b) in low.as_flattened_mut().iter_mut().zip(high.as_flattened_mut()) {
                (*a, *b) = (*a + *b, *a - *b);
            }
        }
        stride *= 2;
    }
    if !rest.is_empty() {
        let mut x = [0.0; 8];
        x[..rest.len()].copy_from_slice(rest);
        let x = butterflies::<2>(butterflies::<1>(x.map(|value| value * scale)));
        rest.copy_from_slice(&x[..rest.len()]);
    }
}

#[inline(always)]
fn butterflies<const STRIDE: usize>(x: [f64; 8]) -> [f64; 8] {
    std::array::from_fn(|i| x[i ^ STRIDE] + x[i] * if i & STRIDE == 0 { 1.0 } else { -1.0 })
}

/// Values that are being transformed in `f32`, and as many spare ones.
pub struct Workspace<'a> {
    pub values: &'a mut [f32],
    spare: &'a mut [f32],
}

impl<'a> Workspace<'a> {
    /// Zeroed room for a workspace of `len` values.
    pub fn room(len: usize) -> Vec<f32> {
        assert!(len.is_power_of_two());
        vec![0.0; 2 * len + LINE_BYTES]
    }

    /// The values are as the last workspace in this [`room`](Self::room) left them.
    #[inline]
    pub fn within(room: &'a mut [f32]) -> Self {
        let len = (room.len() - LINE_BYTES) / 2;
        let start = room.as_ptr().align_offset(LINE_BYTES).min(LINE_BYTES);
        let (values, spare) = room[start..][..2 * len].split_at_mut(len);
        Self { values, spare }
    }

    /// The unscaled transform, which multiplies the norm by the root of the count of values.
    #[inline(always)]
    pub fn transform(&mut self) {
        self.run(combine_halves);
    }

    /// The same transform, with its additions in another order.
    #[inline(always)]
    pub fn transform_low_bits_first(&mut self) {
        self.run(combine_neighbours);
    }

    /// In Pease's form, each stage also rotates the bits of the indexes, so all are the same loop.
    #[inline(always)]
    fn run(&mut self, stage: impl Fn(&[f32], &mut [f32])) {
        let stages = self.values.len().ilog2();
        for _ in 0..stages / 2 {
            stage(self.values, self.spare);
            stage(self.spare, self.values);
        }
        if stages % 2 == 1 {
            stage(self.values, self.spare);
            std::mem::swap(&mut self.values, &mut self.spare);
        }
    }
}

vectorised! {
    fn combine_halves(from: &[f32], to: &mut [f32]) {
        let (low, high) = from.split_at(from.len() / 2);
        for ((pair, a), b) in to.as_chunks_mut::<2>().0.iter_mut().zip(low).zip(high) {
            *pair = [a + b, a - b];
        }
    }
}

vectorised! {
    fn combine_neighbours(from: &[f32], to: &mut [f32]) {
        let (sums, differences) = to.split_at_mut(from.len() / 2);
        for (([a, b], sum), difference) in from.as_chunks().0.iter().zip(sums).zip(differences) {
            (*sum, *difference) = (a + b, a - b);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::random::Random;

    #[test]
    fn every_form_matches_the_definition() {
        let mut random = Random::new(1, "test");
        for len in [1usize, 2, 4, 8, 16, 128] {
            let input: Vec<f64> = (0..len).map(|_| random.gaussian()).collect();
            let mut output = input.clone();
            orthonormal(&mut output);
            let singles = [false, true].map(|low_first| {
                let mut room = Workspace::room(len);
                let mut work = Workspace::within(&mut room);
                work.values.iter_mut().zip(&input).for_each(|(value, x)| *value = *x as f32);
                if low_first {
                    work.transform_low_bits_first()
                } else {
                    work.transform()
                }
                work.values.to_vec()
            });
            for (i, got) in output.iter().enumerate() {
                let sign =
                    |j: usize| if (i & j).count_ones().is_multiple_of(2) { 1.0 } else { -1.0 };
                let sum: f64 = input.iter().enumerate().map(|(j, x)| sign(j) * x).sum();
                assert!((got - sum / (len as f64).sqrt()).abs() < 1e-12);
                assert!(singles.iter().all(|single| (f64::from(single[i]) - sum).abs() < 1e-4));
            }
        }
    }
}
