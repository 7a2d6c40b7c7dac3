//! The options of an index that decide its hashes, and their defaults.

use super::Family;
use crate::{Error, Metric, Result};

/// The most tables that an index may have.
pub const MAX_TABLES: usize = 255;
/// Above this many dimensions, a projection costs enough to prefer short keys.
const CHEAP_DIMS: usize = 256;
/// The default segment of multi-index hashing: long enough to tell apart the buckets of tens of
/// millions of rows.
const SEGMENT_BITS: usize = 16;

/// What the user asked for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Request {
    pub family: Family,
    pub metric: Metric,
    pub tables: Option<usize>,
    pub hashes: Option<usize>,
    /// The distance that most searches will use.
    pub radius: Option<f64>,
    pub seed: i64,
}

impl Request {
    /// Checks all that does not depend on the rows.
    pub fn check(&self) -> Result<()> {
        let Self { family, metric, tables, hashes, radius, .. } = *self;
        let refuse = |message: String| Err(Error::Parameter(message));
        family.check_fits(metric)?;
        if let Some(tables) = tables.filter(|tables| !(1..=MAX_TABLES).contains(tables)) {
            return refuse(format!("tables must be between 1 and {MAX_TABLES}, not {tables}"));
        }
        if family == Family::Voronoi && (hashes.is_some() || tables.is_some_and(|n| n > 1)) {
            return refuse(
                "family voronoi has one table and no hashes: name a keyed family to set them"
                    .into(),
            );
        }
        let most = family.max_hashes();
        if let Some(hashes) = hashes.filter(|hashes| !(1..=most).contains(hashes)) {
            return refuse(format!(
                "hashes must be between 1 and {most} for family {family}, not {hashes}"
            ));
        }
        match radius {
            Some(r) if !r.is_finite() => refuse(format!("radius must be finite, not {r}")),
            Some(r) if r < 0.0 && metric != Metric::InnerProduct => {
                refuse(format!("radius must not be negative, not {r}"))
            }
            _ => Ok(()),
        }
    }

    pub(super) fn default_tables(&self, dims: usize) -> usize {
        match (self.family, self.metric) {
            (Family::Voronoi | Family::MaxSketch, _) => 1,
            // An exact search at radius r never reads more than r + 1 tables.
            (Family::BitSampling, Metric::Hamming) => {
                let useful = self.radius.map_or(usize::MAX, |radius| (radius + 1.0) as usize);
                (dims / SEGMENT_BITS).min(useful).clamp(1, 8)
            }
            (Family::Grid, _) => 4,
            _ => 8,
        }
    }

    pub(super) fn default_hashes(&self, dims: usize) -> usize {
        match self.family {
            Family::Voronoi => 0,
            Family::PStable | Family::Hyperplane if dims > CHEAP_DIMS => 32,
            family => family.max_hashes(),
        }
    }

    /// How many tables one ring of multi-index hashing takes. Unless the user has set `hashes`,
    /// segments may be half as long as the default, so that more tables fit.
    pub(super) fn tables_in_a_ring(&self, dims: usize) -> usize {
        (dims / self.hashes.map_or(SEGMENT_BITS / 2, |hashes| hashes.min(SEGMENT_BITS))).max(1)
    }
}
