//! The functions behind the distance and threshold operators.
//!
//! Each symbol serves one kind, since an index or the planner calls it with no expression to take
//! the argument types from.
#![allow(unsafe_code)]

use super::{Ball, Kind, Raw, Value};
use crate::error::OrRaise;
use lsh_core::value::distance::distance;
use lsh_core::{Metric, Point};
use pgrx::pg_extern;

#[inline(always)]
fn checked_distance(metric: Metric, a: Point, b: Point) -> f64 {
    b.expect_dims(a.dims()).or_raise();
    distance(metric, a, b)
}

macro_rules! operators {
    ($($kind:ident, $metric:ident: $distance:ident, $within:ident;)*) => {$(
        #[pg_extern]
        fn $distance(a: Raw, b: Raw) -> f64 {
            // SAFETY: the function is declared STRICT, on two values of this kind.
            let [a, b] = unsafe { [Value::from_datum(Kind::$kind, a.0), Value::from_datum(Kind::$kind, b.0)] };
            checked_distance(Metric::$metric, a.point(), b.point())
        }

        #[pg_extern]
        fn $within(value: Raw, ball: Ball) -> bool {
            // SAFETY: the function is declared STRICT, on a value of this kind.
            let value = unsafe { Value::from_datum(Kind::$kind, value.0) };
            let ball = ball.for_kind(Kind::$kind);
            ball.holds(checked_distance(Metric::$metric, value.point(), ball.centre()))
        }
    )*};
}

operators! {
    Lshvec, L2: lshvec_l2, lshvec_l2_within;
    Lshvec, Cosine: lshvec_cosine, lshvec_cosine_within;
    Lshvec, InnerProduct: lshvec_ip, lshvec_ip_within;
    Lshvec, L1: lshvec_l1, lshvec_l1_within;
    Lshvec, LInf: lshvec_linf, lshvec_linf_within;
    Bitstring, Hamming: bitstring_hamming, bitstring_hamming_within;
    Bitstring, Jaccard: bitstring_jaccard, bitstring_jaccard_within;
    Bigint, Hamming: int8_hamming, int8_hamming_within;
    Integer, Hamming: int4_hamming, int4_hamming_within;
    Smallint, Hamming: int2_hamming, int2_hamming_within;
    Bytea, Hamming: bytea_hamming, bytea_hamming_within;
    IntegerArray, Jaccard: int4set_jaccard, int4set_jaccard_within;
    BigintArray, Jaccard: int8set_jaccard, int8set_jaccard_within;
    TextArray, Jaccard: textset_jaccard, textset_jaccard_within;
}
