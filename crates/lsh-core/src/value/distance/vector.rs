//! Distances between vectors.
//!
//! Sums are kept in `f64`, where the product of two `f32` is exact and can neither overflow nor
//! vanish. The order of the additions is fixed, because results reach indexes and stored columns.

use crate::vectorised;

const LANES: usize = 16;

/// Sums each of the `terms` over the coordinates: whole blocks lane by lane, then the rest in
/// order.
#[inline(always)]
fn sums<const N: usize>(a: &[f32], b: &[f32], terms: impl Fn(f64, f64) -> [f64; N]) -> [f64; N] {
    debug_assert_eq!(a.len(), b.len());
    let ((a_blocks, a_rest), (b_blocks, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut lanes = [[0.0; LANES]; N];
    for (x, y) in a_blocks.iter().zip(b_blocks) {
        for lane in 0..LANES {
            let terms = terms(x[lane].into(), y[lane].into());
            for which in 0..N {
                lanes[which][lane] += terms[which];
            }
        }
    }
    let mut rest = [0.0; N];
    for (&x, &y) in a_rest.iter().zip(b_rest) {
        rest.iter_mut().zip(terms(x.into(), y.into())).for_each(|(sum, term)| *sum += term);
    }
    std::array::from_fn(|which| total(&lanes[which]) + rest[which])
}

#[inline(always)]
fn sum(a: &[f32], b: &[f32], term: impl Fn(f64, f64) -> f64) -> f64 {
    sums(a, b, |x, y| [term(x, y)])[0]
}

/// Out of line, or the compiler narrows the loop's registers to suit this tree of additions.
#[inline(never)]
fn total(lanes: &[f64; LANES]) -> f64 {
    let eight: [f64; 8] = std::array::from_fn(|i| lanes[i] + lanes[i + 8]);
    let four: [f64; 4] = std::array::from_fn(|i| eight[i] + eight[i + 4]);
    (four[0] + four[2]) + (four[1] + four[3])
}

vectorised! {
    pub fn l2_squared(a: &[f32], b: &[f32]) -> f64 {
        sum(a, b, |x, y| (x - y) * (x - y))
    }
}

vectorised! {
    pub fn dot(a: &[f32], b: &[f32]) -> f64 {
        sum(a, b, |x, y| x * y)
    }
}

vectorised! {
    /// a·b, a·a and b·b.
    fn products(a: &[f32], b: &[f32]) -> [f64; 3] {
        sums(a, b, |x, y| [x * y, x * x, y * y])
    }
}

vectorised! {
    pub fn l1(a: &[f32], b: &[f32]) -> f64 {
        sum(a, b, |x, y| (x - y).abs())
    }
}

vectorised! {
    pub fn linf(a: &[f32], b: &[f32]) -> f64 {
        // Non-negative floats order as their bits do, and an integer maximum vectorises.
        let gaps = a.iter().zip(b).map(|(&x, &y)| (f64::from(x) - f64::from(y)).abs().to_bits());
        f64::from_bits(gaps.fold(0, |widest: i64, gap| widest.max(gap as i64)) as u64)
    }
}

#[inline]
pub fn l2(a: &[f32], b: &[f32]) -> f64 {
    l2_squared(a, b).sqrt()
}

/// The `ip` distance.
#[inline]
pub fn negative_dot(a: &[f32], b: &[f32]) -> f64 {
    // A subtraction never gives -0.
    0.0 - dot(a, b)
}

#[inline]
pub fn norm(a: &[f32]) -> f64 {
    dot(a, a).sqrt()
}

/// From 0 to 2, or NaN if either vector is zero. A vector is at exactly 0 from itself.
#[inline]
pub fn cosine(a: &[f32], b: &[f32]) -> f64 {
    let [ab, aa, bb] = products(a, b);
    let squares = aa * bb;
    if squares == 0.0 {
        // The sign of the NaN that 0/0 gives depends on the CPU.
        return f64::NAN;
    }
    1.0 - (ab / squares.sqrt()).clamp(-1.0, 1.0)
}
