"""Reading ahead with so few shared buffers that PostgreSQL 18 lets a read stream pin only one."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psycopg
import pytest
from conftest import SETTINGS, watch
from index_support import COSINE, Table, assert_same, calls_and_pages, one, refused, set_recall

from harness import Server

DIMS = 768
QUERIES = COSINE.queries(8, DIMS)


@pytest.fixture(scope="module")
def cold():
    """A server, and the name of a database whose index and TOAST table outgrow its buffers."""
    with watch(Server(SETTINGS | {"shared_buffers": "4MB", "max_connections": 100})) as server:
        if server.major < 18:
            pytest.skip("earlier servers do not read asynchronously")
        name = server.create_database()
        with server.connect(name) as db:
            Table.create(db, COSINE, COSINE.points(12_000, dims=DIMS)).build()
        yield server, name


@contextlib.contextmanager
def exact_searches(cold, **settings):
    server, name = cold
    if settings:
        server.restart(settings)
    with server.connect(name) as db:
        set_recall(db, 1)
        yield Table(db, COSINE)


@pytest.fixture(scope="module")
def truths(cold):
    with exact_searches(cold) as table:
        return [table.truth(query) for query in QUERIES]


def assert_right(table, truths):
    for query, truth in zip(QUERIES, truths, strict=True):
        assert_same(table.search(query), truth)


@pytest.mark.parametrize("method", ["sync", "worker"])
def test_reads_are_merged_as_far_as_the_settings_allow(cold, truths, method):
    with exact_searches(cold, io_method=method) as table:
        for at_once, longest, least, most in (16, 16, 3, 16), (1, 16, 3, 16), (16, 2, 1.3, 2):
            table.db.execute(f"SET effective_io_concurrency = {at_once}")
            table.db.execute(f"SET io_combine_limit = {longest}")
            before = calls_and_pages(table.db)
            assert_right(table, truths)
            calls, pages = calls_and_pages(table.db) - before
            assert pages > 500 * len(QUERIES), "the index did not come from disk"
            assert least < pages / calls <= most, (at_once, longest, calls, pages)


def test_a_tablespace_can_turn_it_off(cold, truths):
    with exact_searches(cold) as table:
        table.db.execute("ALTER TABLESPACE pg_default SET (effective_io_concurrency = 0)")
        before = calls_and_pages(table.db)
        assert_right(table, truths)
        calls, pages = calls_and_pages(table.db) - before
        table.db.execute("ALTER TABLESPACE pg_default RESET (effective_io_concurrency)")
        assert calls == pages > 500 * len(QUERIES)


def test_a_search_can_be_cancelled_while_its_reads_are_under_way(cold, truths):
    with exact_searches(cold) as table:
        cancelled, select = 0, table.select(QUERIES[0])
        for milliseconds in [1, 2, 3, 4, 6] * 10:
            try:
                table.db.execute(f"SET LOCAL statement_timeout = {milliseconds}; {select}")
            except psycopg.errors.QueryCanceled:
                cancelled += 1
        assert cancelled >= 10
        assert_right(table, truths)


def test_many_connections_leave_each_other_enough_buffers(cold, truths):
    with contextlib.ExitStack() as stack, ThreadPoolExecutor(24) as pool:
        tables = [stack.enter_context(exact_searches(cold)) for _ in range(24)]
        list(pool.map(lambda table: assert_right(table, truths), tables))


def test_a_bad_checksum_fails_the_query_and_nothing_else(cold, truths):
    server, _ = cold
    with exact_searches(cold) as table:
        path = server.data / one(table.db, "SELECT pg_relation_filepath(%s)", [table.index])
    server.stop()
    whole = path.read_bytes()
    damaged = np.frombuffer(whole, np.uint8).reshape(-1, 8192).copy()
    damaged[100::50, 4000] ^= 0xFF
    path.write_bytes(damaged.tobytes())
    server.start()
    with exact_searches(cold) as table:
        for query in QUERIES:
            with refused("XX001", "invalid page"):
                table.search(query)
        path.write_bytes(whole)
        assert_right(table, truths)
