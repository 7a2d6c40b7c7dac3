//! The SQL types, their casts and their distances.
