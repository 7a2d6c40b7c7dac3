"""The other tests rely on the harness to crash servers for real and to notice faults."""

import os
import signal

import psycopg
import pytest

from harness import wait_until


def test_connections_share_a_database_with_the_extension(db, connect):
    db.execute("CREATE TABLE t AS SELECT extname FROM pg_extension")
    assert ("pg_lsh",) in connect().execute("TABLE t").fetchall()


def test_server_runs_from_a_private_copy_and_opens_no_port(server, db):
    paths = db.execute("SELECT setting FROM pg_config WHERE name IN ('PKGLIBDIR', 'SHAREDIR')")
    assert [path.startswith(str(server.installation.root)) for (path,) in paths] == [True, True]
    assert server.psql("SHOW listen_addresses") == "\n"


def test_kill_keeps_commits_only_and_a_standby_follows(new_server):
    primary = new_server()
    standby = new_server(standby_of=primary)
    primary.psql("CREATE TABLE t AS SELECT 1 AS n")
    unfinished = primary.connect(autocommit=False)
    unfinished.execute("INSERT INTO t VALUES (2)")

    primary.kill()
    with pytest.raises(psycopg.OperationalError):
        unfinished.commit()
    standby.stop()
    primary.start()
    assert "automatic recovery in progress" in primary.log()

    primary.psql("INSERT INTO t VALUES (3)")
    primary.wait_for_replay(standby.start())
    standby.promote()
    assert standby.psql("INSERT INTO t VALUES (4); TABLE t").split() == ["1", "3", "4"]


def test_crashes_and_leaks_are_noticed(new_server):
    server = new_server()
    connection = server.connect()
    connection.execute("DO $$BEGIN RAISE WARNING 'buffer refcount leak'; END$$")
    assert len(server.new_faults()) == 1

    os.kill(connection.info.backend_pid, signal.SIGKILL)
    wait_until(lambda: "reinitializing" in server.log(), "the restart")
    assert "terminated by signal 9" in server.new_faults()[0]
    assert server.new_faults() == []
