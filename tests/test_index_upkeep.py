"""VACUUM's bounds, its way with a busy index, and full disks."""

import contextlib
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psycopg
import pytest
from index_support import L2, LAYOUTS, Table, calls_and_pages, one, refused, short_and_soak

from harness import wait_until
from harness.installation import make_server_directory

PAGE = 8192


def pages(table):
    return one(table.db, "SELECT pg_relation_size(%s)", [table.index]) // PAGE


def blocks_touched(table):
    table.db.execute("SELECT pg_stat_force_next_flush()")
    return one(table.db, "SELECT pg_stat_get_blocks_fetched(%s::regclass)", [table.index])


def assert_vacuum_is_idle(server, table):
    """It reads a few pages of the index, and logs no change to it."""
    db = table.db
    start, before = one(db, "SELECT pg_current_wal_insert_lsn()"), blocks_touched(table)
    db.execute(f"VACUUM {table.name}")
    assert blocks_touched(table) - before <= 3
    end = one(db, "SELECT pg_logical_emit_message(true, 'test', '')")
    records = server.run("pg_waldump", "-p", server.data / "pg_wal", "-s", start, "-e", end)
    file = one(db, "SELECT pg_relation_filenode(%s)", [table.index])
    assert "LogicalMessage" in records
    assert f"/{file} " not in records


@short_and_soak("rounds", 4, 60)
@pytest.mark.parametrize("truncate", ["on", "off"])
def test_vacuum_adds_at_most_a_bucket_and_the_next_does_nothing(server, db, truncate, rounds):
    dims, random = 768, np.random.default_rng(1)
    # A full bucket's codes, sketches and centroid, and a node of at most 60 centroids.
    bucket = (700 * (dims * 9 // 8 + 20) + 60 * (dims + 32) + 8 * dims) // PAGE + 4
    options = f"WITH (vacuum_truncate = {truncate})"
    table = Table.create(db, L2, L2.points(10_000, dims=dims), suffix=options).build()
    assert_vacuum_is_idle(server, table)
    for turn in range(1, rounds + 1):
        percent, run = (
            (12, 1)
            if turn == 1
            else random.choice([[2, 13, 40, 70], [1, 1, 50, 900]], 1, axis=1)[:, 0]
        )
        db.execute(f"DELETE FROM items WHERE abs(hashint4(id / {run} + {turn})) % 100 < {percent}")
        before = pages(table)
        db.execute("VACUUM (INDEX_CLEANUP on) items")
        assert pages(table) <= before + bucket
        assert_vacuum_is_idle(server, table)
        table.load(L2.points(int(random.integers(1, 1000)), turn + 1, dims), 10_000 * turn)
    table.check()


def test_after_inserts_vacuum_reads_a_small_part_of_the_index(db):
    table = Table.create(db, L2, L2.points(10_000, dims=384)).build()
    table.load(L2.points(500, seed=2, dims=384), 10_000)
    before = blocks_touched(table)
    db.execute("VACUUM items")
    assert blocks_touched(table) - before < pages(table) / 3
    assert one(db, "SELECT reltuples FROM pg_class WHERE relname = 'items_v_idx'") == 10_500


def pages_to_a_read(db, statement):
    """How many pages the statement gets from disk with each read call."""
    before = calls_and_pages(db)
    db.execute(statement)
    calls, read = calls_and_pages(db) - before
    assert read > 200
    return read / calls


@pytest.mark.parametrize("layout", ["voronoi", "keyed-bits"])
def test_vacuum_and_the_checker_merge_their_reads_across_buckets(server, db, layout):
    if server.major < 18:
        pytest.skip("read calls are counted from PostgreSQL 18 on")
    space, options = LAYOUTS[layout]
    table = Table.indexed(db, space, 60_000, options)
    db.execute("CREATE EXTENSION IF NOT EXISTS pg_buffercache; DELETE FROM items WHERE id = 0")
    db.execute("VACUUM (INDEX_CLEANUP on) items")
    db.execute("DELETE FROM items WHERE id = 1")
    # Tidying reads only the head of each bucket, and heads that lie apart cannot be merged.
    least = {"SELECT lsh_index_check('items_v_idx')": 6, "VACUUM (INDEX_CLEANUP on) items": 3}
    for statement, merged in least.items():
        db.execute("SELECT pg_buffercache_evict_relation(%s)", [table.index])
        assert pages_to_a_read(db, statement) > merged


def test_a_parallel_vacuum_shortens_the_index(server, db):
    table, notices = Table.indexed(db, rows=10_000), []
    db.add_notice_handler(lambda notice: notices.append(notice.message_primary))
    db.execute("CREATE INDEX ON items (id); CREATE INDEX ON items (tag)")
    db.execute("DELETE FROM items WHERE id % 10 > 0; SET min_parallel_index_scan_size = 0")
    before = pages(table)
    db.execute("VACUUM (PARALLEL 2, VERBOSE) items")
    assert any("parallel vacuum worker" in notice for notice in notices)
    assert pages(table) < before / 2
    assert_vacuum_is_idle(server, table)
    table.assert_sound()


def test_a_file_that_was_in_use_is_shortened_by_the_next_vacuum(db, connect):
    table, reader = Table.indexed(db, rows=10_000), connect()
    db.execute("DELETE FROM items WHERE id % 10 > 0")
    before = pages(table)
    with reader.transaction():
        table.via(reader).search(L2.queries(1)[0])
        db.execute("VACUUM (TRUNCATE off) items")
    assert pages(table) >= before
    db.execute("VACUUM items")
    assert pages(table) < before / 2


def test_a_standby_gets_the_spare_pages(new_server):
    primary = new_server()
    dbname, standby = primary.create_database(), new_server(standby_of=primary)
    with primary.connect(dbname) as db, standby.connect(dbname) as replica:
        table = Table.indexed(db, rows=15_000)
        assert table.info().free_bytes > 0
        primary.wait_for_replay(standby)
        assert table.via(replica).info() == table.info()


def test_autovacuum_finishes_under_steady_inserts(new_server):
    """It sleeps often, and a rebuild of such wide rows outlasts `deadlock_timeout`."""
    server = new_server(
        {
            "autovacuum": "on",
            "autovacuum_naptime": 1,
            "autovacuum_vacuum_cost_limit": 100,
            "autovacuum_vacuum_insert_threshold": -1,
            "deadlock_timeout": "10ms",
        }
    )
    dbname, dims, stop = server.create_database(), 768, threading.Event()
    points = L2.points(6000, dims=dims)

    def insert(number):
        with server.connect(dbname) as db:
            table, turn = Table(db), 0
            while not stop.wait(0.02):
                table.load(L2.points(50, 1000 * turn + number, dims), 10**8 * number + 50 * turn)
                turn += 1

    with server.connect(dbname) as db, ThreadPoolExecutor(3) as threads:
        options = "WITH (autovacuum_analyze_threshold = 2000000000, vacuum_truncate = off)"
        db.execute(f"CREATE TABLE items (id int, v lshvec) {options}")
        db.execute("ALTER TABLE items ALTER v SET STORAGE PLAIN")
        table = Table(db).load(points).build()
        buckets = table.info().buckets
        inserters = [threads.submit(insert, number) for number in (1, 2, 3)]
        try:
            db.execute("ALTER TABLE items SET (autovacuum_vacuum_scale_factor = 0)")
            done = "SELECT autovacuum_count FROM pg_stat_user_tables WHERE relname = 'items'"
            # On a busy machine the inserters split few buckets during one run.
            for run, modulus in enumerate((3, 5, 7, 11, 13, 17)):
                db.execute("DELETE FROM items WHERE id < 6000 AND mod(id, %s) = 0", [modulus])
                db.execute("SELECT pg_stat_force_next_flush()")
                wait_until(lambda run=run: one(db, done) > run, "autovacuum")
                if table.info().buckets > buckets + 3:
                    break
        finally:
            stop.set()
        for inserter in inserters:
            inserter.result()
        assert "canceling autovacuum" not in server.log()
        assert table.info().buckets > buckets + 3
        assert table.info().rows == one(db, "SELECT count(*) FROM items")
        table.check()


def test_a_wait_for_the_structure_lock_leaves_deadlock_timeout_as_it_was(db):
    db.execute("SET deadlock_timeout = '123ms'")
    Table.create(db).build().load(L2.points(2000))
    assert one(db, "SHOW deadlock_timeout") == "123ms"


class Disk:
    """A small file system, which holds the tablespace `small`."""

    def __init__(self, path):
        self.filler = path / "filler"

    def fill(self, leaving=0):
        self.empty()
        with self.filler.open("wb", buffering=0) as file:
            with contextlib.suppress(OSError):
                while True:
                    file.write(bytes(1 << 20))
            file.truncate(file.tell() - leaving * PAGE)

    def empty(self):
        self.filler.unlink(missing_ok=True)


@pytest.fixture
def small_disk(new_server):
    """A connection to a server of its own, and a disk of 40 MB."""
    server = new_server()
    path = make_server_directory(server.scratch / "disk")
    try:
        mount = ["mount", "-t", "tmpfs", "-o", "size=40m", "tmpfs", path]
        subprocess.run(mount, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("a tmpfs cannot be mounted here; that needs root on Linux")
    try:
        with server.connect(server.create_database()) as db:
            db.execute(f"CREATE TABLESPACE small LOCATION '{make_server_directory(path / 'pg')}'")
            yield db, Disk(path)
    finally:
        server.stop("immediate")
        subprocess.run(["umount", "--lazy", path], check=True)


def build_on_the_small_disk(table, options=""):
    table.db.execute(f"{table.definition(options)} TABLESPACE small")
    return table


def insert_until_full(table, first_id):
    with refused("53100"):
        for start in range(first_id, first_id + 100_000, 20):
            table.load(table.space.points(20, seed=start), start)


def test_on_a_full_disk_vacuum_succeeds_and_makes_room_for_inserts(small_disk):
    """Only the index is on that disk, so the room can come from nowhere else."""
    db, disk = small_disk
    for name, (space, options) in LAYOUTS.items():
        table = Table.create(db, space, space.points(15_000), name.replace("-", "_"))
        build_on_the_small_disk(table, options)
        disk.fill()
        insert_until_full(table, 100_000)
        table.assert_sound()
        db.execute(f"DELETE FROM {table.name} WHERE id % 2 = 0")
        db.execute(f"VACUUM (FREEZE) {table.name}")
        assert (
            one(db, "SELECT age(relfrozenxid) FROM pg_class WHERE relname = %s", [table.name]) < 3
        )
        table.load(space.points(2000, seed=2), 300_000).assert_sound()
        disk.empty()


def test_vacuum_succeeds_with_no_free_page_at_all(small_disk):
    """A small index keeps no spare pages, and has no free space map yet."""
    db, disk = small_disk
    table = build_on_the_small_disk(Table.create(db, L2, L2.points(2000)))
    assert table.info().free_bytes == 0
    db.execute("ALTER TABLE items SET (vacuum_truncate = off); DELETE FROM items WHERE id % 2 = 0")
    for room in range(12):
        disk.fill(leaving=room)
        db.execute("VACUUM items")
        assert table.info().rows == 1000
        table.check()
    disk.empty()
    db.execute("VACUUM items")
    before = pages(table)
    assert table.info().free_bytes > 0
    table.load(L2.points(200, seed=2), 5000).assert_sound()
    assert pages(table) == before


def test_a_table_that_filled_its_disk_takes_rows_again_after_vacuum(small_disk):
    db, disk = small_disk
    db.execute("SET default_tablespace = small")
    table = Table.create(db, L2, L2.points(15_000, dims=256)).build()
    db.execute("VACUUM items")
    disk.fill()
    db.execute("DELETE FROM items WHERE id >= 7500")
    before = one(db, "SELECT pg_relation_size('items')")
    db.execute("VACUUM (FREEZE) items")
    assert one(db, "SELECT pg_relation_size('items')") < 0.6 * before
    table.load(L2.points(3000, seed=2, dims=256), 20_000).assert_sound()


def test_builds_inserts_and_splits_that_meet_a_full_disk_leave_a_sound_index(small_disk):
    db, disk = small_disk
    table = Table.create(db, L2, L2.points(3000))
    disk.fill(leaving=5)
    with refused("53100"):
        build_on_the_small_disk(table)
    disk.empty()
    build_on_the_small_disk(table)
    disk.fill(leaving=5)
    with refused("53100"):
        db.execute("REINDEX INDEX items_v_idx")
    table.assert_sound()

    # With a page more each time, the failure falls on each step of appends and of splits.
    buckets, first_id, failures = table.info().buckets, 10_000, 0
    while table.info().buckets < buckets + 3:
        disk.fill(leaving=failures % 8)
        try:
            for _ in range(50):
                table.load(L2.points(20, seed=first_id), first_id)
                first_id += 20
        except psycopg.errors.DiskFull:
            failures += 1
            table.check()
    assert failures > 5
    disk.empty()
    db.execute("VACUUM items")
    table.assert_sound()
