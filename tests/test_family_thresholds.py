"""A threshold gives the same rows with an index as without, for every class and family."""

import numpy as np
import pytest
from families import (
    KEYED,
    OPERATORS,
    append,
    build,
    ids,
    load,
    neighbours,
    on_bits,
    random_rows,
    text,
)

ROWS = 3000
PLANS = {"Seq Scan": "seqscan", "Index Scan": "indexscan", "Bitmap Heap Scan": "bitmapscan"}


def columns(metric):
    if metric == "hamming":
        return [("bigint", 64), ("bytea", 16), ("bytea", 256), ("bitstring", 4096)]
    if metric == "jaccard":
        return [("bitstring", 24), ("bitstring", 4096)]
    return [("lshvec", 3), ("lshvec", 40)]


CASES = [
    (family, metric, kind, dims)
    for family, metric in KEYED + [("voronoi", metric) for metric in OPERATORS]
    for kind, dims in columns(metric)
]


def awkward_rows(metric, dims, random):
    """Random rows, near copies, a mass of equal rows, rows with many ties, and extremes."""
    rows = random_rows(metric, ROWS, dims, random)
    near = {"hamming": 2, "jaccard": 0.1, "cosine": 1e-4}.get(metric, 0.01)
    rows[500:1000] = neighbours("l2" if metric == "ip" else metric, rows[:500], near, random)
    rows[1000:1900] = rows[0]
    rows[1900] = 0
    if on_bits(metric):
        rows[1901] = True
    else:
        rows[2000:2500] = np.round(rows[2000:2500] * 3)
        rows[1901:1905] *= np.array([[1e30], [1e6], [1e-6], [1e-30]], np.float32)
    return rows


def answers(db, plan, queries):
    for name, setting in PLANS.items():
        db.execute(f"SET enable_{setting} = {name == plan}")
    assert plan in str(ids(db, f"EXPLAIN {queries[0]}"))
    return [ids(db, query)[0] for query in queries]


def check_thresholds(db, family, metric, kind, dims, seed, grown):
    random = np.random.default_rng([seed, dims])
    rows = awkward_rows(metric, dims, random)
    probes = [*rows[[0, 7, 1900, 1901, 2001]], *random_rows(metric, 1, dims, random)]
    rows = random.permutation(rows)
    built = 0 if grown else ROWS - 500
    load(db, rows[:built], kind)
    build(db, kind, metric, f"family = {family}, seed = {seed}")
    append(db, rows[built:], kind, built)
    db.execute("INSERT INTO items VALUES (-1, 0, NULL)")

    operator, conditions = OPERATORS[metric], []
    for probe in probes:
        value = f"'{text(probe, kind)}'::{kind}"
        # OFFSET keeps the sort away from the index.
        all_distances = f"SELECT v {operator} {value} AS d FROM items WHERE id >= 0 OFFSET 0"
        [ranked] = ids(db, f"SELECT array_agg(d ORDER BY d) FROM ({all_distances}) AS every")
        radii = {0, *(ranked[rank] for rank in (0, 1, 10, 1000))}
        for radius in sorted(radius for radius in radii if not np.isnan(radius)):
            conditions.append(f"v <{operator}> lsh_ball({value}, '{radius!r}')")
            conditions.append(f"v {operator} {value} < '{radius!r}'::float8")
    queries = [f"SELECT array_agg(id ORDER BY id)::text FROM items WHERE {c}" for c in conditions]
    expected = answers(db, "Seq Scan", queries)
    assert len(set(expected)) > 8
    for plan in ("Index Scan", "Bitmap Heap Scan"):
        got = answers(db, plan, queries)
        assert [c for c, a, b in zip(conditions, got, expected, strict=True) if a != b] == []


@pytest.mark.parametrize(("family", "metric", "kind", "dims"), CASES)
def test_thresholds_equal_a_sequential_scan(module_db, family, metric, kind, dims):
    check_thresholds(module_db, family, metric, kind, dims, seed=0, grown=dims < 32)


@pytest.mark.soak
@pytest.mark.parametrize(("family", "metric", "kind", "dims"), CASES)
def test_thresholds_equal_a_sequential_scan_over_many_seeds(module_db, family, metric, kind, dims):
    for seed in range(1, 7):
        check_thresholds(module_db, family, metric, kind, dims, seed, grown=seed % 2 == 0)
