//! Keys are stored, in indexes and in users' columns, so these values must never change.

use crate::points::{Owned, hasher, keyed, request};
use lsh_core::lsh::{Recipe, SimHash, Textbook};
use lsh_core::math::simd;
use lsh_core::{Metric, ValueKind};
use xxhash_rust::xxh3::xxh3_64;

/// For each family and metric: a digest of the stored record, an index key and a textbook key.
const GOLDEN: &str = "
bit_sampling hamming b0931f88abfb47a4 50225bbb0c2833 1b6d014950adda6c
bit_sampling l1 f6616e1dffe837fa df698db16be735 d1d361940505b8c3
pstable l2 e57f8eda0788f918 3eea7961f1c216 97ce7101c0daab80
pstable l1 d5efab707f86ef45 be40b0be1c5881 2828d5026007f0bd
hyperplane cosine a29c1f9f893f5c83 a39d32795a2f5b 12c1901a5de7511c
cross_polytope cosine e1f267017c6210bc 99c52700f4e06c 09b1cc0f8952c178
grid linf 2493da1700b3c775 38d3bead597369 8b4831d902c1d818
minhash jaccard dbbf8f9878e7dfd0 36e9528fb09775 4c57d7374d6bd4db
simhash [c1, d8, 18, 8d, ff, d0]";

fn row(metric: Metric, number: usize) -> Owned {
    let values = (0..37).map(|at| (at * at * 7 + number * (at + 3) * 13) % 101);
    match metric.kind() {
        ValueKind::Bits | ValueKind::Set => {
            Owned::Bits(values.take(8).map(|value| (value * 5) as u8).collect(), 64)
        }
        ValueKind::Vector | ValueKind::Sparse => {
            Owned::Vector(values.map(|value| value as f32 / 16.0 - 3.0).collect())
        }
    }
}

#[test]
fn keys_are_the_same_on_every_instruction_set() {
    for set in simd::InstructionSet::available() {
        simd::limit(set);
        let mut lines = String::new();
        for (family, metric) in keyed() {
            let rows: Vec<Owned> = (0..4).map(|number| row(metric, number)).collect();
            let (hasher, point) = (hasher(&request(family, metric, 7), &rows), rows[1].point());
            let (record, key) = (xxh3_64(bytemuck::bytes_of(hasher.spec())), hasher.key(3, point));
            let (dims, width, low) = (point.dims(), 6.0, -3.0);
            let recipe =
                Recipe { family, metric, dims, hashes: 40, tables: 2, width, low, seed: 7 };
            let textbook = Textbook::new(&recipe).unwrap().keys(point)[1];
            lines += &format!("\n{family} {metric} {record:016x} {key:014x} {textbook:016x}");
        }
        let simhash = SimHash::new(3, 44, 7).unwrap().hash(&[1.0, -2.0, 0.5]);
        lines += &format!("\nsimhash {simhash:02x?}");
        assert!(lines == GOLDEN, "{}:{lines}", set.name());
    }
}
