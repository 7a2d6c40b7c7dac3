//! The threshold operators on pgvector's `vector` and `halfvec`, and its Jaccard distance on `bit`.
//!
//! They call pgvector's own distance functions, which round differently from ours, so that a
//! threshold agrees with `v <-> q <= r` even for a row at exactly r.
#![allow(unsafe_code)]

use super::{Ball, Kind, Raw, Varlena};
use lsh_core::Metric;
use pgrx::pg_extern;
use pgrx::pg_sys::{self, InvalidOid, PGFunction};
use std::ffi::CStr;
use std::sync::OnceLock;

fn load(symbol: &CStr) -> PGFunction {
    let library = c"$libdir/vector".as_ptr();
    // SAFETY: the symbol is that of a SQL-callable function; a missing one raises an error.
    unsafe {
        let address =
            pg_sys::load_external_function(library, symbol.as_ptr(), true, std::ptr::null_mut());
        std::mem::transmute::<*mut std::ffi::c_void, PGFunction>(address)
    }
}

fn within(kind: Kind, distance: PGFunction, value: Raw, ball: Ball) -> bool {
    let ball = ball.for_kind(kind);
    let centre = match kind {
        Kind::Halfvec => Varlena::halfvec(ball.centre().expect_vector()),
        _ => Varlena::of_point(ball.centre()),
    };
    let centre = centre.datum();
    // SAFETY: both datums are of the type that the function takes, and it returns a float8.
    let distance = unsafe {
        let distance = pg_sys::DirectFunctionCall2Coll(distance, InvalidOid, value.0, centre);
        pg_sys::pfree(centre.cast_mut_ptr());
        distance
    };
    ball.holds(f64::from_bits(distance.value() as u64))
}

macro_rules! thresholds {
    ($($kind:ident, $metric:ident: $within:ident, $symbol:literal;)*) => {
        /// The symbols of pgvector's distance functions.
        pub const DISTANCES: &[(&CStr, Metric)] = &[
            (c"hamming_distance", Metric::Hamming),
            (c"sparsevec_l2_distance", Metric::L2),
            (c"sparsevec_cosine_distance", Metric::Cosine),
            (c"sparsevec_negative_inner_product", Metric::InnerProduct),
            (c"sparsevec_l1_distance", Metric::L1),
            $(($symbol, Metric::$metric)),*
        ];
        $(
            #[pg_extern]
            fn $within(value: Raw, ball: Ball) -> bool {
                static DISTANCE: OnceLock<PGFunction> = OnceLock::new();
                within(Kind::$kind, *DISTANCE.get_or_init(|| load($symbol)), value, ball)
            }
        )*
    };
}

thresholds! {
    Vector, L2: vector_l2_within, c"l2_distance";
    Vector, Cosine: vector_cosine_within, c"cosine_distance";
    Vector, InnerProduct: vector_ip_within, c"vector_negative_inner_product";
    Vector, L1: vector_l1_within, c"l1_distance";
    Halfvec, L2: halfvec_l2_within, c"halfvec_l2_distance";
    Halfvec, Cosine: halfvec_cosine_within, c"halfvec_cosine_distance";
    Halfvec, InnerProduct: halfvec_ip_within, c"halfvec_negative_inner_product";
    Halfvec, L1: halfvec_l1_within, c"halfvec_l1_distance";
    Bit, Jaccard: bit_jaccard_within, c"jaccard_distance";
}
