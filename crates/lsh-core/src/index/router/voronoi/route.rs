//! Centroids, as the routes of a directory. Each is stored as its residual from its node's origin.

use crate::index::directory::entry::{Entry, Route, node_layout};
use crate::index::kmeans::{Centroid, bounded_kmeans};
use crate::index::quantizer::residual::{self, CODE_HEADER, CodeHeader};
use crate::index::storage::layout::Layout;
use crate::index::workers::Workers;
use crate::math::kernel::floats;
use crate::math::random::Random;

/// The most entries in a node.
const FANOUT: usize = 96;
/// Past so many centroids a search ranks only some, and smaller nodes are better guides to which.
const SMALL_NODES_FROM: u32 = 4096;

pub fn layout(coords: usize) -> Layout {
    node_layout(coords, CODE_HEADER + coords, FANOUT)
}

fn centroid_of(entries: &[Entry<Centroid>]) -> Centroid {
    Centroid::of(entries.iter().map(|entry| &entry.route.coords[..]))
}

impl Route for Centroid {
    fn read(code: &[u8], origin: &[f32]) -> Self {
        Self { coords: residual::restore(origin, code), spread: CodeHeader::read(code).slack }
    }

    fn write(&self, origin: &[f32], code: &mut [u8]) {
        let mut offset = vec![0.0; origin.len()];
        let largest = floats::offset(&self.coords, origin, &mut offset).1;
        CodeHeader { slack: self.spread, ..residual::round(&offset, largest, code) }.write(code);
    }

    fn origin_of(entries: &[Entry<Self>]) -> Vec<f32> {
        centroid_of(entries).coords
    }

    fn covering(entries: &[Entry<Self>]) -> Self {
        let Self { coords, spread } = centroid_of(entries);
        let spreads: f32 = entries.iter().map(|entry| entry.route.spread).sum();
        Self { coords, spread: spread.hypot(spreads / entries.len() as f32) }
    }

    fn group(entries: Vec<Entry<Self>>, parts: usize, largest: usize) -> Vec<Vec<Entry<Self>>> {
        let points: Vec<&[f32]> = entries.iter().map(|entry| &entry.route.coords[..]).collect();
        let random = Random::new(0, "directory nodes");
        let groups = bounded_kmeans(&points, parts, largest, &random, &Workers::alone());
        let mut entries: Vec<_> = entries.into_iter().map(Some).collect();
        let take = |group: Vec<usize>| group.iter().filter_map(|i| entries[*i].take()).collect();
        groups.into_iter().map(take).collect()
    }

    fn fanout(capacity: usize, buckets: u32) -> usize {
        if buckets > SMALL_NODES_FROM { capacity / 2 } else { capacity }
    }

    fn fault(&self, _: Option<&[Entry<Self>]>) -> Option<&'static str> {
        let is_finite = self.coords.iter().all(|x| x.is_finite());
        (!is_finite).then_some("it holds a centroid that is not finite")
    }
}
