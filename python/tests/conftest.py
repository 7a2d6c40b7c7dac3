"""The server fixtures of the extension's tests, for the tests of the installed package."""

import os
import socket
import sys

import pytest

from tests.conftest import db, pytest_configure, pytest_runtest_call, server  # noqa: F401

pytest.register_assert_rewrite("searches")

os.environ.update(HAYSTACK_TELEMETRY_ENABLED="False", LANGSMITH_TRACING="false")

attempts = []


def refuse_the_network(event, arguments):
    if event == "socket.getaddrinfo" or (
        event == "socket.connect" and arguments[0].family != socket.AF_UNIX
    ):
        attempts.append(arguments)
        raise OSError("the tests use no network")


sys.addaudithook(refuse_the_network)


@pytest.fixture(autouse=True)
def no_outside_service():
    """A library may swallow the refusal, so each attempt is also counted."""
    yield
    assert attempts == []


@pytest.fixture
def bare(server):  # noqa: F811
    """A connection to a database with no extension."""
    name = server.create_database(pg_lsh=False)
    with server.connect(name) as connection:
        yield connection
    server.drop_database(name)


@pytest.fixture
def url(bare):
    """`url("psycopg")` is the address of `bare`, as SQLAlchemy spells it for that driver."""
    info = bare.info
    return lambda driver: f"postgresql+{driver}://{info.user}@/{info.dbname}?host={info.host}"
