//! Order and hashes for the btree and hash classes. Indexes and hash partitions depend on both.
#![allow(unsafe_code)]

use super::{Bitstring, Lshvec};
use pgrx::pg_extern;
use std::cmp::Ordering;

/// Coordinate by coordinate, and then the shorter first. -0 equals 0.
fn order_vectors(a: &Lshvec, b: &Lshvec) -> Ordering {
    (**a).partial_cmp(&**b).expect("coordinates are finite")
}

/// As `bit varying` sorts.
fn order_bits(a: &Bitstring, b: &Bitstring) -> Ordering {
    (a.bits().bytes, a.bits().len).cmp(&(b.bits().bytes, b.bits().len))
}

macro_rules! comparisons {
    ($type:ident, $order:ident, $cmp:ident, $($name:ident: $test:ident),*) => {
        #[pg_extern]
        fn $cmp(a: $type, b: $type) -> i32 {
            $order(&a, &b) as i32
        }
        $(
            #[pg_extern]
            fn $name(a: $type, b: $type) -> bool {
                $order(&a, &b).$test()
            }
        )*
    };
}

comparisons! {
    Lshvec, order_vectors, lshvec_cmp,
    lshvec_lt: is_lt, lshvec_le: is_le, lshvec_eq: is_eq,
    lshvec_ne: is_ne, lshvec_ge: is_ge, lshvec_gt: is_gt
}

comparisons! {
    Bitstring, order_bits, bitstring_cmp,
    bitstring_lt: is_lt, bitstring_le: is_le, bitstring_eq: is_eq,
    bitstring_ne: is_ne, bitstring_ge: is_ge, bitstring_gt: is_gt
}

/// PostgreSQL's hash. With seed 0, its low half is the 32-bit hash, as a hash class requires.
fn hash(bytes: &[u8], seed: i64) -> i64 {
    unsafe extern "C" {
        /// Raises no error.
        fn hash_bytes_extended(bytes: *const u8, len: i32, seed: u64) -> u64;
    }
    // SAFETY: the pointer and length are those of a slice, which a value's limits keep short.
    unsafe { hash_bytes_extended(bytes.as_ptr(), bytes.len() as i32, seed as u64) as i64 }
}

#[pg_extern]
fn lshvec_hash_extended(vector: Lshvec, seed: i64) -> i64 {
    // Adding 0 turns -0 into 0.
    let coords: Vec<f32> = vector.iter().map(|x| x + 0.0).collect();
    hash(bytemuck::cast_slice(&coords), seed)
}

#[pg_extern]
fn lshvec_hash(vector: Lshvec) -> i32 {
    lshvec_hash_extended(vector, 0) as i32
}

#[pg_extern]
fn bitstring_hash_extended(bits: Bitstring, seed: i64) -> i64 {
    hash(bits.bits().bytes, seed) ^ bits.bits().len as i64
}

#[pg_extern]
fn bitstring_hash(bits: Bitstring) -> i32 {
    bitstring_hash_extended(bits, 0) as i32
}
