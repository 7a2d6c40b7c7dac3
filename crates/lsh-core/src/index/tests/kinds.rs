//! Pins what an index stores of a set and of a sparse vector.

use crate::index::Options;
use crate::index::config::Config;
use crate::index::tests::memory::Memory;
use crate::value::Sparse;
use crate::{Metric, Point};
use xxhash_rust::xxh3::xxh3_64;

/// A digest of the value's sketch and keys.
fn stored(metric: Metric, point: Point) -> u64 {
    let settings = Options { kind: point.kind(), ..Options::new(metric) }.settings();
    let values = Config::settle(settings, point.dims(), &[point]).unwrap().values;
    let words = values.format.bucket.quantizer.embed(point).unwrap().words;
    let all = words.into_iter().map(u64::from).chain(values.router::<Memory>().keys(point));
    xxh3_64(&all.flat_map(u64::to_le_bytes).collect::<Vec<u8>>())
}

#[test]
fn the_sketches_and_keys_of_sets_and_sparse_vectors_are_pinned() {
    let members: Vec<i64> = (-40..40).map(|member| member * 1_000_003).collect();
    let values = (0..30).map(|at| (at as f32 / 4.0 - 3.1).to_bits());
    let words: Vec<u32> = (0..30).map(|at| at * at).chain(values).collect();
    let vector = Point::Sparse(Sparse { words: &words, dims: 1000 });
    let found = [
        stored(Metric::Jaccard, Point::Set(&members)),
        stored(Metric::L2, vector),
        stored(Metric::Cosine, vector),
        stored(Metric::L1, vector),
    ];
    assert_eq!(
        found,
        [17449709436841186969, 7672557153269976234, 4890656017490794609, 15293394814780854552]
    );
}
