//! Defaults, limits and damaged records.

use crate::points::{Owned, hasher, keyed, request};
use lsh_core::lsh::{Family, Hasher, KEY_BITS, MAX_TABLES, Request, Spec};
use lsh_core::math::random::Random;
use lsh_core::value::point::{MAX_BITS, MAX_DIMS};
use lsh_core::{Error, Metric, ValueKind};
use std::collections::HashMap;

#[test]
fn bad_requests_are_refused() {
    let good = request(Family::PStable, Metric::L2, 0);
    for (bad, cause) in [
        (Request { metric: Metric::Cosine, ..good }, "does not fit metric cosine"),
        (Request { metric: Metric::InnerProduct, ..good }, "use voronoi"),
        (Request { tables: Some(0), ..good }, "tables must be"),
        (Request { tables: Some(MAX_TABLES + 1), ..good }, "tables must be"),
        (Request { hashes: Some(57), ..good }, "hashes must be"),
        (Request { radius: Some(f64::NAN), ..good }, "finite"),
        (Request { radius: Some(-1.0), ..good }, "negative"),
        (Request { family: Family::Voronoi, tables: Some(2), ..good }, "one table"),
        (Request { tables: Some(MAX_TABLES), ..good }, "hashes in all"),
    ] {
        let error = Spec::resolve(&bad, MAX_DIMS, &[]).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
    let voronoi = Spec::resolve(&Request { family: Family::Voronoi, ..good }, 3, &[]).unwrap();
    assert_eq!((voronoi.validate(), voronoi.tables()), (Ok(()), 1));
    assert!(Hasher::new(&voronoi).is_err());
}

#[test]
fn a_damaged_record_is_refused_or_still_works() {
    let mut random = Random::new(1, "test");
    for (family, metric) in keyed() {
        let request = Request { tables: Some(2), hashes: Some(3), ..request(family, metric, 0) };
        let spec = Spec::resolve(&request, 9, &[]).unwrap();
        for bit in 64..8 * size_of::<Spec>() {
            let mut damaged = spec;
            bytemuck::bytes_of_mut(&mut damaged)[bit / 8] ^= 1 << (bit % 8);
            match Hasher::new(&damaged) {
                Ok(hasher) => {
                    let query = Owned::random(damaged.metric(), damaged.dims(), &mut random);
                    let prepared = hasher.prepare(query.point());
                    assert!(prepared.plan(0.1, 0.9, 8).is_none_or(|plan| plan.fraction() < 1.0));
                }
                Err(Error::Damaged(_) | Error::Unsupported(_)) => {}
                Err(_) => assert_eq!(damaged.family(), Family::Voronoi),
            }
        }
    }
}

#[test]
fn one_key_equals_its_position_among_all_at_every_size() {
    let mut random = Random::new(2, "test");
    for (family, metric) in keyed() {
        let most = match metric.kind() {
            ValueKind::Vector | ValueKind::Sparse => MAX_DIMS,
            ValueKind::Bits | ValueKind::Set => MAX_BITS,
        };
        for (dims, hashes) in [(1, None), (77, Some(7)), (129, None), (most, Some(5))] {
            let row = Owned::random(metric, dims, &mut random);
            let request = Request { tables: Some(6), hashes, ..request(family, metric, 0) };
            let hasher = hasher(&request, std::slice::from_ref(&row));
            let used = (1 << KEY_BITS) - (1 << (KEY_BITS - hasher.spec().key_bits()));
            let mut keys = [0; 6];
            hasher.keys(row.point(), &mut keys);
            assert_eq!(hasher.prepare(row.point()).keys(), keys);
            for (table, key) in keys.into_iter().enumerate() {
                assert_eq!((hasher.key(table, row.point()), key & !used), (key, 0));
            }
        }
    }
}

/// An index that starts empty has one row to go by.
#[test]
fn defaults_tell_rows_apart_at_any_scale() {
    const ROWS: usize = 500;
    let mut random = Random::new(3, "test");
    for (family, metric) in keyed().filter(|(_, metric)| metric.compares(ValueKind::Vector)) {
        for (dims, scale, sampled) in [(3, 1e-20, 1), (3, 1.0, 99), (50, 1e20, 1), (50, 1.0, 99)] {
            let draw = |_| (0..dims).map(|_| (scale * random.gaussian()) as f32).collect();
            let rows: Vec<Owned> = (0..ROWS).map(draw).map(Owned::Vector).collect();
            let hasher = hasher(&request(family, metric, 0), &rows[..sampled]);
            let mut counts = HashMap::new();
            rows.iter().for_each(|row| *counts.entry(hasher.key(0, row.point())).or_insert(0) += 1);
            let largest: usize = counts.into_values().max().unwrap();
            assert!(largest < ROWS / 10, "{family}, {metric}, {dims}, {sampled}: {largest}");
        }
    }
}
