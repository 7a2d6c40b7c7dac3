"""One private PostgreSQL server, which listens on a socket in its own directory and on no port."""

import atexit
import contextlib
import itertools
import re
import shutil
import signal
import subprocess
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self

import psutil
import psycopg
from psycopg import sql
from psycopg.conninfo import make_conninfo

from harness.installation import (
    SUPERUSER,
    Installation,
    clean_environment,
    make_server_directory,
    run,
    server_account,
)

Connection = psycopg.Connection[tuple[Any, ...]]
Settings = Mapping[str, object]

# Log lines that mean a bug in the extension, even if the client saw nothing wrong.
FAULT = re.compile(
    r"^.*(?:was terminated by signal|terminating any other active server processes|PANIC:|TRAP:"
    r"|WARNING: .*(?:\bleak|resource was not closed|still referenced|still active"
    r"|you don't own a lock|non-empty SPI stack)).*$",
    re.MULTILINE,
)


def wait_until(condition: Callable[[], object], what: str, timeout: float = 120) -> None:
    deadline = time.monotonic() + timeout
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout} s for {what}")
        time.sleep(0.02)


class Server:
    """A cluster and its postmaster. `with Server() as server:` starts it and then removes it.

    With `directory`, the cluster is kept there for the next run; see `server_cache_directory`.
    """

    port = 5432  # Only names the socket file.

    def __init__(
        self,
        settings: Settings | None = None,
        *,
        installation: Installation | None = None,
        directory: Path | None = None,
    ) -> None:
        self.installation = installation or Installation.default()
        self.major = self.installation.major
        self.settings = dict(settings or {})
        #: Holds the socket, the log, and any file that the server is to read or write.
        self.scratch = self.installation.new_directory()
        self.host = str(self.scratch)
        self.data = (make_server_directory(directory) if directory else self.scratch) / "data"
        self._log = self.scratch / "log"
        self._log.touch()
        self._log_checked = 0
        self._postmaster: subprocess.Popen[bytes] | None = None
        self._database_numbers = itertools.count(1)
        atexit.register(self.remove)

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.remove()

    @property
    def running(self) -> bool:
        return self._postmaster is not None and self._postmaster.poll() is None

    def start(self) -> Self:
        """Starts the server, and waits until recovery is over and it takes connections."""
        if self.running:
            return self
        if not self.data.exists():
            run("cp", "-a", self.installation.empty_cluster, self.data)
        self._write_settings()
        with self._log.open("ab") as log:
            self._postmaster = subprocess.Popen(
                [self.binary("postgres"), "-D", self.data],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self.scratch,
                env=clean_environment(),
                start_new_session=True,
                **server_account(),
            )
        self.wait_until_ready()
        return self

    def wait_until_ready(self) -> None:
        def ready() -> bool:
            if not self.running:
                raise RuntimeError(f"the server is not running:\n{self.log()[-4000:]}")
            with contextlib.suppress(psycopg.OperationalError), self.connect():
                return True
            return False

        wait_until(ready, "the server to take connections", timeout=600)

    def stop(self, mode: str = "fast") -> None:
        """Stops the server in one of `pg_ctl`'s modes. `immediate` writes no checkpoint."""
        signals = {"smart": signal.SIGTERM, "fast": signal.SIGINT, "immediate": signal.SIGQUIT}
        if self._postmaster is not None:
            self._postmaster.send_signal(signals[mode])
            self._postmaster.wait()
            self._postmaster = None

    def restart(self, settings: Settings | None = None) -> None:
        self.stop()
        self.settings.update(settings or {})
        self.start()

    def kill(self) -> None:
        """Sends SIGKILL to every process of the server. `start` then runs crash recovery."""
        if self._postmaster is None or not self.running:
            raise RuntimeError("the server is not running")
        # Each backend leads its own process group, so they are found as children. The postmaster
        # is frozen first, so that it neither starts more nor sees them die.
        postmaster = psutil.Process(self._postmaster.pid)
        postmaster.suspend()
        wait_until(lambda: postmaster.status() == psutil.STATUS_STOPPED, "the postmaster to freeze")
        children = postmaster.children()
        for child in children:
            child.kill()
        wait_until(
            lambda: all(child.status() == psutil.STATUS_ZOMBIE for child in children),
            "the backends to die",
        )
        self._postmaster.kill()
        self._postmaster.wait()
        self._postmaster = None

    def remove(self) -> None:
        """Stops the server and deletes its files, other than a cluster that is to be kept."""
        self.stop("immediate" if self.data.parent == self.scratch else "fast")
        shutil.rmtree(self.scratch, ignore_errors=True)

    def conninfo(self, dbname: str = "postgres", user: str = SUPERUSER) -> str:
        return make_conninfo(host=self.host, port=self.port, dbname=dbname, user=user)

    def environment(self, dbname: str = "postgres") -> dict[str, str]:
        """The variables that point a client program at this server."""
        port = str(self.port)
        return {"PGHOST": self.host, "PGPORT": port, "PGUSER": SUPERUSER, "PGDATABASE": dbname}

    def connect(
        self, dbname: str = "postgres", user: str = SUPERUSER, **options: Any
    ) -> Connection:
        """Opens a connection, in autocommit mode unless `options` say otherwise."""
        return psycopg.connect(self.conninfo(dbname, user), **{"autocommit": True, **options})

    def create_database(self, name: str | None = None, *, pg_lsh: bool = True) -> str:
        name = name or f"db{next(self._database_numbers)}"
        with self.connect() as connection:
            connection.execute(sql.SQL("CREATE DATABASE {}").format(sql.Identifier(name)))
        if pg_lsh:
            with self.connect(name) as connection:
                connection.execute("CREATE EXTENSION pg_lsh")
        return name

    def drop_database(self, name: str) -> None:
        with self.connect() as connection:
            statement = sql.SQL("DROP DATABASE IF EXISTS {} (FORCE)")
            connection.execute(statement.format(sql.Identifier(name)))

    def has_extension(self, name: str) -> bool:
        return self.installation.has_extension(name)

    def binary(self, program: str) -> Path:
        return self.installation.bindir / program

    def run(
        self,
        program: str,
        *arguments: str | Path,
        dbname: str = "postgres",
        input: str | None = None,
    ) -> str:
        """Runs a client such as `pg_dump` or `pgbench` on this server, and returns its output."""
        environment = self.environment(dbname)
        return run(self.binary(program), *arguments, environment=environment, input=input)

    def psql(self, script: str, dbname: str = "postgres") -> str:
        """Runs a script up to its first error, and returns the rows, unaligned."""
        return self.run("psql", "-XAtq", "-vON_ERROR_STOP=1", "-f-", dbname=dbname, input=script)

    def log(self) -> str:
        return self._log.read_text(errors="replace")

    def new_faults(self) -> list[str]:
        """The log lines about crashes and leaks that no earlier call has returned."""
        if not self._log.exists():
            return []
        with self._log.open("rb") as log:
            log.seek(self._log_checked)
            text = log.read()
        self._log_checked += len(text)
        return FAULT.findall(text.decode(errors="replace"))

    def standby(self, settings: Settings | None = None) -> "Server":
        """Starts a streaming hot standby of this server."""
        standby = Server({**self.settings, **(settings or {})}, installation=self.installation)
        self.installation.run_as_server(
            "pg_basebackup",
            *("--dbname", self.conninfo(), "--pgdata", standby.data),
            *("--checkpoint=fast", "--write-recovery-conf", "--no-sync", "--no-manifest"),
        )
        return standby.start()

    def wait_for_replay(self, standby: "Server") -> None:
        """Waits until `standby` has replayed all that this server has logged so far."""
        with self.connect() as primary, standby.connect() as replica:
            # A commit flushes the records before it, such as those of a VACUUM.
            primary.execute("SET synchronous_commit = local")
            [(position,)] = primary.execute("SELECT pg_logical_emit_message(true, 'harness', '')")
            replayed = "SELECT WHERE pg_last_wal_replay_lsn() >= %s::pg_lsn"
            wait_until(lambda: replica.execute(replayed, [position]).rowcount, "WAL replay")

    def promote(self) -> None:
        self.psql("SELECT pg_promote()")

    def _write_settings(self) -> None:
        settings = {
            "listen_addresses": "",
            "unix_socket_directories": self.host,
            "port": self.port,
            **self.settings,
        }
        quoted = {name: str(value).replace("'", "''") for name, value in settings.items()}
        lines = [f"{name} = '{value}'\n" for name, value in quoted.items()]
        (self.data / "postgresql.conf").write_text("".join(lines))
