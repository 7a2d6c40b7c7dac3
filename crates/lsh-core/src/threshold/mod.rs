//! Threshold sketches and the answer table.
