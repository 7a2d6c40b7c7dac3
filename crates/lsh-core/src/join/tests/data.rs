//! A host that keeps its files in memory, and seeded rows to join.

use crate::join::{Host, Join, JoinOptions, JoinProgress, TempFile};
use crate::math::cancel;
use crate::math::random::Random;
use crate::value::BitBuf;
use crate::value::distance::distance;
use crate::{Bits, Metric, Point, Result, ValueKind};
use std::cell::{Cell, RefCell};

#[derive(Default)]
pub struct TestHost {
    pub files: Cell<usize>,
    pub plan: RefCell<String>,
}

/// What `work` gives, and how often it checked for a cancel: once for each exact check, among other
/// steps of a size that does not grow with the rows.
pub fn with_steps<T>(work: impl FnOnce() -> T) -> (T, usize) {
    thread_local!(static STEPS: Cell<usize> = const { Cell::new(0) });
    cancel::set_hook(|| STEPS.set(STEPS.get() + 1));
    STEPS.set(0);
    (work(), STEPS.get())
}

impl TempFile for Vec<u8> {
    fn write(&mut self, offset: u64, bytes: &[u8]) -> Result<()> {
        let offset = offset as usize;
        self.resize(self.len().max(offset + bytes.len()), 0);
        self[offset..][..bytes.len()].copy_from_slice(bytes);
        Ok(())
    }

    fn read(&mut self, offset: u64, bytes: &mut [u8]) -> Result<()> {
        bytes.copy_from_slice(&self[offset as usize..][..bytes.len()]);
        Ok(())
    }
}

impl Host for TestHost {
    fn temp_file(&self) -> Result<Box<dyn TempFile>> {
        self.files.update(|files| files + 1);
        Ok(Box::new(Vec::new()))
    }

    fn report(&self, progress: JoinProgress) {
        cancel::check();
        if let JoinProgress::Sketching(fraction) | JoinProgress::Joining(fraction) = progress {
            assert!((0.0..=1.0 + 1e-9).contains(&fraction), "{progress:?}");
        }
    }

    fn explain(&self, plan: std::fmt::Arguments) {
        self.plan.replace(plan.to_string());
    }
}

#[derive(Clone)]
pub enum OwnedPoint {
    Vector(Vec<f32>),
    Bits(Vec<u8>, usize),
}

impl OwnedPoint {
    pub fn point(&self) -> Point<'_> {
        match self {
            Self::Vector(coords) => Point::Vector(coords),
            Self::Bits(bytes, len) => Point::Bits(Bits { bytes, len: *len }),
        }
    }

    pub fn random(metric: Metric, dims: usize, random: &mut Random) -> Self {
        match metric.kind() {
            ValueKind::Set | ValueKind::Sparse => {
                unreachable!("no metric has these as its usual kind")
            }
            ValueKind::Vector => {
                Self::Vector((0..dims).map(|_| 2.0 * random.uniform() as f32 - 1.0).collect())
            }
            ValueKind::Bits => {
                let bytes = (0..dims.div_ceil(8)).map(|_| random.bits() as u8).collect();
                Self::Bits(BitBuf::truncated(bytes, dims).bytes, dims)
            }
        }
    }

    /// A value as far from this one as `radius` allows, which is the hardest match to find.
    pub fn at_radius(&self, metric: Metric, radius: f64, random: &mut Random) -> Self {
        let within = |other: &Self| distance(metric, self.point(), other.point()) <= radius;
        match self {
            Self::Bits(bytes, len) => {
                let mut other = bytes.clone();
                let mut untouched: Vec<usize> = (0..*len).collect();
                while !untouched.is_empty() {
                    let bit = untouched.swap_remove(random.below(untouched.len()));
                    other[bit / 8] ^= 0x80 >> (bit % 8);
                    if !within(&Self::Bits(other.clone(), *len)) {
                        other[bit / 8] ^= 0x80 >> (bit % 8);
                        break;
                    }
                }
                Self::Bits(other, *len)
            }
            Self::Vector(coords) => {
                let draw = |_| match metric {
                    Metric::LInf => random.gaussian().signum(),
                    _ => random.gaussian(),
                };
                let direction: Vec<f64> = (0..coords.len()).map(draw).collect();
                let moved = |by: f64| {
                    let step = |(x, d): (&f32, &f64)| (f64::from(*x) + by * d) as f32;
                    Self::Vector(coords.iter().zip(&direction).map(step).collect())
                };
                let (mut near, mut far) = (0.0, 4.0 * radius.max(radius.sqrt()));
                for _ in 0..24 {
                    let middle = f64::midpoint(near, far);
                    if within(&moved(middle)) { near = middle } else { far = middle }
                }
                moved(near)
            }
        }
    }
}

/// Rows whose ids are their positions.
pub struct Data {
    pub options: JoinOptions,
    pub values: Vec<OwnedPoint>,
}

impl Data {
    /// `rows` random rows, and then a match at the radius for each of the first `planted`.
    pub fn planted(metric: Metric, dims: usize, radius: f64, rows: usize, planted: usize) -> Self {
        let mut random = Random::new(dims as i64, "join tests");
        let mut values: Vec<_> =
            (0..rows).map(|_| OwnedPoint::random(metric, dims, &mut random)).collect();
        for row in 0..planted {
            values.push(values[row].at_radius(metric, radius, &mut random));
        }
        Self {
            options: JoinOptions { metric, radius, recall: 1.0, memory: 1 << 30, seed: 0 },
            values,
        }
    }

    pub fn load<'h>(&self, host: &'h TestHost, split: Option<usize>) -> Join<'h> {
        let mut join = Join::new(self.options, host).unwrap();
        for (id, value) in self.values.iter().enumerate() {
            if split == Some(id) {
                join.start_second_input();
            }
            join.push(id as i64, value.point()).unwrap();
        }
        join
    }

    pub fn distance(&self, a: usize, b: usize) -> f64 {
        distance(self.options.metric, self.values[a].point(), self.values[b].point())
    }

    /// The pairs found, in order, after checking that each is true and comes once.
    pub fn pairs(&self, host: &TestHost, split: Option<usize>) -> Vec<(usize, usize)> {
        let mut pairs = Vec::new();
        let found = |a, b, distance| {
            let (a, b) = (a as usize, b as usize);
            assert!(a < b && distance <= self.options.radius && distance == self.distance(a, b));
            assert!(split.is_none_or(|split| a < split && split <= b));
            pairs.push((a, b));
        };
        self.load(host, split).pairs(found).unwrap();
        pairs.sort_unstable();
        assert!(pairs.is_sorted_by(|a, b| a < b), "a pair came twice");
        pairs
    }

    pub fn brute_force(&self) -> Vec<(usize, usize)> {
        let rows = self.values.len();
        let pairs = (0..rows).flat_map(|a| (a + 1..rows).map(move |b| (a, b)));
        pairs.filter(|(a, b)| self.distance(*a, *b) <= self.options.radius).collect()
    }

    pub fn clusters(&self, host: &TestHost) -> Vec<usize> {
        let mut clusters = vec![usize::MAX; self.values.len()];
        let found = |id: i64, cluster: i64| clusters[id as usize] = cluster as usize;
        self.load(host, None).clusters(|a, b| a < b, found).unwrap();
        clusters
    }
}
