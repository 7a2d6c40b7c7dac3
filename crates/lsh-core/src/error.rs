//! What can go wrong. Each variant stands for one SQLSTATE.

/// A failure, with a message that says what was wrong.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Error {
    /// An argument or option is out of range, or does not fit another.
    #[error("{0}")]
    Parameter(String),
    /// A value cannot be used: wrong dimensions, NaN or infinity.
    #[error("{0}")]
    Data(String),
    /// Text that does not spell a value.
    #[error("{0}")]
    Text(String),
    /// Bytes that do not encode a value.
    #[error("{0}")]
    Binary(String),
    /// A number does not fit its type.
    #[error("{0}")]
    Overflow(String),
    /// A size is past a stated limit.
    #[error("{0}")]
    Limit(String),
    /// An index page does not hold what it should.
    #[error("{0}")]
    Damaged(String),
    /// A stored format that this release does not know.
    #[error("{0}")]
    Unsupported(String),
    /// The allocator refused a request.
    #[error("out of memory")]
    OutOfMemory,
}

pub type Result<T, E = Error> = std::result::Result<T, E>;

impl From<std::collections::TryReserveError> for Error {
    fn from(_: std::collections::TryReserveError) -> Self {
        Self::OutOfMemory
    }
}
