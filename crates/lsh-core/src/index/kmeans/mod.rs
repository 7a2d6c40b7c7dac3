//! Gathers points into groups of near ones: rows into buckets, and centroids into nodes.

mod bisect;
mod level;
mod lloyd;
mod nearest;
mod packed;
mod scores;
#[cfg(test)]
mod tests;

pub use bisect::partition;
pub use lloyd::{bounded_kmeans, centroid_search, kmeans};
pub use nearest::{Care, CentroidSearch};

use crate::math::kernel::floats::{add_to, squared_distance};
use crate::math::kernel::prefetch;

/// A point this many times further from the mean than most are is left out of the mean.
const OUTLYING: f32 = 16.0;

/// Points lie scattered in memory, so each is asked for well before it is used.
pub fn prefetched<'a, 'p>(points: &'a [&'p [f32]]) -> impl Iterator<Item = &'p [f32]> + 'a {
    const AHEAD: usize = 8;
    points.iter().enumerate().map(|(index, point)| {
        let later = points.get(index + AHEAD).copied().unwrap_or_default();
        // The CPU follows a long point by itself.
        later.iter().step_by(16).take(8).for_each(|x| prefetch(std::ptr::from_ref(x).cast()));
        *point
    })
}

fn mean<'p>(points: impl Iterator<Item = &'p [f32]>) -> Vec<f32> {
    let (mut total, mut count) = (Vec::new(), 0.0);
    for point in points {
        total.resize(point.len(), 0.0);
        add_to(&mut total, point);
        count += 1.0;
    }
    total.into_iter().map(|sum| (sum / count) as f32).collect()
}

/// The mean of some points.
#[derive(Debug, Clone, PartialEq)]
pub struct Centroid {
    pub coords: Vec<f32>,
    /// The root mean square of the points' distances from it.
    pub spread: f32,
}

impl Centroid {
    /// Leaves out wild points. Rows are rounded in proportion to their distance from the centroid,
    /// so one that dragged it away would cost all the others their precision.
    pub fn of<'p>(points: impl IntoIterator<Item = &'p [f32]>) -> Self {
        let mut points: Vec<&[f32]> = points.into_iter().collect();
        loop {
            let coords = mean(prefetched(&points));
            let squares: Vec<f32> = points.iter().map(|p| squared_distance(p, &coords)).collect();
            let mut sorted = squares.clone();
            let median = *sorted.select_nth_unstable_by(points.len() / 2, f32::total_cmp).1;
            let is_wild = |square: &f32| *square > median * OUTLYING * OUTLYING;
            if !squares.iter().any(is_wild) {
                let total: f64 = squares.iter().map(|square| f64::from(*square)).sum();
                return Self { coords, spread: (total / points.len() as f64).sqrt() as f32 };
            }
            let mut squares = squares.iter();
            points.retain(|_| !squares.next().is_some_and(is_wild));
        }
    }
}
