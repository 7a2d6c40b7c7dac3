//! Frequency sketches, for join sizes.
