//! The text forms of vectors and bit strings.
