//! Makes the sketches of one plan and seed.

use super::subsets::Subsets;
use super::unary::Unary;
use super::{Scheme, ThresholdPlan, ThresholdSketch, ThresholdSpace};
use crate::math::bits::pack;
use crate::math::random::Random;
use crate::{Bits, Error, Point, Result};

enum Draws {
    Positions(Vec<u32>),
    Subsets(Subsets),
    Unary(Unary),
}

pub struct ThresholdSketcher {
    plan: ThresholdPlan,
    seed: i64,
    draws: Draws,
}

impl ThresholdSketcher {
    pub fn new(plan: ThresholdPlan, seed: i64) -> Result<Self> {
        let draws = match (plan.scheme, plan.space) {
            (Scheme::Sampling, space) => {
                let mut random = Random::new(seed, "threshold sampling");
                let draw = |_| random.below(space.dims() as usize) as u32;
                Draws::Positions((0..plan.bits).map(draw).collect())
            }
            (Scheme::Parity { scale }, ThresholdSpace::Hamming(dims)) => {
                Draws::Subsets(Subsets::new(dims, scale, plan.bits, seed)?)
            }
            (Scheme::Parity { scale }, ThresholdSpace::L1(_)) => {
                Draws::Unary(Unary::new(scale, plan.bits, seed))
            }
        };
        Ok(Self { plan, seed, draws })
    }

    pub fn plan(&self) -> &ThresholdPlan {
        &self.plan
    }

    /// About how much memory this holds.
    pub fn bytes(&self) -> usize {
        match &self.draws {
            Draws::Positions(positions) => size_of_val(positions.as_slice()),
            Draws::Subsets(subsets) => subsets.bytes,
            Draws::Unary(_) => 0,
        }
    }

    /// The sketch's bits alone, in the order of [`Bits`].
    pub fn bits(&self, point: Point) -> Result<Vec<u8>> {
        point.expect_dims(self.plan.space.dims() as usize)?;
        match (&self.draws, point) {
            (Draws::Positions(positions), Point::Bits(input)) => {
                Ok(pack(self.plan.bits, positions.iter().map(|at| input.get(*at as usize))))
            }
            (Draws::Subsets(subsets), Point::Bits(input)) => Ok(subsets.sketch(input)),
            (Draws::Unary(unary), Point::Vector(coords)) => unary.sketch(coords),
            (_, Point::Set(_) | Point::Sparse(_))
            | (Draws::Unary(_), Point::Bits(_))
            | (Draws::Positions(_) | Draws::Subsets(_), Point::Vector(_)) => Err(Error::Data(
                "the values to sketch must be all vectors or all bit strings".into(),
            )),
        }
    }

    /// The sketch as it is stored, with its parameters.
    pub fn sketch(&self, point: Point) -> Result<Vec<u8>> {
        let bits = Bits { bytes: &self.bits(point)?, len: self.plan.bits as usize };
        ThresholdSketch { plan: self.plan, seed: self.seed, bits }.encode()
    }
}
