//! The pieces on which the promise of recall rests.

use super::data::{Data, TestHost};
use crate::Metric;
use crate::join::chance::{CollisionChances, Spread};
use crate::join::filter::{FilterTest, LANES, PairFilter, SketchLanes, TileQuery};
use crate::join::sketch::{SketchFit, SketchKind, sketcher};
use crate::join::{
    SpillStore,
    sample::JoinSample,
    tables::{JoinTables, Keys, TableScheme},
};
use crate::math::bits::count_differing;
use crate::math::random::Random;
use crate::math::simd;

#[test]
fn every_kernel_agrees_with_the_plain_filter() {
    let mut random = Random::new(1, "join tests");
    for (set, words) in
        simd::InstructionSet::available().flat_map(|l| [1, 2, 3, 4, 5, 6, 8, 32].map(|w| (l, w)))
    {
        simd::limit(set);
        let gaps = [
            (Metric::L2, 20.0 * words as f32),
            (Metric::L1, 5.0 * words as f32),
            (Metric::LInf, 6.0),
        ];
        for test in gaps
            .map(|(metric, bound)| FilterTest::Gap(metric, bound))
            .into_iter()
            .chain([FilterTest::Hamming(32 * words), FilterTest::Hamming(6 * words)])
        {
            // Small whole numbers, whose sums are the same in any order.
            let mut word = || match test {
                FilterTest::Hamming(limit) if limit == 6 * words => {
                    random.bits() & 0x8030_0101_c010_0903
                }
                FilterTest::Hamming(_) => random.bits(),
                FilterTest::Gap(..) => {
                    bytemuck::cast([random.below(8) as f32, random.below(8) as f32])
                }
            };
            let rows: Vec<Vec<u64>> =
                (0..41).map(|_| (0..words).map(|_| word()).collect()).collect();
            let mut tile = vec![SketchLanes([0; LANES]); 3 * words];
            for (row, word) in
                (0..rows.len()).flat_map(|row| (0..words).map(move |word| (row, word)))
            {
                tile[row / LANES * words + word].0[row % LANES] = rows[row][word];
            }
            let queries: Vec<_> =
                rows.iter().enumerate().map(|(rows, sketch)| TileQuery { sketch, rows }).collect();
            let (filter, mut hits) = (PairFilter { words, test }, Vec::new());
            filter.scan(&tile, &queries, &mut hits);
            hits.sort_unstable();
            let pairs = (0..41).flat_map(|a| (0..a).map(move |b| (a, b)));
            let plain: Vec<_> = pairs
                .filter(|(a, b)| filter.passes(&rows[*a as usize], &rows[*b as usize]))
                .collect();
            assert_eq!(hits, plain, "{set:?}, {filter:?}");
            assert!((1..820).contains(&plain.len()), "{filter:?} tells no rows apart");
        }
    }
}

#[test]
fn sketch_bits_differ_as_often_as_their_family_says() {
    let cases = [
        (Metric::Cosine, 3, 0.1, SketchKind::Hyperplane),
        (Metric::Cosine, 700, 0.1, SketchKind::Hyperplane),
        (Metric::Cosine, 50, 0.1, SketchKind::PStable { width: 2.0 }),
        (Metric::L2, 1, 0.1, SketchKind::PStable { width: 0.5 }),
        (Metric::L2, 100, 1.0, SketchKind::PStable { width: 5.0 }),
        (Metric::LInf, 20, 0.1, SketchKind::Grid { width: 0.5 }),
        (Metric::L1, 100, 6.0, SketchKind::BitSampling { xor: 4 }),
        (Metric::Hamming, 1001, 60.0, SketchKind::BitSampling { xor: 4 }),
        (Metric::Jaccard, 1001, 0.3, SketchKind::MinHash),
    ];
    for (metric, dims, radius, kind) in cases {
        let (data, host) = (Data::planted(metric, dims, radius, 300, 300), TestHost::default());
        let sample = JoinSample::draw(&mut data.load(&host, None)).unwrap();
        let search_radius = if metric == Metric::Cosine { (2.0 * radius).sqrt() } else { radius };
        let mut fit = SketchFit {
            format: sample.format,
            radius: search_radius,
            axes: sample.axes(),
            seed: 0,
        };
        let chance = kind.differ_chance(&fit).unwrap();
        let measure = |row: usize| {
            fit.seed = row as i64;
            let (mut sketch, mut a, mut b) = (sketcher(kind, 4, &fit), [0; 4], [0; 4]);
            sketch(data.values[row].point(), &mut a);
            sketch(data.values[300 + row].point(), &mut b);
            count_differing(&a, &b)
        };
        let distances: Vec<usize> = (0..300).map(measure).collect();
        let measured = distances.iter().sum::<usize>() as f64 / (300.0 * 256.0);
        assert!((0.88..1.03).contains(&(measured / chance)), "{kind:?}: {measured} for {chance}");
        // Bits that moved together would have the right mean and too long a tail.
        let (limit, _) = Spread::binomial(256, chance).limit(0.02);
        assert!(distances.iter().filter(|distance| **distance > limit).count() <= 12, "{kind:?}");
    }
}

#[test]
fn blocks_miss_no_sketch_within_their_distance() {
    let mut random = Random::new(2, "join tests");
    for (parts, spoilt, kept) in [(5, 0, 1), (1, 4, 1), (1, 4, 2), (2, 2, 3), (3, 1, 2)] {
        let scheme = TableScheme::Blocks { parts, spoilt, kept };
        let masks = scheme.masks(14, &mut random);
        assert_eq!(masks.len(), scheme.tables());
        let tables = JoinTables::new(masks, None);
        let met = |difference: u64| tables.owner(&[0], &[difference]).is_some();
        let nearest_missed = (0..1u64 << 14).filter(|d| !met(*d)).map(u64::count_ones).min();
        assert_eq!(nearest_missed, Some((parts * (spoilt + 1)) as u32), "{scheme:?}");
    }
}

#[test]
fn sampled_tables_collide_at_the_stated_chance() {
    let scheme = TableScheme::Sampled { tables: 20_000, hashes: 12 };
    let masks = scheme.masks(100, &mut Random::new(3, "join tests"));
    let key = |mask, sketch: [u64; 2]| Keys::Plain(mask).key(0, &sketch);
    let met = masks.iter().filter(|mask| key(mask, [0, 0]) == key(mask, [0x1f, 0x1f])).count();
    let expected = 20_000.0 * CollisionChances::new(100, 12.0).in_one(10);
    assert!((met as f64 - expected).abs() < 4.0 * expected.sqrt(), "{met} for {expected}");
}

#[test]
fn a_store_reads_across_its_head_its_file_and_its_buffer() {
    let (host, mut random) = (TestHost::default(), Random::new(4, "join tests"));
    let (mut store, mut words) = (SpillStore::new(8000, &host), Vec::new());
    while words.len() < 20_000 {
        let more: Vec<u64> = (0..random.below(300)).map(|_| random.bits()).collect();
        store.push(&more).unwrap();
        words.extend(more);
    }
    assert_eq!((store.end(), host.files.get()), (words.len(), 1));
    for _ in 0..500 {
        let start = random.below(words.len());
        let mut read = vec![0; random.below(words.len() - start + 1)];
        store.read(start, &mut read).unwrap();
        assert_eq!(read, words[start..][..read.len()]);
    }
}
