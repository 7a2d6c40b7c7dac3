//! The inner loops of the index.
