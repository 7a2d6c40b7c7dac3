//! The `voronoi` family: one table, in which a row goes to the bucket of its nearest centroid.

mod beam;
mod build;
mod calibration;
mod probes;
mod rebuild;
mod route;
mod scorer;
#[cfg(test)]
mod tests;

use super::rebuild::Aim;
use super::{Range, Router, Trained, TrainingSet};
use crate::index::bucket::{BucketFormat, Row};
use crate::index::directory::entry::Entry;
use crate::index::directory::switch::plant;
use crate::index::directory::{Directory, Located, check_nodes, no_bucket};
use crate::index::kmeans::Centroid;
use crate::index::query::Query;
use crate::index::storage::layout::Layout;
use crate::index::storage::meta::{Ids, META_PAGE};
use crate::index::storage::store::{Step, Store, damaged};
use crate::index::visit::{Sink, Visitor};
use crate::{Metric, Point, Result};
use calibration::{Calibration, gap, has_dried_up};
use probes::{Probe, Probes};

/// A row in the wrong bucket stays there, so it is assigned with the beam of a careful search.
const ASSIGNING_RECALL: f64 = 0.99;

#[derive(Debug, Clone, Copy)]
pub struct Voronoi {
    pub metric: Metric,
    pub seed: i64,
}

impl Voronoi {
    pub fn node_layout(coords: usize) -> Layout {
        route::layout(coords)
    }
}

/// The buckets in order of their centroids' distance from a row's `coords`.
fn nearest_buckets<'a, S: Store>(directory: &'a Directory<S>, coords: &'a [f32]) -> Probes<'a, S> {
    let beam = Calibration::of(directory).beam(directory.root.buckets, ASSIGNING_RECALL, Some(1));
    Probes::by_distance(directory, coords, beam)
}

impl<S: Store> Router<S> for Voronoi {
    fn tables(&self) -> usize {
        1
    }

    fn keys(&self, _: Point) -> Vec<u64> {
        vec![0]
    }

    fn key_of(&self, _: &BucketFormat, _: &[u8], _: usize) -> u64 {
        0
    }

    fn start(&self, directory: &Directory<S>, centre: &[f32]) -> Result<()> {
        let (mut ids, route) = (Ids::default(), Centroid { coords: centre.to_vec(), spread: 0.0 });
        let link = directory.format.bucket.write(directory.store, &mut ids, centre, &[])?;
        plant(directory, &mut ids, vec![Entry { link, route }])
    }

    fn assign(&self, directory: &Directory<S>, row: &Row) -> Step<Located> {
        let mut probes = nearest_buckets(directory, &row.value.coords);
        let nearest = probes.next_bucket()?;
        probes.check()?;
        Ok(nearest.ok_or_else(no_bucket)?.bucket)
    }

    fn rebuild(&self, directory: &Directory<S>, bucket: &Located, aim: Aim) -> Result<bool> {
        rebuild::rebuild(directory, bucket, aim)
    }

    fn recalibrate(&self, directory: Directory<S>, rebuilt: usize) -> Step<()> {
        calibration::keep_up(*self, directory, rebuilt)
    }

    fn probe(
        &self,
        directory: &Directory<S>,
        query: &Query,
        recall: f64,
        visitor: &mut Visitor<S>,
        sink: &mut dyn Sink,
    ) -> Step<()> {
        let (calibration, buckets) = (Calibration::of(directory), directory.root.buckets);
        let widest = calibration.widest_gap(buckets, recall, sink.wanted());
        if widest.is_infinite() && sink.wanted().is_none() {
            return Ok(visitor.visit_all(&directory.buckets()?, sink)?);
        }
        let beam = calibration.beam(buckets, recall, sink.wanted());
        let mut probes = Probes::for_query(directory, query, beam);
        let (mut first, mut gains) = (None::<Probe>, Vec::new());
        while let Some(probe) = probes.next_bucket()? {
            let gap = gap(query, first.get_or_insert(probe), probe.score, sink.radius());
            if gap > widest && has_dried_up(&gains, sink.wanted(), recall) {
                break;
            }
            probes.likely_next().into_iter().for_each(|next| visitor.expect(next));
            visitor.visit(probe.bucket.link, sink)?;
            gains.push(sink.gains());
        }
        probes.check()
    }

    fn buckets_of(&self, directory: &Directory<S>, _: usize) -> Step<Vec<Located>> {
        directory.buckets()
    }

    fn train(&self, format: &BucketFormat, sample: TrainingSet) -> Box<dyn Trained<S>> {
        Box::new(build::VoronoiBuild::new(*self, format, sample))
    }

    fn check(&self, directory: &Directory<S>) -> Step<Vec<(Located, Range)>> {
        if !Calibration::of(directory).is_sound() {
            return Err(damaged(META_PAGE, "its calibration is not a histogram").into());
        }
        let buckets = check_nodes::<S, Centroid>(directory)?.into_iter();
        Ok(buckets.map(|(bucket, _)| (bucket, Range::of_table(0))).collect())
    }

    fn calibration_queries(&self, directory: &Directory<S>) -> f32 {
        Calibration::of(directory).queries()
    }

    /// The buckets probed grow about as the square root of their number.
    fn fraction_probed(&self, buckets: f64, recall: f64) -> f64 {
        if recall < 1.0 { -(1.0 - recall).ln() / 3.0 / buckets.sqrt() } else { 1.0 }
    }
}
