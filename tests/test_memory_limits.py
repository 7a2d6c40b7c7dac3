"""Work under a limit on memory or processes succeeds, or fails with an error of its own."""

import contextlib
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import psycopg
import pytest
from index_support import L2, Table, one

from harness.installation import server_account

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it needs /proc and prlimit")

MB = 2**20
EXHAUSTIVE = "SELECT count(*) FROM (SELECT FROM {0} ORDER BY v <-> (SELECT v FROM {0} LIMIT 1)) s"
WORK = {
    "build": "CREATE INDEX ON plain USING lsh (v)",
    "keyed build": "CREATE INDEX ON narrow USING lsh (v) WITH (family = pstable, tables = 4)",
    "insert": "INSERT INTO items SELECT id, v + v FROM plain WHERE id < 1200",
    "wide insert": "INSERT INTO wide SELECT id, v FROM wide LIMIT 120",
    "scan": EXHAUSTIVE.format("narrow"),
    "check": "SELECT lsh_index_check('wide_v_idx', true)",
    "join": "SELECT count(*) FROM lsh_pairs('SELECT id, v FROM plain', 0.5, 'l2')",
    "clusters": "SELECT count(*) FROM lsh_clusters('SELECT id, v FROM narrow', 0.3, 'l2')",
    "aggregate": "SELECT lsh_self_join_size(id, 0.007, 0.01) FROM narrow, generate_series(1, 3)",
    "groups": """SET LOCAL work_mem = '1GB'; SET LOCAL enable_sort = off;
                 SELECT lsh_self_join_size(id, 0.5, 0.1) FROM narrow GROUP BY id""",
}


def status(db, field):
    text = Path(f"/proc/{db.info.backend_pid}/status").read_text()
    return int(re.search(rf"{field}:\s*(\d+) kB", text)[1]) * 1024


def limit(db, which, value):
    """Sets a soft limit on the backend. Its own account has that right even in a container."""
    command = ["prlimit", f"--pid={db.info.backend_pid}", f"--{which}={value}:"]
    subprocess.run(command, check=True, **server_account())


def load(db):
    points = L2.points(6000, dims=768)
    Table.create(db, L2, points, "plain")
    Table.create(db, L2, points[:1500]).build()
    Table.create(db, L2, L2.points(200, dims=16_000), "wide").build()
    Table.create(db, L2, L2.points(40_000), "narrow").build()


def outcome(db, statement):
    """The SQLSTATE, or None for success. An abort has none, and fails the test."""
    try:
        with db.transaction(force_rollback=True):
            db.execute(statement)
    except psycopg.Error as error:
        assert error.sqlstate == "53200", (statement, error)
        assert error.diag.severity_nonlocalized == "ERROR", (statement, error)
        return error.sqlstate
    return None


@pytest.mark.parametrize(
    ("backtrace", "caps"),
    [
        ("0", [0, 2, 6, 14, 30]),
        ("1", [1, 4, 10, 22, 150]),
        *(
            pytest.param(
                backtrace,
                [*range(int(backtrace), 72, 2), *range(72, 400, 40)],
                marks=pytest.mark.soak,
            )
            for backtrace in "01"
        ),
    ],
)
@pytest.mark.timeout(3000)
def test_work_under_a_cap_on_address_space(new_server, monkeypatch, backtrace, caps):
    """Each cap is so many megabytes above the backend's size."""
    monkeypatch.setenv("RUST_BACKTRACE", backtrace)
    server = new_server({"jit": "off", "statement_timeout": "120s"})
    dbname, outcomes = server.create_database(), {}
    with server.connect(dbname) as bystander:
        load(bystander)
        for name, statement in WORK.items():
            for cap in caps:
                with contextlib.closing(server.connect(dbname)) as db:
                    db.execute("LOAD 'pg_lsh'")
                    limit(db, "as", status(db, "VmSize") + cap * MB)
                    outcomes[name, cap] = outcome(db, statement)
                    limit(db, "as", "unlimited")
                    assert one(db, "SELECT count(*) FROM lsh_index_info('items_v_idx')") == 1
                # Every cap is tried in the long form. The short one stops at the first success.
                if outcomes[name, cap] is None and len(caps) < 10:
                    break
        print(outcomes)
        assert sum(state is not None for state in outcomes.values()) >= len(WORK)
        assert None in outcomes.values()
        for name in "items", "wide":
            Table(bystander, name=name).check()


def test_memory_that_runs_out_under_a_build_s_threads(db, connect):
    """A limit on data also stops the threads' own heaps, whose address space is taken at once."""
    table, outcomes = Table.create(db, L2, L2.points(12_000, dims=768)), []
    for delay in 0, 0.01, 0.03, 0.1:
        builder = connect()
        backend = psutil.Process(builder.info.backend_pid)
        with ThreadPoolExecutor(1) as thread:
            running = thread.submit(outcome, builder, table.definition())
            while backend.num_threads() == 1 and not running.done():
                time.sleep(0.001)
            time.sleep(delay)
            limit(builder, "data", status(builder, "VmData"))
        outcomes.append(running.result())
    assert "53200" in outcomes or psutil.cpu_count() == 1
    table.build().check()


def test_an_allocation_that_the_reserve_cannot_cover_ends_only_its_connection(db, connect):
    """A join copies its query's text in one piece, and that cannot fail softly."""
    statement = (
        "SELECT FROM lsh_pairs('SELECT 1, 1::bigint' || repeat(' ', 20000000), 1, 'hamming')"
    )
    severities = []
    for cap in range(30, 110, 15):
        limited = connect()
        limited.execute("LOAD 'pg_lsh'")
        limit(limited, "as", status(limited, "VmSize") + cap * MB)
        try:
            limited.execute(statement)
        except psycopg.Error as error:
            assert error.sqlstate == "53200"
            severities.append(error.diag.severity_nonlocalized)
        limited.close()
    assert "FATAL" in severities
    assert one(db, "SELECT 1") == 1


def test_a_build_needs_no_threads(db, connect):
    table = Table.create(db, L2, L2.points(3000))
    limited = table.via(connect())
    limit(limited.db, "nproc", 1)
    limited.build().assert_sound()
    limited.db.execute("TRUNCATE items")


def test_grouped_sketches_keep_to_work_mem(db, connect):
    """The planner expects one group, and each sketch takes 1.4 MB."""
    db.execute(
        """CREATE TABLE events AS SELECT 0 AS day, 1 AS x FROM generate_series(1, 1000);
           ANALYZE events;
           INSERT INTO events SELECT i, 1 FROM generate_series(1, 600) i"""
    )
    query = "SELECT day, lsh_self_join_size(x, 0.01, 0.01, 'gaussian') FROM events GROUP BY day"
    fresh = connect()
    fresh.execute("SET enable_sort = off")
    assert "HashAggregate" in one(fresh, f"EXPLAIN {query}")
    sizes = dict(fresh.execute(query).fetchall())
    assert status(fresh, "VmHWM") < 100 * MB
    assert sizes.pop(0) == pytest.approx(1000**2, rel=0.02)
    assert list(sizes.values()) == [1] * 600
