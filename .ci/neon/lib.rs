//! The core's kernels and their tests, with only the modules that they import.
#![allow(dead_code, unused_imports)]

#[path = "../../crates/lsh-core/src/math"]
mod math {
    pub mod kernel;
    pub mod random;
    pub mod simd;
}

/// The other tests compare each available instruction set with `plain`, so they need this.
#[test]
fn neon_is_in_force() {
    assert_eq!(math::simd::in_force(), math::simd::InstructionSet::Neon);
}
