//! Names that parts of the extension have yet to give up.

pub use super::{
    FrequencyBuilder as Builder, FrequencyMethod as Method, FrequencyParams as Params,
    FrequencyShape as Shape, FrequencySketch as Stored, KeyClass as Class,
};
pub use crate::math::Estimate;

impl Builder {
    pub fn new(shape: Shape, _poll: fn()) -> Self {
        Self::empty(shape)
    }

    pub fn from_stored(stored: &Stored, _poll: fn()) -> crate::Result<Self> {
        Self::resume(stored)
    }
}
