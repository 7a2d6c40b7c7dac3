//! The hash families of keyed tables.
//!
//! A [`Spec`] fixes the hashes of an index. Its [`Hasher`] gives each row one key a table, and
//! turns a query into a [`Plan`]: the keys to probe so that a row within reach is met with a
//! stated chance.
//!
//! The *reach* is the distance within which rows are wanted. A table's *home* key is the query's
//! own, and a *flip* is a key bit in which a row differs from it.
//!
//! | Files | Hold |
//! |---|---|
//! | `spec`, `scale`, `reach` | an index's parameters, and what follows from them |
//! | `ring`, `axis`, `planes`, `polytope`, `minhash` | each family's keys, behind `hasher` |
//! | `plan`, `budget`, `margins` | the choice of keys to probe |
//! | `textbook`, `params`, `chance` | hashing without an index |

mod axis;
mod budget;
mod chance;
mod hasher;
mod margins;
mod minhash;
mod params;
mod plan;
mod planes;
mod polytope;
mod projections;
mod reach;
mod ring;
mod scale;
mod spec;
mod textbook;

pub use chance::Collision;
pub use hasher::{Hasher, Prepared};
pub use params::{Params, Problem};
pub use plan::Plan;
pub use spec::{Request, Spec};
pub use textbook::{Recipe, SimHash, Textbook};

use crate::{Error, Metric, Result};
use std::{fmt, str::FromStr};

/// A key fills this many low bits of a `u64`, with its first hash in the highest of them.
pub const KEY_BITS: u32 = 56;
/// The most tables that an index may have.
pub const MAX_TABLES: usize = 255;
/// The longest bit strings that default to `bit_sampling`.
const SHORT_BITS: usize = 128;

/// The numbers are stored in indexes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[repr(u8)]
pub enum Family {
    Voronoi = 1,
    BitSampling = 2,
    PStable = 3,
    Hyperplane = 4,
    CrossPolytope = 5,
    Grid = 6,
    MinHash = 7,
}

impl Family {
    pub const ALL: [Self; 7] = [
        Self::Voronoi,
        Self::BitSampling,
        Self::PStable,
        Self::Hyperplane,
        Self::CrossPolytope,
        Self::Grid,
        Self::MinHash,
    ];

    pub fn from_number(number: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|family| *family as u8 == number)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Voronoi => "voronoi",
            Self::BitSampling => "bit_sampling",
            Self::PStable => "pstable",
            Self::Hyperplane => "hyperplane",
            Self::CrossPolytope => "cross_polytope",
            Self::Grid => "grid",
            Self::MinHash => "minhash",
        }
    }

    pub fn default_for(metric: Metric, dims: usize) -> Self {
        match metric {
            Metric::Hamming if dims <= SHORT_BITS => Self::BitSampling,
            Metric::Jaccard => Self::MinHash,
            _ => Self::Voronoi,
        }
    }

    /// The metrics that the family serves, the usual one first.
    ///
    /// No data-blind family serves the inner product: with no bound on the rows' lengths, a row
    /// in almost any direction may be within reach.
    pub fn metrics(self) -> &'static [Metric] {
        match self {
            Self::Voronoi => &Metric::ALL,
            Self::BitSampling => &[Metric::Hamming, Metric::L1],
            Self::PStable => &[Metric::L2, Metric::L1],
            Self::Hyperplane | Self::CrossPolytope => &[Metric::Cosine],
            Self::Grid => &[Metric::LInf],
            Self::MinHash => &[Metric::Jaccard],
        }
    }

    pub fn check_fits(self, metric: Metric) -> Result<()> {
        let fits = |family: &Self| family.metrics().contains(&metric);
        if fits(&self) {
            return Ok(());
        }
        let fitting: Vec<_> = Self::ALL.into_iter().filter(fits).map(Self::name).collect();
        Err(Error::Parameter(format!(
            "family {self} does not fit metric {metric}: use {}",
            fitting.join(" or ")
        )))
    }

    /// Refuses `voronoi`, for the uses that have no data to draw anchors from.
    fn check_keyed(self) -> Result<()> {
        if self != Self::Voronoi {
            return Ok(());
        }
        let keyed = Self::ALL.into_iter().filter(|family| *family != Self::Voronoi);
        let keyed: Vec<_> = keyed.map(Self::name).collect();
        Err(Error::Parameter(format!(
            "family voronoi has no hashes outside an index: use one of {}",
            keyed.join(", ")
        )))
    }

    /// How many bits of a key one hash fills.
    pub fn hash_bits(self) -> u32 {
        if self == Self::CrossPolytope { polytope::VERTEX_BITS } else { 1 }
    }

    /// The most hashes that fit in a key.
    pub fn max_hashes(self) -> usize {
        (KEY_BITS / self.hash_bits()) as usize
    }
}

impl fmt::Display for Family {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Family {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::ALL.into_iter().find(|f| f.name().eq_ignore_ascii_case(name)).ok_or_else(|| {
            let known = Self::ALL.map(Self::name).join(", ");
            Error::Parameter(format!("unknown family \"{name:.64}\": use one of {known}"))
        })
    }
}
