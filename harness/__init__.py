"""Private, throw-away PostgreSQL servers with pg_lsh, for the tests, benchmarks and demo."""

from harness.installation import REPOSITORY, Installation, cache_directory, server_cache_directory
from harness.server import Connection, Server, wait_until

__all__ = [
    "REPOSITORY",
    "Connection",
    "Installation",
    "Server",
    "cache_directory",
    "server_cache_directory",
    "wait_until",
]
