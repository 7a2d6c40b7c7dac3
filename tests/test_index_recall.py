"""Recall and exactness, in indexes that are built, grown and turned over, on odd vectors too."""

from dataclasses import replace

import index_support
import numpy as np
import pytest
from index_support import TARGETS, Table, last_scan, one, set_recall, short_and_soak

from bench import data


def estimated(space):
    """Under 32 dimensions a sketch is used only for bounds that never fail, not for estimates."""
    return replace(space, dims=max(space.dims, 40))


SPACES = {name: estimated(space) for name, space in index_support.SPACES.items()}
LAYOUTS = {name: (estimated(space), rest) for name, (space, rest) in index_support.LAYOUTS.items()}
L2, COSINE = SPACES["l2"], SPACES["cosine"]
each_layout = pytest.mark.parametrize(("space", "options"), LAYOUTS.values(), ids=LAYOUTS)

VECTOR_METRICS = ["l2", "cosine", "ip", "l1", "linf"]
KEYED = [
    ("l2", "pstable"),
    ("l1", "pstable"),
    ("l1", "bit_sampling"),
    ("cosine", "hyperplane"),
    ("cosine", "cross_polytope"),
    ("linf", "grid"),
    ("hamming", "bit_sampling"),
]


def assert_recall(table, queries):
    """Keyed tables must read about a whole table to be sure of neighbours as far off as these."""
    if table.info().family == "voronoi":
        table.assert_recall_with_few_probes(queries)
    else:
        table.assert_recall(queries)


@pytest.mark.parametrize("name", SPACES)
def test_built_index_meets_the_targets_and_is_exact_at_1(db, name):
    table = Table.indexed(db, SPACES[name], 15_000)
    assert_recall(table, table.space.queries(100))
    table.assert_exact(table.space.queries(10))
    table.check()


@pytest.mark.parametrize(("name", "family"), KEYED)
def test_keyed_tables_meet_the_targets_and_are_exact_at_1(db, name, family):
    table = Table.indexed(db, SPACES[name], 5000, f"family = {family}, tables = 3")
    table.assert_recall(table.space.queries(40))
    table.assert_sound()


def clumps(space, count, size):
    """So many points, each with `size` near copies."""
    random = np.random.default_rng(1)
    points = np.repeat(space.points(count)[:, None], size, axis=1)
    if space.type == "lshvec":
        return points + 0.01 * random.standard_normal(points.shape, np.float32)
    return points ^ np.packbits(random.random((count, size, space.dims)) < 0.015, axis=2)


@pytest.mark.parametrize(("name", "family"), [*KEYED, ("jaccard", "minhash")])
def test_keyed_tables_find_near_neighbours_in_few_buckets(db, name, family):
    points = clumps(SPACES[name], 1500, 13)
    table = Table.create(db, SPACES[name], np.concatenate(points[:, 1:]))
    table.build(f"family = {family}, tables = 3").assert_recall_with_few_probes(points[:60, 0])


@pytest.mark.parametrize("by_topic", [False, True], ids=["shuffled", "by_topic"])
@pytest.mark.parametrize("name", ["l2", "cosine", "ip", "hamming"])
def test_grown_index_meets_the_targets(db, name, by_topic):
    space = SPACES[name]
    table = Table.create(db, space).build().load(space.points(15_000, by_topic=by_topic))
    assert table.info().calibration_queries > 0
    # The first rows of each topic lie far from every centroid, so such an index probes widely.
    check = table.assert_recall if by_topic else table.assert_recall_with_few_probes
    check(space.queries(100))
    table.assert_sound()


def test_a_larger_index_grown_by_topic_probes_few_buckets(db):
    table = Table.create(db, L2).build().load(L2.points(40_000, by_topic=True))
    table.assert_recall_with_few_probes(L2.queries(100), settings=[0.95])


@pytest.mark.parametrize(("grown", "dims"), [(False, 12), (False, 40), (True, 12)])
def test_large_index_gains_a_level_and_reads_a_small_share(db, grown, dims):
    rows, queries = L2.points(70_000, dims=dims), L2.queries(60, dims=dims)
    table = Table.create(db).build().load(rows) if grown else Table.create(db, L2, rows).build()
    assert table.info().levels == 2
    table.assert_recall_with_few_probes(queries)
    work = [(table.search(query), last_scan(db))[1] for query in queries]
    assert np.mean([scan.sketches_compared for scan in work]) < len(rows) / 5
    assert np.mean([scan.rows_checked for scan in work]) < 30
    table.assert_exact(queries[:5])
    table.check()


def replace_half(table, random, points, first_id):
    ids = [id for (id,) in table.db.execute(f"SELECT id FROM {table.name} ORDER BY id")]
    doomed = random.choice(ids, len(points), replace=False).tolist()
    table.db.execute(f"DELETE FROM {table.name} WHERE id IN (SELECT unnest(%s::int[]))", [doomed])
    table.load(points, first_id)
    table.db.execute(f"VACUUM {table.name}")


def assert_near_a_fresh_size(table):
    used = table.info().bytes
    table.db.execute(f"REINDEX INDEX {table.index}")
    assert used <= 1.5 * table.info().bytes, used / table.info().bytes


@short_and_soak("rows", 10_000, 200_000)
@each_layout
def test_five_rounds_of_replacing_half_the_rows(db, space, options, rows):
    table, random = Table.indexed(db, space, rows, options), np.random.default_rng(1)
    for turn in range(1, 6):
        replace_half(table, random, space.points(rows // 2, seed=10 + turn), turn * rows)
    assert_recall(table, space.queries(60))
    table.assert_sound()
    assert table.info().rows == rows
    assert_near_a_fresh_size(table)


@short_and_soak("rows", 20_000, 200_000)
def test_rows_that_drift_leave_no_empty_buckets_behind(db, rows):
    """As in a table of recent events: the oldest half goes, and the new half lies elsewhere."""
    table, half = Table.indexed(db, L2, rows), rows // 2
    for turn in range(2, 8):
        db.execute(f"DELETE FROM items WHERE id < {(turn - 1) * half}")
        table.load(L2.points(half, seed=turn) + turn, turn * half)
        db.execute("VACUUM items")
    table.assert_recall_with_few_probes(L2.queries(600) + 7, settings=[0.95])
    table.assert_sound()
    assert_near_a_fresh_size(table)


@each_layout
def test_emptied_index_is_used_again(db, space, options):
    table = Table.indexed(db, space, 6000, options)
    full = table.info()
    db.execute("DELETE FROM items")
    db.execute("VACUUM items")
    assert table.info().rows == 0
    assert table.info().buckets <= full.tables
    assert table.search(space.queries(1)[0]) == []
    table.load(space.points(6000, seed=2))
    db.execute("VACUUM items")
    table.assert_sound()
    assert_near_a_fresh_size(table)


@pytest.mark.parametrize("spread_dims", [6, L2.dims])
def test_recall_follows_rows_that_change_their_nature(db, spread_dims):
    """The index is calibrated on flat rows, where one bucket is enough. Then others take over.

    Rows that spread evenly over every dimension have their neighbours in most buckets.
    """
    flat = L2.points(15_000)
    flat[:, 2:] = 0
    table = Table.create(db, L2, flat).build()
    db.execute("DELETE FROM items")
    rows = np.random.default_rng(1).standard_normal((15_100, L2.dims), np.float32)
    rows[:, spread_dims:] = 0
    table.load(rows[100:])
    db.execute("VACUUM items")
    check = table.assert_recall if spread_dims == L2.dims else table.assert_recall_with_few_probes
    check(rows[:100])


def spread_over_scales(points):
    return points * 10 ** np.random.default_rng(len(points)).uniform(-30, 30, (len(points), 1))


ODD_VECTORS = {
    "far": lambda points: points + 100_000,
    "tiny": lambda points: points * 1e-30,
    "subnormal": lambda points: points.astype(float) * 1e-42,
    "huge": lambda points: points.clip(-3.4, 3.4) * 1e38,
    "every_scale": spread_over_scales,
    "one_long_axis": lambda points: points * ([1e6] + [1] * (points.shape[1] - 1)),
    "two_far_groups": lambda points: points + 20_000 * np.sign(points[:, :1]),
    "whole_numbers": lambda points: points.round(),
    "1_dimension": lambda points: points[:, :1],
    "2_dimensions": lambda points: points[:, :2],
    "3_dimensions": lambda points: points[:, :3],
}


@short_and_soak("count", 2400, 30_000)
@pytest.mark.parametrize("kind", ODD_VECTORS)
def test_odd_vectors_give_right_answers(db, kind, count):
    """The short form has so few buckets that all are read. It tests the sketches and the codes."""
    rows, queries = map(ODD_VECTORS[kind], [L2.points(count), L2.queries(count // 160)])
    for metric in VECTOR_METRICS:
        table = Table.create(db, SPACES[metric], rows[:800], metric).build().load(rows[800:], 800)
        table.check()
        table.assert_exact(queries[:5])
        table.assert_recall(queries, targets={0.95: 0.94})


@pytest.mark.parametrize("first", [0, 1e-38, 1e37])
def test_an_odd_first_row_does_not_spoil_the_index(db, first):
    table = Table.create(db).build()
    table.load(np.full((1, L2.dims), first), -1).load(L2.points(6000))
    table.assert_sound()
    table.assert_recall(L2.queries(30))
    table.search(L2.queries(1)[0])
    assert last_scan(db).rows_checked < 100


@pytest.mark.parametrize("metric", VECTOR_METRICS)
def test_queries_unlike_the_rows_are_exact_at_1(db, metric):
    table, query = Table.indexed(db, SPACES[metric], 2000), L2.queries(1)[0]
    scaled = [query * scale for scale in (0, 1e-44, 1e-20, 1e6, 1e20, 5e37)]
    table.assert_exact([*scaled, query + 1000, np.eye(L2.dims)[3]])
    assert all(len(table.search(query)) == 10 for query in scaled)


@pytest.mark.parametrize(("space", "dims", "rows"), [(COSINE, 3072, 1000), (L2, 16_000, 400)])
def test_wide_vectors(db, space, dims, rows):
    points = space.points(rows, dims=dims)
    table = Table.create(db, space, points[: rows // 2]).build()
    buckets = table.info().buckets
    table.load(points[rows // 2 :], rows // 2)
    assert table.info().buckets > buckets
    db.execute("DELETE FROM items WHERE id % 3 = 0")
    db.execute("VACUUM items")
    table.check()
    table.assert_exact(space.queries(2, dims))
    table.assert_recall(space.queries(5, dims), targets={0.95: 0.94})


@pytest.mark.parametrize("name", ["hamming", "jaccard"])
@pytest.mark.parametrize(("bits", "rows"), [(8, 2000), (136, 2000), (8192, 1000), (2**20, 12)])
def test_bit_strings_of_any_length(db, name, bits, rows):
    random = np.random.default_rng(bits)
    points = random.integers(256, size=(rows + 2, bits // 8), dtype=np.uint8)
    table = Table.create(db, SPACES[name], points[: rows // 2]).build()
    table.load(points[rows // 2 : rows], rows)
    table.check()
    table.assert_exact([points[0], *points[rows:], np.zeros_like(points[0])])


@pytest.mark.parametrize("layout", [*LAYOUTS, "l1"])
def test_every_instruction_set_gives_the_same_answers(db, layout):
    space, options = LAYOUTS.get(layout) or (SPACES[layout], "")
    table, answers = Table.create(db, space, space.points(2000)), []
    db.execute("LOAD 'pg_lsh'")
    levels = one(db, "SELECT enumvals FROM pg_settings WHERE name = 'lsh.simd'")
    assert {"plain", "avx2", "avx512", "neon"} < set(levels)
    for level in levels:
        with db.transaction(force_rollback=True):
            db.execute(f"SET LOCAL lsh.simd = {level}; SET LOCAL lsh.recall = 0.5")
            table.build(options).load(space.points(1000, seed=2), 2000)
            answers.append([table.search(query) for query in space.queries(20)])
            table.assert_exact(space.queries(2))
            # An index is often read on another CPU than the one that wrote it.
            db.execute(f"SET LOCAL lsh.simd = {'auto' if level == 'plain' else 'plain'}")
            table.check()
    assert all(answer == answers[0] for answer in answers)


def by_topic(rows):
    """An order of the rows that brings them a neighbourhood at a time."""
    centres = rows[np.random.default_rng(1).choice(len(rows), 50, replace=False)]
    return np.argsort(((centres**2).sum(axis=1) - 2 * rows @ centres.T).argmin(axis=1))


@pytest.mark.soak
@pytest.mark.parametrize("history", ["built", "shuffled", "by_topic"])
@pytest.mark.parametrize("name", ["fashion", "minilm", "glove", "glove-ip", "sift", "orb"])
def test_real_sets_meet_the_targets(db, name, history, record_property):
    dataset = data.load(name).asking(500)
    table, order = Table.create(db, SPACES[dataset.metric]), np.arange(dataset.rows)
    if history == "built":
        table.load(dataset.base).build()
    else:
        order = np.random.default_rng(1).permutation(order)
        if history == "by_topic":
            rows = np.unpackbits(dataset.base, axis=1)[:, :64] if dataset.is_bits else dataset.base
            order = by_topic(rows.astype(np.float32))
        table.build().load(dataset.base[order])

    def recall(number):
        found = [id for id, _ in table.search(dataset.queries[number])]
        return dataset.recall(number, order[found].tolist(), 10)

    measured = {}
    for setting in TARGETS:
        set_recall(db, setting)
        measured[setting] = float(np.mean([recall(n) for n in range(len(dataset.queries))]))
        if setting == 0.95 and table.info().family == "voronoi":
            probed = [(table.search(q), table.fraction_probed())[1] for q in dataset.queries[:50]]
            assert np.mean(probed) < 0.5
    record_property("recall", measured)
    assert all(measured[setting] >= least for setting, least in TARGETS.items()), measured
    table.assert_exact(dataset.queries[:5])
