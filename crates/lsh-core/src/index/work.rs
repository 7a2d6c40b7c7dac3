//! What a search will read, for the planner. It is worked out from the metapage alone.

use super::Index;
use super::config::Config;
use super::router::typical_fraction_probed;
use super::storage::meta::Meta;
use super::storage::store::Store;
use crate::Result;

/// Under a filter, a search seldom ends before so many rows have passed.
const FEWEST_PASSING: f64 = 1500.0;
const TYPICAL_BUCKET: f64 = 400.0;

#[derive(Debug, Clone, Copy)]
pub struct Work {
    /// The copies that the index holds of each row.
    pub tables: f64,
    /// The buckets that hold one copy of the rows searched, and the fraction of them that is probed.
    pub buckets: f64,
    pub probed: f64,
}

impl Work {
    /// For the default family, where there is no index to ask.
    pub fn typical(rows: f64, recall: f64) -> Self {
        let buckets = (rows / TYPICAL_BUCKET).max(1.0);
        Self { tables: 1.0, buckets, probed: typical_fraction_probed(buckets, recall).min(1.0) }
    }
}

impl<S: Store> Index<'_, S> {
    /// For a search among so many `rows`, of which a fraction is `passing` its filter. Unless it
    /// `names_tenants`, it has to search each of them.
    pub fn work(&self, rows: f64, recall: f64, passing: f64, names_tenants: bool) -> Result<Work> {
        let meta = Meta::read(self.store)?;
        let mut work = Work::typical(rows, recall);
        let Some(config) = Config::of(&meta.settings)? else { return Ok(work) };
        let searches = if names_tenants { 1.0 } else { f64::from(meta.roots[0].buckets) };
        let probed = config.values.router::<S>().fraction_probed(work.buckets / searches, recall);
        let least = if passing < 1.0 { FEWEST_PASSING / (passing * rows) } else { 0.0 };
        (work.tables, work.probed) = (config.spec.tables() as f64, probed.max(least).min(1.0));
        Ok(work)
    }
}
