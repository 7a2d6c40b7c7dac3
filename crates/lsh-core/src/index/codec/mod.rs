//! Turns values into sketches and fine codes, and back.

pub mod bits;
pub mod code;
pub mod dense;

use crate::Point;
use bits::BitCodec;
use dense::DenseCodec;

/// A value as the index sees it, before it is stored or after it is read back.
#[derive(Debug, Clone, Default)]
pub struct Item {
    /// A vector, scaled and rotated; or a sketch's bits as 0 and 1, where anchors need them.
    pub coords: Vec<f32>,
    /// The true vector is no further than this from `coords`.
    pub error: f32,
    /// The sketch of a bit string.
    pub words: Vec<u32>,
}

#[derive(Debug)]
pub enum Codec {
    Dense(DenseCodec),
    Bits(BitCodec),
    /// For rows that have no distance.
    Bare,
}

impl Codec {
    /// `None` for a value whose every distance is NaN.
    pub fn embed(&self, point: Point) -> Option<Item> {
        match (self, point) {
            (Self::Dense(codec), Point::Vector(vector)) => codec.embed(vector),
            (Self::Bits(codec), Point::Bits(bits)) => Some(codec.embed(bits)),
            _ => unreachable!("an operator class pairs a type with a metric of its kind"),
        }
    }

    pub fn encode(&self, item: &Item, origin: &[f32], sketch: &mut [u8], code: &mut [u8]) {
        match self {
            Self::Dense(codec) => codec.encode(item, origin, sketch, code),
            Self::Bits(_) => sketch.copy_from_slice(bytemuck::cast_slice(&item.words)),
            Self::Bare => {}
        }
    }

    pub fn decode(&self, origin: &[f32], sketch: &[u8], code: &[u8]) -> Item {
        match self {
            Self::Dense(codec) => codec.decode(origin, code),
            Self::Bits(codec) => codec.item(bytemuck::pod_collect_to_vec(sketch)),
            Self::Bare => Item::default(),
        }
    }
}
