//! The distance between sets.

/// 1 when no member is shared, even between two empty sets.
///
/// It takes one division, so a pair that shares 7 members of 10 is at the float nearest to 0.3.
pub fn set_jaccard(a: &[i64], b: &[i64]) -> f64 {
    let (mut i, mut j, mut shared) = (0, 0, 0);
    while let (Some(x), Some(y)) = (a.get(i), b.get(j)) {
        shared += usize::from(x == y);
        (i, j) = (i + usize::from(x <= y), j + usize::from(y <= x));
    }
    let union = a.len() + b.len() - shared;
    if shared == 0 { 1.0 } else { (union - shared) as f64 / union as f64 }
}
