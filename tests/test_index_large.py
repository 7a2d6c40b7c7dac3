"""An index large enough to have long buckets, and to be read from disk."""

import numpy as np
import pytest
from conftest import SETTINGS, watch
from index_support import COSINE, Table, assert_same, calls_and_pages, last_scan, set_recall

from harness import Server

ROWS, DIMS = 420_000, 128
QUERIES = COSINE.queries(30, DIMS)


@pytest.fixture(scope="module")
def large():
    """A table whose index is several times the size of the shared buffers."""
    settings = {**SETTINGS, "shared_buffers": "16MB", "maintenance_work_mem": "256MB"}
    with watch(Server(settings)) as server, server.connect(server.create_database()) as db:
        points = COSINE.points(ROWS, dims=DIMS)
        points[:10] = points[0]
        yield Table.create(db, COSINE, points).build(), points


def nearest(points, query):
    similarities = points @ query / np.linalg.norm(points, axis=1)
    return set(np.argpartition(-similarities, 10)[:10].tolist())


def test_buckets_are_longer_and_recall_holds(large):
    table, points = large
    info = table.info()
    assert info.format_version == 2
    assert ROWS / info.buckets > 480
    found, probed = [], []
    for query in QUERIES:
        found.append(len({id for id, _ in table.search(query)} & nearest(points, query)))
        probed.append(table.fraction_probed())
    assert np.mean(found) >= 9.4
    assert np.mean(probed) < 0.25


def test_reads_from_disk_are_merged_across_buckets(large):
    table, points = large
    if table.db.info.server_version < 180_000:
        pytest.skip("pg_stat_io counts read calls from PostgreSQL 18 on")

    table.db.execute("CREATE EXTENSION pg_prewarm; SELECT pg_prewarm('items')")
    # So high a recall probes every bucket, and the row's ten copies leave few others to rerank.
    set_recall(table.db, 0.9999)
    before = calls_and_pages(table.db)
    table.search(points[0])
    (calls, pages), buckets = calls_and_pages(table.db) - before, last_scan(table.db).buckets_probed
    assert pages > buckets > 500, "the buckets did not come from disk"
    assert calls < buckets * 3 / 4, (buckets, calls, pages)


def test_long_buckets_split_and_shrink(large):
    table, points = large
    before = table.info().buckets
    near = points[0] + 0.05 * COSINE.points(4000, seed=7, dims=DIMS)
    table.load(near, first_id=ROWS)
    assert table.info().buckets >= before + 3
    table.db.execute("DELETE FROM items WHERE id >= %s", [ROWS + 100])
    table.db.execute("VACUUM items")
    table.db.execute("SELECT lsh_index_check(%s)", [table.index])
    set_recall(table.db, 1)
    assert_same(table.search(points[0], "LIMIT 200"), table.truth(points[0], "LIMIT 200"))
