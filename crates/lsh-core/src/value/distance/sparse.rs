//! Distances between sparse vectors, in double precision.

use crate::Metric;
use crate::value::Sparse;

/// The two values at each index where either is not zero.
fn aligned<'a>(a: Sparse<'a>, b: Sparse<'a>) -> impl Iterator<Item = (f64, f64)> {
    let (mut a, mut b) = (a.entries().peekable(), b.entries().peekable());
    std::iter::from_fn(move || {
        let index = a.peek().into_iter().chain(b.peek()).map(|entry| entry.0).min()?;
        let [x, y] = [&mut a, &mut b].map(|side| side.next_if(|entry| entry.0 == index));
        Some((x.map_or(0.0, |x| x.1.into()), y.map_or(0.0, |y| y.1.into())))
    })
}

/// `None` if the metric does not compare sparse vectors.
pub fn distance(metric: Metric, a: Sparse, b: Sparse) -> Option<f64> {
    let sum = |term: fn(f64, f64) -> f64| aligned(a, b).map(|(x, y)| term(x, y)).sum::<f64>();
    Some(match metric {
        Metric::L2 => sum(|x, y| (x - y) * (x - y)).sqrt(),
        Metric::L1 => sum(|x, y| (x - y).abs()),
        Metric::InnerProduct => -sum(|x, y| x * y),
        Metric::Cosine => {
            let norms = (sum(|x, _| x * x) * sum(|_, y| y * y)).sqrt();
            1.0 - (sum(|x, y| x * y) / norms).clamp(-1.0, 1.0)
        }
        Metric::LInf | Metric::Hamming | Metric::Jaccard => return None,
    })
}
