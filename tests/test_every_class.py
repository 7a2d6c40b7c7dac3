"""Every operator class under concurrent writers, a crash and a standby."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import psycopg

from harness import sample, snapshot, wait_until

BATCH = 150


def test_every_class_keeps_its_rows(new_server):
    primary = new_server({"shared_buffers": "4MB", "wal_buffers": "32kB"})
    dbname, extensions = primary.create_database(), snapshot.available_extensions(primary)
    with primary.connect(dbname) as db:
        for extension in extensions:
            db.execute(f"CREATE EXTENSION IF NOT EXISTS {extension} CASCADE")
            sample.create(db, extension)
        indexes = sample.indexes(db)
    standby = new_server({"max_standby_streaming_delay": -1}, standby_of=primary)
    committed, starts, lock = [], itertools.count(10_000, BATCH), threading.Lock()

    def write(db):
        """All writers take the tables in one order, so they meet in each."""
        try:
            for table, _, _ in itertools.cycle(indexes):
                with lock:
                    start = next(starts)
                db.execute(
                    f"""INSERT INTO {table} SELECT {start} + row_number() OVER () - 1, v
                        FROM {table} WHERE id >= {start // BATCH % 1000} LIMIT {BATCH}"""
                )
                committed.append((table, start))
                db.execute(f"DELETE FROM {table} WHERE id < 10000 AND id % 40 = {start % 37}")
                db.execute(f"VACUUM (SKIP_LOCKED, INDEX_CLEANUP on, TRUNCATE off) {table}")
        except psycopg.Error as error:
            # A lost connection has no SQLSTATE.
            assert error.sqlstate is None

    with ThreadPoolExecutor(3) as threads:
        runs = [threads.submit(write, primary.connect(dbname)) for _ in range(3)]
        try:
            wait_until(
                lambda: len(committed) > 6 * len(indexes) or any(run.done() for run in runs),
                "two rounds of writes",
            )
        finally:
            primary.kill()
    for run in runs:
        run.result()
    assert {table for table, _ in committed} == {table for table, _, _ in indexes}

    primary.start().wait_for_replay(standby)
    for server in primary, standby:
        with server.connect(dbname) as db:
            for table, index, operator in indexes:
                sample.verify_index(db, table, index, operator)
                firsts = [start for name, start in committed if name == table]
                count = f"SELECT count(*) FROM {table} WHERE id = ANY (%s)"
                assert db.execute(count, [firsts]).fetchone() == (len(firsts),)
