//! The stored form of an `lshsketch`.
//!
//! The body holds the scheme (1 byte: 1 sampling, 2 parity, 3 parity of the unary code); the
//! dimensions, near and far distances, bit count and cut-off (4 bytes each); the seed (8 bytes);
//! and the bits. The parity scale is the near distance.

use super::{Gap, Scheme, ThresholdPlan, ThresholdSpace};
use crate::sketches::envelope::{Envelope, seal};
use crate::value::distance::hamming;
use crate::value::point::MAX_BITS;
use crate::{Bits, Error, Result};

pub const ENVELOPE: Envelope = Envelope { name: "lshsketch", tag: b'T', version: 1 };
const HEADER_BYTES: usize = 29;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ThresholdSketch<'a> {
    pub plan: ThresholdPlan,
    pub seed: i64,
    pub bits: Bits<'a>,
}

impl<'a> ThresholdSketch<'a> {
    pub(super) fn encode(&self) -> Result<Vec<u8>> {
        let ThresholdPlan { space, gap, scheme, bits, cutoff } = self.plan;
        assert!(scheme == Scheme::Sampling || scheme == Scheme::Parity { scale: gap.near });
        let mut bytes = ENVELOPE.start(HEADER_BYTES + self.bits.bytes.len())?;
        bytes.push(match (scheme, space) {
            (Scheme::Sampling, _) => 1,
            (_, ThresholdSpace::Hamming(_)) => 2,
            (_, ThresholdSpace::L1(_)) => 3,
        });
        for field in [space.dims(), gap.near, gap.far, bits, cutoff] {
            bytes.extend(field.to_le_bytes());
        }
        bytes.extend(self.seed.to_le_bytes());
        bytes.extend(self.bits.bytes);
        Ok(seal(bytes))
    }

    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        ENVELOPE.verify(bytes)?;
        let mut body = ENVELOPE.open(bytes)?;
        let [scheme] = body.take()?;
        let mut field = || body.take().map(u32::from_le_bytes);
        let (dims, near, far, bits, cutoff) = (field()?, field()?, field()?, field()?, field()?);
        let seed = i64::from_le_bytes(body.take()?);
        let (space, scheme) = match scheme {
            1 => (ThresholdSpace::Hamming(dims), Scheme::Sampling),
            2 => (ThresholdSpace::Hamming(dims), Scheme::Parity { scale: near }),
            3 => (ThresholdSpace::L1(dims), Scheme::Parity { scale: near }),
            _ => return Err(ENVELOPE.damaged("unknown scheme")),
        };
        let len = bits as usize;
        if !space.is_valid() || near >= far || !(1..=MAX_BITS).contains(&len) || cutoff > bits {
            return Err(ENVELOPE.damaged("its parameters are out of range"));
        }
        if body.rest.len() != len.div_ceil(8) {
            return Err(ENVELOPE.damaged("its size does not match its bit count"));
        }
        if Bits::from_bytes(body.rest).as_bitslice()[len..].any() {
            return Err(ENVELOPE.damaged("its spare bits are set"));
        }
        let plan = ThresholdPlan { space, gap: Gap { near, far }, scheme, bits, cutoff };
        Ok(Self { plan, seed, bits: Bits { bytes: body.rest, len } })
    }

    /// Whether the two sketched points are taken to be within r.
    pub fn is_near(&self, other: &Self) -> Result<bool> {
        if self.plan != other.plan || self.seed != other.seed {
            let (a, b) = (self.describe(), other.describe());
            return Err(Error::Parameter(format!(
                "sketches have different parameters: ({a}) and ({b})"
            )));
        }
        Ok(hamming(self.bits.bytes, other.bits.bytes) <= self.plan.cutoff)
    }

    fn describe(&self) -> String {
        let ThresholdPlan { space, gap: Gap { near, far }, bits, .. } = self.plan;
        let input = match space {
            ThresholdSpace::Hamming(dims) => format!("{dims} input bits"),
            ThresholdSpace::L1(dims) => format!("{dims} dimensions"),
        };
        format!("{input}, near {near}, far {far}, {bits} sketch bits, seed {}", self.seed)
    }
}
