//! The sharper rule for when to stop, which serves a search for few rows with no filter.
//!
//! A gap alone probes too far for a query that has many centroids at about one distance, and not far
//! enough for one that has a single near centroid. So the gap is weighted by the bucket's rank.

use super::gap;
use crate::Metric;
use crate::index::directory::Directory;
use crate::index::query::Query;
use crate::index::router::voronoi::beam::Beam;
use crate::index::router::voronoi::probes::{Probe, Probes};
use crate::index::storage::store::{Step, Store};
use rustc_hash::FxHashMap;

/// Only brings the weights near 1, where the histograms are.
const RANK_SCALE: f32 = 256.0;

/// The part of its squared spread that is added to a bucket's score, if the metric has this rule.
///
/// Unit vectors that lie far apart have a short mean, which is fairly near every query. A half
/// ranks the centroids about as their angles would.
pub fn spread_penalty(metric: Metric) -> Option<f32> {
    match metric {
        Metric::Cosine => Some(0.5),
        Metric::L2 => Some(0.0),
        Metric::InnerProduct | Metric::L1 | Metric::LInf | Metric::Hamming | Metric::Jaccard => {
            None
        }
    }
}

/// The eighth root of the rank, as a fraction of the buckets. A higher power probes less still, but
/// then queries that are unlike the rows, such as questions about passages, lose recall.
pub fn rank_weight(probe: &Probe, buckets: u32) -> f32 {
    (RANK_SCALE * probe.rank as f32 / buckets as f32).sqrt().sqrt().sqrt()
}

/// Where some buckets come in the order of this rule.
pub struct Places {
    first: Probe,
    /// By their ids, each with the worst score up to it.
    probes: FxHashMap<u64, Option<Probe>>,
    buckets: u32,
}

impl Places {
    /// `None` if the query's metric does not have the rule.
    pub fn find<S: Store>(
        directory: &Directory<S>,
        query: &Query,
        beam: Beam,
        ids: impl Iterator<Item = u64>,
    ) -> Step<Option<Self>> {
        let Some(penalty) = spread_penalty(query.metric) else { return Ok(None) };
        let mut order = Probes::for_query(directory, query, beam).penalising_spread(penalty);
        let mut probes: FxHashMap<_, _> = ids.map(|id| (id, None)).collect();
        let (mut first, mut score, mut missing) = (None, f32::NEG_INFINITY, probes.len());
        while missing > 0 || first.is_none() {
            let Some(probe) = order.next_bucket()? else { break };
            first = first.or(probe.is_resolved().then_some(probe));
            score = score.max(probe.score);
            if let Some(place @ None) = probes.get_mut(&probe.bucket.link.id) {
                (*place, missing) = (Some(Probe { score, ..probe }), missing - 1);
            }
        }
        order.check()?;
        Ok(first.map(|first| Self { first, probes, buckets: directory.root.buckets }))
    }

    /// The weighted gap that a search must accept to reach the bucket.
    pub fn gap(&self, query: &Query, id: u64, radius: f32) -> f32 {
        self.probes.get(&id).copied().flatten().map_or(f32::INFINITY, |probe| {
            gap(query, &self.first, probe.score, radius) * rank_weight(&probe, self.buckets)
        })
    }
}
