"""Indexes of pgvector's sparsevec."""

import numpy as np
import pytest
from index_support import last_scan, ordering_indexes, refused
from sets_support import SparseVectors, TextTable

OPERATORS = {"l2": "<->", "cosine": "<=>", "ip": "<#>", "l1": "<+>"}
each_metric = pytest.mark.parametrize("metric", OPERATORS)


def space_of(metric, dims=50_000, signed=False):
    return SparseVectors("sparsevec", metric, OPERATORS[metric], dims, signed)


@pytest.fixture
def bridged(pgvector):
    pgvector.execute("CREATE EXTENSION pg_lsh_pgvector")
    return pgvector


@each_metric
@pytest.mark.parametrize("signed", [False, True])
def test_a_search_is_exact_and_checks_few_rows(bridged, metric, signed):
    space = space_of(metric, signed=signed)
    table = TextTable.create(bridged, space, [{}, None, *space.points(2000)]).build()
    table.load([{}, *space.points(1500, seed=2)], 3000)
    bridged.execute("DELETE FROM items WHERE id % 3 = 2")
    bridged.execute("VACUUM items")
    table.assert_sound()
    table.assert_exact([{}, {49_999: 1}])
    table.assert_recall(space.queries(30), targets={0.95: 1})
    checked = [
        (table.search(query), last_scan(bridged).rows_checked)[1] for query in space.queries(30)
    ]
    assert np.median(checked) < table.info().rows / 20
    info = table.info()
    assert (info.family, info.dimensions, info.format_version) == ("max_sketch", 50_000, 2)


@each_metric
def test_extreme_values_and_sizes_keep_their_order(bridged, metric):
    space = space_of(metric, 1_000_000_000, signed=True)
    some = space.points(20)
    scales = (1e-40, 1e-23, 1e-16, 1e-14, 1, 1e13, 1e18, 1e36)
    points = [{at: x * scale for at, x in point.items()} for point in some for scale in scales]
    points += [dict.fromkeys(range(1, 16_001), 0.1), dict.fromkeys(range(2, 16_001), 0.1)]
    table = TextTable.create(bridged, space).build().load(points)
    table.check()
    for query in points[:16] + points[-1:]:
        table.assert_exact([query], "LIMIT 5")
        table.assert_complete(query)


def test_sparse_vectors_beside_tenants_and_filters(bridged):
    space = space_of("cosine")
    table = TextTable.create(bridged, space, space.points(5000))
    table.assert_tenants_and_filters_work(space.queries(3))


def test_similarity_is_served_in_its_usual_spellings(bridged):
    space = space_of("cosine")
    table = TextTable.create(bridged, space, space.points(2000)).build()
    bridged.execute("ANALYZE items")
    apart = table.distance(space.queries(1)[0])
    select = f"SELECT {apart} FROM items WHERE 1 - {apart} > 0.1 ORDER BY %s LIMIT 20"
    truth = bridged.execute(select % f"({apart} + random() * 0)").fetchall()
    for order in [apart, f"1 - {apart} DESC"]:
        assert ordering_indexes(bridged, select % order)
        assert bridged.execute(select % order).fetchall() == truth != []


def test_what_sparse_vectors_cannot_do_is_refused(bridged):
    table = TextTable.create(bridged, space_of("l2"), [{1: 1}])
    for options in ["family = voronoi", "tables = 2", "hashes = 8"]:
        with refused("22023", "takes no family"):
            table.build(options)
    table.build()
    with refused("22000", "expected 50000 dimensions, not 3"):
        table.load(["{1:1}/3"])
    with refused("22000", "expected 50000 dimensions, not 3"):
        table.search("{1:1}/3")
    with refused("42804", "Cast it to vector"):
        bridged.execute("SELECT lsh_pairs('SELECT id, v FROM items', 1, 'l2')")
    with refused("0A000", "centre of a ball"):
        bridged.execute("SELECT lsh_bounding_ball(v, 1) FROM items")
