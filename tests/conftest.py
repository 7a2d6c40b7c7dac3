"""Fixtures for the server tests. docs/contributing.md lists them."""

import contextlib
import os

import pytest

from harness import Server
from harness.installation import clean_environment

# With fsync off a cluster survives the death of its processes, which is all that tests inflict.
# Autovacuum would change plans and page counts at moments that no seed controls.
SETTINGS = {"fsync": "off", "autovacuum": "off", "wal_keep_size": "256MB"}

watched: list[Server] = []


def pytest_configure():
    for name in os.environ.keys() - clean_environment().keys() - {"PGRX_PG_CONFIG_PATH"}:
        del os.environ[name]


def fail_on_faults(item):
    faults = [line for server in watched for line in server.new_faults()]
    if faults and not item.get_closest_marker("expects_crash"):
        pytest.fail("the server logged:\n" + "\n".join(faults), pytrace=False)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    try:
        return (yield)
    finally:
        fail_on_faults(item)


@contextlib.contextmanager
def watch(server):
    watched.append(server)
    try:
        with server:
            yield server
    finally:
        watched.remove(server)


@contextlib.contextmanager
def fresh_database(server):
    server.wait_until_ready()  # An earlier test may have crashed it.
    name = server.create_database()
    with contextlib.closing(server.connect(name)) as connection:
        yield connection
    server.wait_until_ready()
    server.drop_database(name)


@pytest.fixture(scope="session")
def server():
    """The server that tests share. To stop or configure one, use `new_server`."""
    with watch(Server(SETTINGS)) as shared:
        yield shared


@pytest.fixture
def db(server):
    """An autocommit connection to a fresh database with pg_lsh."""
    with fresh_database(server) as connection:
        yield connection


@pytest.fixture(scope="module")
def module_db(server):
    """Like `db`, but shared by the tests of a file."""
    with fresh_database(server) as connection:
        yield connection


@pytest.fixture
def connect(server, db):
    """`connect(user=..., autocommit=...)` opens another connection to the database of `db`."""
    name = db.info.dbname
    with contextlib.ExitStack() as stack:
        yield lambda **options: stack.enter_context(
            contextlib.closing(server.connect(name, **options))
        )


@pytest.fixture
def pgvector(server, db):
    """`db` with pgvector too. Skips the test where pgvector is not installed."""
    if not server.has_extension("vector"):
        pytest.skip("pgvector is not installed in this PostgreSQL")
    db.execute("CREATE EXTENSION vector")
    return db


@pytest.fixture
def new_server():
    """`new_server(settings)` starts a server for this test alone; `standby_of=` makes a standby."""
    with contextlib.ExitStack() as stack:

        def start(settings=None, *, standby_of=None, installation=None):
            if standby_of:
                return stack.enter_context(watch(standby_of.standby(settings)))
            own = Server(SETTINGS | (settings or {}), installation=installation)
            return stack.enter_context(watch(own))

        yield start
