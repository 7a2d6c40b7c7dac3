//! Recognises functions by their C symbols, which no user can imitate.

use crate::types::{PGVECTOR_DISTANCES, c_symbol};
use lsh_core::Metric;
use pgrx::pg_sys::{self, Oid};

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Distance(Metric),
    PgvectorDistance(Metric),
    /// The inner product itself, which is the negative of its distance.
    InnerProduct,
    PgvectorInnerProduct,
    /// The function of a threshold operator.
    Within(Metric),
    /// Makes a ball from a typed centre and a radius.
    Ball,
    /// Solves arithmetic on a distance for the radius.
    Radius,
    /// The cast from `bit` to `bitstring`.
    BitstringFromBit,
    /// The cast that checks a `bitstring`'s size.
    BitstringFit,
}

impl Role {
    pub fn of(function: Oid) -> Option<Self> {
        if function.to_u32() < pg_sys::FirstNormalObjectId {
            return None;
        }
        let (library, symbol) = c_symbol(function)?;
        if library == "vector" {
            if ["inner_product", "halfvec_inner_product", "sparsevec_inner_product"]
                .contains(&symbol.as_str())
            {
                return Some(Self::PgvectorInnerProduct);
            }
            let found = PGVECTOR_DISTANCES.iter().find(|f| f.0.to_bytes() == symbol.as_bytes());
            return found.map(|f| Self::PgvectorDistance(f.1));
        }
        let name = symbol.strip_suffix("_wrapper").filter(|_| library == "pg_lsh")?;
        match name.split('_').collect::<Vec<_>>()[..] {
            ["lsh", "ball"] | ["lsh", "bounding", "ball"] => Some(Self::Ball),
            ["lsh", "bounding", "radius"] => Some(Self::Radius),
            ["lshvec", "inner", "product"] => Some(Self::InnerProduct),
            ["bitstring", "from", "bit"] => Some(Self::BitstringFromBit),
            ["bitstring", "fit"] => Some(Self::BitstringFit),
            [_, metric, "within"] => metric.parse().ok().map(Self::Within),
            [
                "lshvec" | "bitstring" | "int2" | "int4" | "int8" | "bytea" | "int4set" | "int8set"
                | "textset",
                metric,
            ] => metric.parse().ok().map(Self::Distance),
            _ => None,
        }
    }
}
