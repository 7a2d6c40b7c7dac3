//! The seven distances, by name and by stored number.

use super::kind::ValueKind;
use crate::{Error, Result};
use std::{fmt, str::FromStr};

/// The numbers are stored in indexes, and are the strategy numbers of the distance operators.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[repr(u8)]
pub enum Metric {
    L2 = 1,
    Cosine = 2,
    /// The negated inner product, so that nearer is smaller.
    InnerProduct = 3,
    L1 = 4,
    LInf = 5,
    Hamming = 6,
    Jaccard = 7,
}

impl Metric {
    pub const ALL: [Self; 7] = [
        Self::L2,
        Self::Cosine,
        Self::InnerProduct,
        Self::L1,
        Self::LInf,
        Self::Hamming,
        Self::Jaccard,
    ];

    pub fn from_number(number: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|metric| *metric as u8 == number)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::L2 => "l2",
            Self::Cosine => "cosine",
            Self::InnerProduct => "ip",
            Self::L1 => "l1",
            Self::LInf => "linf",
            Self::Hamming => "hamming",
            Self::Jaccard => "jaccard",
        }
    }

    /// What other libraries call it.
    fn other_names(self) -> &'static [&'static str] {
        match self {
            Self::L2 => &["euclidean"],
            Self::Cosine => &["cos"],
            Self::InnerProduct => &["inner_product", "dot", "dot_product"],
            Self::L1 => &["manhattan", "cityblock", "taxicab"],
            Self::LInf => &["chebyshev", "l_inf", "maximum"],
            Self::Hamming => &[],
            Self::Jaccard => &["tanimoto"],
        }
    }

    /// The usual kind of value that the metric compares.
    #[inline]
    pub fn kind(self) -> ValueKind {
        match self {
            Self::L2 | Self::Cosine | Self::InnerProduct | Self::L1 | Self::LInf => {
                ValueKind::Vector
            }
            Self::Hamming | Self::Jaccard => ValueKind::Bits,
        }
    }

    /// Whether the metric applies to values of this kind.
    #[inline]
    pub fn compares(self, kind: ValueKind) -> bool {
        match kind {
            ValueKind::Vector | ValueKind::Bits => self.kind() == kind,
            ValueKind::Set => self == Self::Jaccard,
            ValueKind::Sparse => self.kind() == ValueKind::Vector && self != Self::LInf,
        }
    }
}

impl fmt::Display for Metric {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Metric {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let is_given = |known: &&str| known.eq_ignore_ascii_case(name);
        let is_named = |m: &Self| is_given(&m.name()) || m.other_names().iter().any(is_given);
        Self::ALL.into_iter().find(is_named).ok_or_else(|| {
            let known = Self::ALL.map(Self::name).join(", ");
            Error::Parameter(format!("unknown metric \"{name:.64}\": use one of {known}"))
        })
    }
}
