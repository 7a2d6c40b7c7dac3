"""Many clients at once, crashes, and standbys."""

import random
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier, Event

import index_load
import numpy as np
import pytest
from index_load import QUERIES, Client, Load, indexes
from index_support import L2, LAYOUTS, Table, one, refused, short_and_soak

from harness import wait_until

EVERYTHING = Client.WRITES | Client.READS
#: Pages and WAL then reach the files in the middle of splits, and not only at commits.
CRAMPED = {"shared_buffers": "2MB", "wal_buffers": "32kB", "max_wal_size": "256MB"}


def loaded_database(server):
    dbname = server.create_database()
    with server.connect(dbname) as db:
        index_load.create(db)
    return dbname


@pytest.mark.parametrize(
    ("steps", "most_rows"),
    [
        (600, 2000),
        pytest.param(12_000, 1500, marks=pytest.mark.soak),
        pytest.param(5000, 12_000, marks=pytest.mark.soak),
    ],
)
def test_eight_clients_write_search_and_vacuum(server, db, steps, most_rows):
    index_load.create(db)
    load, most_buckets = Load(8, EVERYTHING, most_rows), 0
    with load.running(server, db.info.dbname):
        for _ in range(20):
            load.advance(steps // 20)
            most_buckets = max(most_buckets, min(table.info().buckets for table in indexes(db)))
    load.assert_kept(db)
    assert most_buckets >= 12
    db.execute("VACUUM live")
    for table in indexes(db):
        # Centroids promise their recall for queries like the rows. Keys promise it for any.
        has_centroids = table.info().family == "voronoi"
        queries = index_load.queries_like_the_rows(db) if has_centroids else QUERIES[table.space]
        table.assert_recall(queries, targets={0.95: 0.93})
        assert table.info().rows == one(db, "SELECT count(*) FROM live")


def test_clients_race_for_the_first_row_and_the_first_null(db, connect):
    connections, barrier = [connect() for _ in range(4)], Barrier(4)

    def insert(table, number):
        barrier.wait()
        table.db.execute(f"INSERT INTO {table.name} VALUES (-1 - {number}, NULL)")
        table.load(table.space.points(20, seed=number), 20 * number)

    with ThreadPoolExecutor(4) as threads:
        for turn, (space, options) in enumerate([*LAYOUTS.values()] * 3):
            table = Table.create(db, space, name=f"t{turn}").build(options)
            list(threads.map(insert, [table.via(other) for other in connections], range(4)))
            table.assert_sound()
            assert table.info().rows == 84


def test_splits_of_different_buckets_overlap(db, connect):
    """Two writers are seen at once with the lock of a bucket each, and no structure lock.

    Each also holds page 0 in a weak mode. Release 0.1.0 takes that in `ExclusiveLock` mode to split
    or vacuum, so a connection that still runs it waits for them.
    """
    dims, stop = 768, Event()
    table = Table.create(db, L2, L2.points(4000, dims=dims)).build()
    locks = """SELECT array_agg(locktype || ' ' || mode ORDER BY pid, locktype) FROM pg_locks
               WHERE relation = 'items_v_idx'::regclass AND granted AND locktype <> 'relation'"""
    split = ["page RowShareLock", "tuple ExclusiveLock"]

    def insert(own, number):
        for first_id in range(number * 10**6, number * 10**6 + 40_000, 500):
            if not stop.is_set():
                own.load(L2.points(500, first_id, dims), first_id)

    def overlap():
        assert not all(writer.done() for writer in writers)
        return any(one(db, locks) == 2 * split for _ in range(50))

    with ThreadPoolExecutor(4) as threads:
        writers = [threads.submit(insert, table.via(connect()), n) for n in range(1, 5)]
        try:
            wait_until(overlap, "two splits at once")
        finally:
            stop.set()
            for writer in writers:
                writer.result()
    table.check()
    assert table.info().rows == one(db, "SELECT count(*) FROM items")


@short_and_soak("turns", 1, 15)
def test_concurrent_builds_under_writes(server, db, turns):
    index_load.create(db)
    # VACUUM takes the lock that a concurrent build does.
    load = Load(3, Client.WRITES | {"vacuum": 0})
    with load.running(server, db.info.dbname):
        for _ in range(turns):
            load.advance(60)
            for table in indexes(db)[::2] + indexes(db)[3:]:
                db.execute(f"DROP INDEX CONCURRENTLY {table.index}")
                db.execute(table.definition(how="CONCURRENTLY"))
                table.check()
            db.execute("REINDEX TABLE CONCURRENTLY live")
            for table in indexes(db):
                table.check()
            db.execute("VACUUM live")
    load.assert_kept(db)
    db.execute("VACUUM (INDEX_CLEANUP on) live")
    # A row that the build did not report to PostgreSQL would have been entered twice.
    assert {table.info().rows for table in indexes(db)} == {one(db, "SELECT count(*) FROM live")}


def test_a_concurrent_build_that_fails_leaves_an_index_that_can_be_rebuilt(db):
    table = Table.create(db, L2, L2.points(1000))
    db.execute("INSERT INTO items VALUES (-1, '[1]')")
    with refused("22000"):
        db.execute(table.definition(how="CONCURRENTLY"))
    with refused("55000", "not valid"):
        table.check()
    db.execute("DELETE FROM items WHERE id = -1")
    db.execute("VACUUM items")
    db.execute("REINDEX INDEX CONCURRENTLY items_v_idx")
    table.assert_sound()


def bytes_owned(server, table):
    """The size of the pages that have an owner, whether or not anything leads to them."""
    table.db.execute("CHECKPOINT")
    path = server.data / one(table.db, "SELECT pg_relation_filepath(%s)", [table.index])
    owners = np.fromfile(path, np.uint64).reshape(-1, 1024)[:, 3]
    return 8192 * np.count_nonzero(owners)


@short_and_soak("kills", 4, 100)
def test_no_committed_row_is_lost_to_sigkill(new_server, kills):
    server, chance = new_server(CRAMPED), random.Random(1)
    dbname, load = loaded_database(server), Load(8, EVERYTHING | {"checkpoint": 0.1}, 1500)
    for _ in range(kills):
        # A lost connection has no SQLSTATE.
        with load.running(server, dbname, tolerate=lambda error: error.sqlstate is None):
            load.advance(chance.randrange(20, 100))
            server.kill()
        with server.start().connect(dbname) as db:
            load.assert_kept(db)
    with server.connect(dbname) as db:
        for _ in range(2):
            db.execute("VACUUM (INDEX_CLEANUP on) live")
        load.assert_kept(db)
        # What the crashes left half done is taken back.
        used = [table.info() for table in indexes(db)]
        for table, info in zip(indexes(db), used, strict=True):
            assert bytes_owned(server, table) == info.bytes - info.free_bytes, table.index
        db.execute("REINDEX TABLE live")
        for before, fresh in zip(used, (table.info() for table in indexes(db)), strict=True):
            assert fresh.rows <= before.rows <= 1.05 * fresh.rows
            # A build fills buckets to about three fifths. VACUUM merges those under one fifth.
            assert before.bytes - before.free_bytes <= 3 * fresh.bytes


@pytest.mark.parametrize("wal_level", ["replica", "minimal"])
def test_new_and_unlogged_indexes_after_a_crash(new_server, wal_level):
    server = new_server({"wal_level": wal_level, "max_wal_senders": 0})
    dbname, tables = server.create_database(), []
    with server.connect(dbname) as db:
        # With minimal WAL, a small new file is logged at commit and a large one is synced.
        for threshold in 0, 1_000_000:
            db.execute(f"SET wal_skip_threshold = {threshold}")
            for space, options in LAYOUTS["voronoi"], LAYOUTS["keyed-bits"]:
                with db.transaction():
                    table = Table.indexed(db, space, 1500, options, name=f"t{len(tables)}")
                    table.load(space.points(1000, seed=2), 2000)
                tables.append(table.load(space.points(1000, seed=3), 4000))
        unlogged = Table.indexed(db, L2, 1500, "seed = 9", name="unlogged", prefix="UNLOGGED")
    server.kill()
    with server.start().connect(dbname) as db:
        for table in tables:
            assert table.via(db).info().rows == 3500
            table.via(db).assert_sound()
        unlogged = unlogged.via(db)
        assert (unlogged.info().rows, unlogged.info().seed) == (0, 9)
        unlogged.load(L2.points(1500)).assert_sound()
    server.restart()
    with server.connect(dbname) as db:
        assert unlogged.via(db).info().rows == 1500


def is_recovery_conflict(error):
    return error.sqlstate in ("40001", "40P01") and "conflict with recovery" in str(error)


@short_and_soak("steps", 300, 6000)
def test_a_standby_gives_right_answers_while_it_replays(new_server, steps):
    primary = new_server()
    dbname = loaded_database(primary)
    # Replay waits for a query whose rows it would remove, but changes index pages under it.
    settings = {"hot_standby_feedback": "off", "max_standby_streaming_delay": -1}
    standby = new_server(settings, standby_of=primary)
    writers, readers = Load(4, Client.WRITES), Load(3, Client.READS, first=4)
    with readers.running(standby, dbname, is_recovery_conflict), writers.running(primary, dbname):
        for _ in range(steps // 20):
            writers.advance(20)
            readers.advance(5)
    primary.wait_for_replay(standby)
    with primary.connect(dbname) as first, standby.connect(dbname) as second:
        writers.assert_kept(second)
        for original, copy in zip(indexes(first), indexes(second), strict=True):
            assert original.info() == copy.info()
            for query in QUERIES[copy.space][:10]:
                assert original.search(query) == copy.search(query)

    primary.stop("immediate")
    standby.promote()
    with writers.running(standby, dbname):
        writers.advance(40)
    with standby.connect(dbname) as db:
        writers.assert_kept(db)


def test_replay_gives_the_primary_s_pages(new_server):
    """The standby compares each replayed page with the primary's, and stops on a mismatch."""
    primary = new_server({"wal_consistency_checking": "generic"})
    dbname, standby = primary.create_database(), new_server(standby_of=primary)
    with primary.connect(dbname) as db, standby.connect(dbname) as replica:
        for name in "voronoi", "keyed":
            space, options = LAYOUTS[name]
            table = Table.indexed(db, space, 1000, options, name=name)
            table.load(space.points(700, seed=2), 1000)
            db.execute(f"INSERT INTO {name} VALUES (-1, NULL); DELETE FROM {name} WHERE id > 99")
            db.execute(f"VACUUM {name}")
            primary.wait_for_replay(standby)
            table.via(replica).assert_sound()


def test_a_standby_s_cursor_outlives_the_reuse_of_its_pages(new_server):
    primary = new_server()
    dbname = primary.create_database()
    with primary.connect(dbname) as db:
        table = Table.indexed(db)
        Table.indexed(db, L2, 10, name="unlogged", prefix="UNLOGGED")
        standby = new_server(standby_of=primary)
        with standby.connect(dbname) as replica:
            with refused("55000", "unlogged"):
                Table(replica, name="unlogged").check()
            reader, query = table.via(replica), L2.queries(1)[0]
            truth = table.truth(query, "")
            replica.execute("BEGIN; SET LOCAL lsh.recall = 1")
            replica.execute(f"DECLARE near CURSOR FOR {reader.select(query, '')}")
            rows = []
            for turn, count in enumerate([5, 100, "ALL"], 1):
                rows += replica.execute(f"FETCH {count} FROM near").fetchall()
                table.load(L2.points(3000, seed=turn + 1), 3000 * turn)
                primary.wait_for_replay(standby)
            assert rows == truth


def test_vacuum_takes_no_exclusive_lock_on_an_index_that_a_standby_replays(new_server):
    primary = new_server()
    dbname = primary.create_database()
    with primary.connect(dbname) as db:
        sizes = []
        for name in "alone", "followed":
            table = Table.indexed(db, rows=6000, name=name)
            before = table.info().bytes
            db.execute(f"DELETE FROM {name} WHERE id > 99")
            if name == "followed":
                primary.wait_for_replay(new_server(standby_of=primary))
            db.execute(f"VACUUM {name}")
            sizes.append(table.info().bytes / before)
        assert sizes[0] < 0.5
        assert sizes[1] >= 1
