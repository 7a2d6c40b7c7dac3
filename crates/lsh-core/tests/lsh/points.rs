//! Random points, and neighbours planted at a known distance.

use lsh_core::lsh::{Family, Hasher, Request, Spec};
use lsh_core::math::random::Random;
use lsh_core::{Bits, Metric, Point, ValueKind};

#[derive(Debug, Clone)]
pub enum Owned {
    Vector(Vec<f32>),
    Bits(Vec<u8>, usize),
}

/// Every keyed family with every metric that it serves.
pub fn keyed() -> impl Iterator<Item = (Family, Metric)> {
    let families = Family::ALL.into_iter().filter(|family| *family != Family::Voronoi);
    families.flat_map(|family| family.metrics().iter().map(move |metric| (family, *metric)))
}

pub fn request(family: Family, metric: Metric, seed: i64) -> Request {
    Request { family, metric, tables: None, hashes: None, radius: None, seed }
}

pub fn hasher(request: &Request, sample: &[Owned]) -> Hasher {
    let points: Vec<Point> = sample.iter().map(Owned::point).collect();
    Hasher::new(&Spec::resolve(request, points[0].dims(), &points).unwrap()).unwrap()
}

fn norm(vector: &[f64]) -> f64 {
    vector.iter().map(|x| x * x).sum::<f64>().sqrt()
}

impl Owned {
    /// Fair bits, a Gaussian vector for cosine, or a vector in the unit cube.
    pub fn random(metric: Metric, dims: usize, random: &mut Random) -> Self {
        let draw = if metric == Metric::Cosine { Random::gaussian } else { Random::uniform };
        match metric.kind() {
            ValueKind::Vector | ValueKind::Sparse => {
                Self::Vector((0..dims).map(|_| draw(random) as f32).collect())
            }
            ValueKind::Bits | ValueKind::Set => Self::Bits(vec![0; dims.div_ceil(8)], dims)
                .flipped((0..dims).filter(|_| random.below(2) == 1)),
        }
    }

    pub fn point(&self) -> Point<'_> {
        match self {
            Self::Vector(vector) => Point::Vector(vector),
            Self::Bits(bytes, len) => Point::Bits(Bits { bytes, len: *len }),
        }
    }

    pub fn flipped(&self, positions: impl IntoIterator<Item = usize>) -> Self {
        let Self::Bits(mut bytes, len) = self.clone() else { panic!("not bits") };
        positions.into_iter().for_each(|at| bytes[at / 8] ^= 0x80 >> (at % 8));
        Self::Bits(bytes, len)
    }

    /// A point as near to `distance` away as the type allows, and no further but for rounding.
    /// Under L1 and L∞ it differs in every coordinate, towards the middle of the unit cube.
    pub fn neighbour(&self, metric: Metric, distance: f64, random: &mut Random) -> Self {
        let vector = match self.point() {
            Point::Vector(vector) => vector.iter().map(|x| f64::from(*x)).collect::<Vec<_>>(),
            Point::Set(_) | Point::Sparse(_) => unreachable!("no such point is drawn"),
            Point::Bits(bits) => {
                let flippable = |at: &usize| metric == Metric::Hamming || bits.get(*at);
                let mut positions: Vec<usize> = (0..bits.len).filter(flippable).collect();
                random.shuffle(&mut positions);
                let unit = if metric == Metric::Hamming { 1 } else { positions.len() };
                return self.flipped(positions.into_iter().take((distance * unit as f64) as usize));
            }
        };
        let mut step: Vec<f64> = vector.iter().map(|_| random.gaussian()).collect();
        let inward = || vector.iter().map(|x| (0.5 - x).signum()).collect();
        let scale = match metric {
            Metric::L2 => distance / norm(&step),
            Metric::Cosine => {
                let dot: f64 = step.iter().zip(&vector).map(|(s, x)| s * x).sum();
                let along = dot / norm(&vector).powi(2);
                step.iter_mut().zip(&vector).for_each(|(s, x)| *s -= along * x);
                (1.0 - distance).acos().tan() * norm(&vector) / norm(&step)
            }
            _ => {
                step = inward();
                if metric == Metric::L1 { distance / vector.len() as f64 } else { distance }
            }
        };
        Self::Vector(vector.iter().zip(&step).map(|(x, s)| (x + scale * s) as f32).collect())
    }
}
