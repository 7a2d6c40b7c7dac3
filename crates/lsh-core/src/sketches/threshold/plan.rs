//! The choice of scheme, size and cut-off.

use crate::math::tails::{binomial_at_least, binomial_at_most, check_delta, least_size};
use crate::value::point::MAX_BITS;
use crate::{Error, Metric, Point, Result, ValueKind};

/// The most bits in the sketches of an answer table.
pub const MAX_ANSWER_BITS: u32 = 24;
/// The greatest distance that a sketch can be asked about.
const MAX_DISTANCE: f64 = 4e9;

/// What is sketched.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ThresholdSpace {
    /// Bit strings of this many bits.
    Hamming(u32),
    /// Whole-number vectors of these dimensions.
    L1(u32),
}

impl ThresholdSpace {
    pub fn of(point: Point) -> Result<Self> {
        let dims = u32::try_from(point.dims()).unwrap_or(u32::MAX);
        let space = match point.kind() {
            ValueKind::Vector => Self::L1(dims),
            ValueKind::Bits => Self::Hamming(dims),
            kind @ (ValueKind::Set | ValueKind::Sparse) => {
                return Err(Error::Data(format!("{} have no threshold sketch", kind.plural())));
            }
        };
        if space.is_valid() {
            return Ok(space);
        }
        let message =
            format!("a value to sketch must have 1 to {MAX_BITS} bits, not {}", point.dims());
        Err(if dims == 0 { Error::Data(message) } else { Error::Limit(message) })
    }

    pub fn kind(self) -> ValueKind {
        match self {
            Self::Hamming(_) => ValueKind::Bits,
            Self::L1(_) => ValueKind::Vector,
        }
    }

    pub fn metric(self) -> Metric {
        match self {
            Self::Hamming(_) => Metric::Hamming,
            Self::L1(_) => Metric::L1,
        }
    }

    pub fn dims(self) -> u32 {
        let (Self::Hamming(dims) | Self::L1(dims)) = self;
        dims
    }

    pub(super) fn is_valid(self) -> bool {
        (1..=self.kind().max_dims()).contains(&(self.dims() as usize))
    }
}

/// The two whole distances to be told apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Gap {
    /// The greatest that is within r.
    pub near: u32,
    /// The least that is beyond (1 + ε)r.
    pub far: u32,
}

impl Gap {
    pub fn new(r: f64, epsilon: f64) -> Result<Self> {
        if !(r >= 0.0 && r.is_finite()) {
            return Err(Error::Parameter(format!("r must be finite and at least 0, not {r:?}")));
        }
        if !(epsilon > 0.0 && epsilon.is_finite()) {
            let message = format!("epsilon must be finite and above 0, not {epsilon:?}");
            return Err(Error::Parameter(message));
        }
        let outer = (1.0 + epsilon) * r;
        if outer > MAX_DISTANCE {
            let message = format!("(1 + epsilon) * r must be at most 4e9, not {outer:?}");
            return Err(Error::Parameter(message));
        }
        Ok(Self { near: r as u32, far: outer as u32 + 1 })
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scheme {
    /// Each sketch bit is an input bit, drawn with replacement.
    Sampling,
    /// Each sketch bit is the XOR of a subset that takes each input bit with chance
    /// 1 / (2 `scale` + 2).
    Parity { scale: u32 },
}

impl Scheme {
    pub fn name(self) -> &'static str {
        if self == Self::Sampling { "sampling" } else { "parity" }
    }

    /// The chance that one sketch bit differs between points at `distance`.
    pub fn differs(self, space: ThresholdSpace, distance: u32) -> f64 {
        match self {
            Self::Sampling => (f64::from(distance) / f64::from(space.dims())).min(1.0),
            Self::Parity { scale } => odd_chance(scale, distance.into()),
        }
    }
}

/// The chance that a parity subset takes an odd number out of `count` bits.
pub(super) fn odd_chance(scale: u32, count: u64) -> f64 {
    if count == 0 {
        return 0.0;
    }
    -libm::expm1(count as f64 * libm::log1p(-1.0 / (f64::from(scale) + 1.0))) / 2.0
}

/// The worst chances of a wrong decision about one pair.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Errors {
    /// That a pair within r is called far.
    pub miss: f64,
    /// That a pair beyond (1 + ε)r is called near.
    pub false_match: f64,
}

impl Errors {
    fn total(self) -> f64 {
        self.miss + self.false_match
    }
}

/// All that two sketches must share, but for the seed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ThresholdPlan {
    pub space: ThresholdSpace,
    pub gap: Gap,
    pub scheme: Scheme,
    pub bits: u32,
    /// Sketches that differ in at most this many bits are near.
    pub cutoff: u32,
}

impl ThresholdPlan {
    /// A plan whose two errors add up to at most `delta`.
    ///
    /// Parity sets the size, which therefore does not depend on the dimensions. Sampling is
    /// used instead where it errs less at that size.
    pub fn for_error(space: ThresholdSpace, gap: Gap, delta: f64) -> Result<Self> {
        check_delta(delta)?;
        let parity = Scheme::Parity { scale: gap.near };
        // Unlike a short bit string, this space has pairs at every distance.
        let unbounded = ThresholdSpace::L1(1);
        let enough = |bits| Self::new(unbounded, gap, parity, bits).errors().total() <= delta;
        let bits = least_size(MAX_BITS as u32, enough).ok_or_else(|| {
            let message = format!("the sketch would pass {MAX_BITS} bits: raise epsilon or delta");
            Error::Limit(message)
        })?;
        Ok(Self::best(space, gap, bits, [parity]))
    }

    /// The plan of `bits` bits that errs least, for an answer table.
    pub fn for_answers(space: ThresholdSpace, gap: Gap, bits: i32) -> Result<Self> {
        let bits = Self::check_answer_bits(bits)?;
        // So few bits can only span a wide gap, and there thinner subsets do better.
        let next = |scale: &u32| scale.checked_add(scale / 4 + 1).filter(|next| *next <= gap.far);
        let scales = std::iter::successors(Some(gap.near), next);
        Ok(Self::best(space, gap, bits, scales.map(|scale| Scheme::Parity { scale })))
    }

    pub fn check_answer_bits(bits: i32) -> Result<u32> {
        let message = || format!("an answer table takes 1 to {MAX_ANSWER_BITS} bits, not {bits}");
        match u32::try_from(bits) {
            Ok(bits @ 1..=MAX_ANSWER_BITS) => Ok(bits),
            Ok(1..) => Err(Error::Limit(message())),
            _ => Err(Error::Parameter(message())),
        }
    }

    fn best(
        space: ThresholdSpace,
        gap: Gap,
        bits: u32,
        parities: impl IntoIterator<Item = Scheme>,
    ) -> Self {
        let sampling = match space {
            ThresholdSpace::Hamming(_) => Some(Scheme::Sampling),
            // The unary code of a vector has no end, so there is nothing to sample from.
            ThresholdSpace::L1(_) => None,
        };
        (sampling.into_iter().chain(parities))
            .map(|scheme| Self::new(space, gap, scheme, bits))
            .min_by(|a, b| a.errors().total().total_cmp(&b.errors().total()))
            .expect("parity is always on offer")
    }

    /// Puts the cut-off where the greater of the two errors is least.
    pub(super) fn new(space: ThresholdSpace, gap: Gap, scheme: Scheme, bits: u32) -> Self {
        let at = |cutoff| Self { space, gap, scheme, bits, cutoff };
        let crossed = |size: u32| {
            let errors = at(size - 1).errors();
            errors.miss <= errors.false_match
        };
        if !at(0).has_far_pairs() {
            return at(bits);
        }
        let above = least_size(bits + 1, crossed).map_or(bits, |size| size - 1);
        let below = above.saturating_sub(1);
        at(if at(below).errors().miss < at(above).errors().false_match { below } else { above })
    }

    fn has_far_pairs(&self) -> bool {
        match self.space {
            ThresholdSpace::Hamming(dims) => self.gap.far <= dims,
            ThresholdSpace::L1(_) => true,
        }
    }

    pub fn errors(&self) -> Errors {
        let differs = |distance| self.scheme.differs(self.space, distance);
        let miss = binomial_at_least(self.bits, differs(self.gap.near), self.cutoff + 1);
        let false_match = binomial_at_most(self.bits, differs(self.gap.far), self.cutoff);
        Errors { miss, false_match: if self.has_far_pairs() { false_match } else { 0.0 } }
    }
}
