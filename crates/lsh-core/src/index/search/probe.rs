//! Chooses the buckets that a search visits.

use super::Sink;
use super::bucket::Visitor;
use crate::Metric;
use crate::index::calibration::{Calibration, has_dried_up};
use crate::index::directory::Directory;
use crate::index::directory::beam::Beam;
use crate::index::directory::probes::{Probe, Probes};
use crate::index::directory::scorer::Scorer;
use crate::index::query::Query;
use crate::index::shape::place_key;
use crate::index::storage::store::{Step, Store};
use crate::lsh::{KEY_BITS, Plan, Prepared};

/// Shares of the reach at which a keyed search for nearest rows probes. The early ones are cheap,
/// and shrink the reach for the last, which alone keeps the promise.
const KEYED_STEPS: [f64; 4] = [0.25, 0.5, 0.75, 1.0];

impl<S: Store> Directory<'_, S> {
    pub(super) fn sweep(
        &self,
        table: usize,
        visitor: &mut Visitor<S>,
        sink: &mut dyn Sink,
    ) -> Step<()> {
        Ok(visitor.visit_all(&self.buckets_of(table)?, sink)?)
    }

    pub fn probes<'p>(&'p self, query: &'p Query, beam: Beam) -> Probes<'p, S> {
        let scorer = match query.metric {
            Metric::InnerProduct => Scorer::by_product(&query.item.coords),
            _ => Scorer::by_distance(&query.item.coords),
        };
        Probes::new(self, scorer, beam)
    }

    pub(super) fn probe_anchors(
        &self,
        query: &Query,
        calibration: &Calibration,
        recall: f64,
        visitor: &mut Visitor<S>,
        sink: &mut dyn Sink,
    ) -> Step<()> {
        let widest = calibration.widest_gap(self.root.buckets, recall, sink.wanted());
        if widest.is_infinite() && sink.wanted().is_none() {
            return self.sweep(0, visitor, sink);
        }
        let mut probes =
            self.probes(query, calibration.beam(self.root.buckets, recall, sink.wanted()));
        let (mut first, mut gains) = (None::<Probe>, Vec::new());
        while let Some(probe) = probes.next_bucket()? {
            let gap = query.gap(first.get_or_insert(probe), probe.score, sink.reach());
            if gap > widest && has_dried_up(&gains, sink.wanted(), recall) {
                break;
            }
            probes.likely_next().into_iter().for_each(|next| visitor.expect(next));
            visitor.visit(probe.bucket.link, sink)?;
            gains.push(sink.gains());
        }
        probes.check()
    }

    pub(super) fn probe_keys(
        &self,
        query: &Query,
        prepared: &Prepared,
        recall: f64,
        visitor: &mut Visitor<S>,
        sink: &mut dyn Sink,
    ) -> Step<()> {
        // A float32 cosine of a tiny or huge row is not its angle, so its key does not lead to it.
        if recall >= 1.0 && query.metric == Metric::Cosine && self.shape.settings.float32 != 0 {
            return self.sweep(0, visitor, sink);
        }
        let tables = self.shape.tables;
        let admitted = |plan: Plan| self.buckets_where(|range| range.is_admitted(&plan, tables));
        let shrinks = sink.wanted().is_some();
        if shrinks {
            visitor.visit_all(&admitted(prepared.home())?, sink)?;
        }
        let depth = self.depth_near(prepared)?;
        for share in KEYED_STEPS.into_iter().filter(|share| shrinks || *share == 1.0) {
            let reach = query.distance_at(sink.reach()) * share;
            // The filter has the other half of what may be lost.
            let plan = reach.is_finite().then(|| prepared.plan(reach, (1.0 + recall) / 2.0, depth));
            // Rows crowd around real queries, so only the count shows whether a sweep is cheaper.
            match plan.flatten().map(admitted).transpose()? {
                Some(buckets) if buckets.len() <= self.root.buckets as usize / tables => {
                    visitor.visit_all(&buckets, sink)?;
                }
                _ => return self.sweep(0, visitor, sink),
            }
        }
        Ok(())
    }

    /// How many bits of a key lead to a bucket near the query's own.
    fn depth_near(&self, prepared: &Prepared) -> Step<u32> {
        let even = (self.root.buckets as f64 / self.shape.tables as f64).log2();
        let (keys, mut total) = (&prepared.keys()[..self.shape.tables.min(4)], 0.0);
        for (table, key) in keys.iter().enumerate() {
            let range = self.read_entry(&self.bucket_for(place_key(table, *key))?)?.range();
            let width = range.map_or(1.0, |range| range.high.wrapping_sub(range.low) as f64 + 1.0);
            // A bucket of copies of one key tells nothing of those around it.
            total += (f64::from(KEY_BITS) - width.log2()).min(even + 6.0);
        }
        Ok((total / keys.len() as f64).round() as u32)
    }
}
