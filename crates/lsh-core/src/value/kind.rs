//! The kinds of value.

/// Match it with no `_` arm, so that a new kind fails to compile wherever it is not yet handled.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum ValueKind {
    /// A dense vector of float32 coordinates.
    Vector,
    Bits,
    /// A set of 64-bit members.
    Set,
    /// A vector of which only the non-zero coordinates are held.
    Sparse,
}

/// The words for messages.
impl ValueKind {
    pub fn singular(self) -> &'static str {
        match self {
            Self::Vector => "a vector",
            Self::Bits => "a bit string",
            Self::Set => "a set",
            Self::Sparse => "a sparse vector",
        }
    }

    pub fn plural(self) -> &'static str {
        match self {
            Self::Vector => "vectors",
            Self::Bits => "bit strings",
            Self::Set => "sets",
            Self::Sparse => "sparse vectors",
        }
    }

    /// What a value's `dims` counts.
    pub fn unit(self) -> &'static str {
        match self {
            Self::Vector | Self::Set | Self::Sparse => "dimensions",
            Self::Bits => "bits",
        }
    }
}
