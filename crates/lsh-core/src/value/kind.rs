//! The kinds of value.

/// Match it with no `_` arm, so that a new kind fails to compile wherever it is not yet handled.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum ValueKind {
    /// A dense vector of float32 coordinates.
    Vector,
    Bits,
}
