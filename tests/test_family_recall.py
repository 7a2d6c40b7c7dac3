"""Keyed tables keep their promises on a hard set and on real ones, and read about n^ρ rows."""

import math

import numpy as np
import pytest
from families import (
    KEYED,
    OPERATORS,
    build,
    distances,
    ids,
    last_scan,
    load,
    neighbours,
    on_bits,
    random_rows,
    text,
)

from bench import data

# About a fifth of the distance between random rows.
RADII = {"l2": 0.85, "l1": 3.0, "cosine": 0.05, "linf": 0.2, "hamming": 20, "jaccard": 0.2}
BEYOND = 1.25


def plant(metric, queries, strangers, decoys, random):
    """Row i is query i's one row within the radius. Its decoys are all just beyond."""
    # From 32 dimensions on, rows are filtered by their sketches' estimates.
    dims = 128 if on_bits(metric) else 32
    asked = random_rows(metric, queries, dims, random)
    planted = neighbours(metric, asked, RADII[metric], random)
    around = neighbours(metric, np.repeat(asked, decoys, 0), BEYOND * RADII[metric], random)
    return asked, np.concatenate([planted, around, random_rows(metric, strangers, dims, random)])


def buckets_per_table(db):
    return ids(db, "SELECT buckets::float8 / tables FROM lsh_index_info('items_v')")[0]


def id_at(db, call):
    return next(iter(ids(db, f"SELECT id FROM items WHERE ctid = (SELECT {call})")), None)


@pytest.mark.parametrize(("family", "metric"), KEYED)
def test_a_planted_row_is_found_among_many_just_beyond_it(db, family, metric):
    queries, rows = plant(metric, 200, 20_000, 100, np.random.default_rng(1))
    build(db, load(db, rows), metric, f"family = {family}")
    db.execute("SET enable_seqscan = off; SET lsh.recall = 0.9; SET lsh.radius_recall = 0.9")
    operator, radius = OPERATORS[metric], RADII[metric] * 1.0001
    found, probed = dict.fromkeys(["within", "ordered", "near", "nearest"], 0), 0
    for planted, query in enumerate(queries):
        q = f"'{text(query)}'"
        within = ids(db, f"SELECT id FROM items WHERE v {operator} {q} <= {radius}")
        probed += last_scan(db, "buckets_probed")
        answers = {
            "within": within,
            "ordered": ids(db, f"SELECT id FROM items ORDER BY v {operator} {q} LIMIT 1"),
            "near": [id_at(db, f"lsh_near('items_v', {q}, {radius}, 1.01, 0.1)")],
            "nearest": [id_at(db, f"lsh_nearest('items_v', {q}, 0.01, 0.1)")],
        }
        least = distances(metric, rows[planted], query)
        for name, answer in answers.items():
            good = [i for i in answer if i is not None]
            good = [i for i in good if distances(metric, rows[i], query) <= least * 1.01]
            found[name] += planted in answer if name == "within" else bool(good)
        [near] = answers["near"]
        assert near is None or distances(metric, rows[near], query) <= radius * 1.01
    assert min(found.values()) >= 0.9 * len(queries), found
    share = probed / len(queries) / buckets_per_table(db)
    print(found, f"reading {share:.2f} of a table")
    # A sweep would find every row, and show nothing about the tables.
    assert share < 0.5


@pytest.mark.soak
@pytest.mark.parametrize("textbook", [True, False])
def test_rows_read_grow_about_as_n_to_the_rho(db, textbook):
    """Queries with no near row, which cannot stop early. Random rows are c radii away."""
    radius, factor, sizes = 8, 8, (10_000, 1_000_000)
    random, read = np.random.default_rng(2), []
    for size in sizes:
        [(rho, hashes, tables)] = db.execute(
            f"SELECT rho, hashes, tables FROM lsh_params('bit_sampling', {size}, {radius},"
            f" {factor}, dims => 128, delta => 0.02)"
        )
        options = f"tables = {tables}, hashes = {hashes}" if textbook else "tables = 8"
        build(db, load(db, random_rows("hamming", size, 128, random)), "hamming", options)
        buckets = 0
        for query in random_rows("hamming", 50, 128, random):
            assert id_at(db, f"lsh_near('items_v', '{text(query)}', {radius}, 2)") is None
            buckets += last_scan(db, "buckets_probed")
        [each] = ids(db, "SELECT rows * tables / buckets FROM lsh_index_info('items_v')")
        read.append(buckets * each)
    exponent = math.log(read[1] / read[0]) / math.log(sizes[1] / sizes[0])
    print(f"rows read {read[0] / 50:.0f} to {read[1] / 50:.0f}: n^{exponent:.3f}, rho {rho:.3f}")
    assert exponent < rho + 0.1


@pytest.mark.soak
@pytest.mark.parametrize(
    ("name", "family", "metric"),
    [("glove", f, m) for f, m in KEYED if m == "cosine"]
    + [("sift", f, m) for f, m in KEYED if m in ("l2", "l1", "linf")]
    + [("orb", f, m) for f, m in KEYED if on_bits(m)],
)
def test_recall_on_real_sets(db, name, family, metric):
    dataset = data.load(name)
    rows, queries = dataset.base[:60_000], dataset.queries[:100]
    if dataset.is_bits:
        rows, queries = (np.unpackbits(part, axis=1).astype(bool) for part in (rows, queries))
    build(db, load(db, rows), metric, f"family = {family}")
    db.execute("SET enable_seqscan = off")
    operator, truths = OPERATORS[metric], [distances(metric, rows, query) for query in queries]
    per_table = buckets_per_table(db)
    for target in (0.8, 0.95):
        db.execute(f"SET lsh.recall = {target}; SET lsh.radius_recall = {target}")
        ordered = within = wanted = probed = 0
        for query, truth in zip(queries, truths, strict=True):
            q, radius = f"'{text(query)}'", np.partition(truth, 9)[9] * (1 + 1e-6)
            top = ids(db, f"SELECT id FROM items ORDER BY v {operator} {q} LIMIT 10")
            probed += last_scan(db, "buckets_probed") / per_table / len(queries)
            ordered += np.sum(truth[top] <= radius) / 10 / len(queries)
            within += len(ids(db, f"SELECT id FROM items WHERE v {operator} {q} <= {radius}"))
            wanted += np.sum(truth <= radius)
        print(f"{target}: top-10 {ordered:.3f}, within {within / wanted:.3f}, read {probed:.2f}")
        assert min(ordered, within / wanted) >= target
