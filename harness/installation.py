"""A private copy of a PostgreSQL installation, so that the original is never written to."""

import atexit
import functools
import os
import pwd
import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

REPOSITORY = Path(__file__).resolve().parent.parent
SUPERUSER = "postgres"


def cache_directory() -> Path:
    """Where downloads and other things that outlive a run are kept."""
    base = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    path = Path(os.environ.get("PG_LSH_CACHE") or base / "pg_lsh")
    path.mkdir(parents=True, exist_ok=True)
    return path


def server_cache_directory() -> Path:
    """Where to keep a cluster between runs. Root's servers cannot reach root's home."""
    path = Path("/var/cache/pg_lsh") if os.geteuid() == 0 else cache_directory() / "clusters"
    path.mkdir(parents=True, exist_ok=True)
    return path


@functools.cache
def server_account() -> dict[str, Any]:
    """The `subprocess` arguments that drop root's rights, with which PostgreSQL will not run."""
    if os.geteuid() != 0:
        return {}
    account = pwd.getpwnam("nobody")
    return {"user": account.pw_uid, "group": account.pw_gid, "extra_groups": []}


def make_server_directory(path: Path) -> Path:
    """Makes a directory that only the servers' account can enter."""
    path.mkdir(parents=True, exist_ok=True)
    path.chmod(0o700)
    if account := server_account():
        os.chown(path, account["user"], account["group"])
    return path


def clean_environment() -> dict[str, str]:
    """The environment, less the libpq variables that could point a program at another server."""
    return {k: v for k, v in os.environ.items() if not k.startswith("PG") or k.startswith("PG_")}


def run(*command: str | Path, environment: Mapping[str, str] | None = None, **options: Any) -> str:
    """Runs a program and returns its output. A failure raises an error that holds the output."""
    result = subprocess.run(
        command,
        env=clean_environment() | dict(environment or {}),
        capture_output=True,
        text=True,
        **options,
    )
    if result.returncode != 0:
        line = " ".join(map(str, command))
        raise RuntimeError(
            f"{line} exited with {result.returncode}\n{result.stdout}{result.stderr}"
        )
    return str(result.stdout)


class Installation:
    """A copy of the PostgreSQL that `pg_config` describes, without pg_lsh until `add` is called.

    PostgreSQL finds its files relative to its executable, so the copy keeps the original's
    absolute paths, below `prefix`. It is removed when this process ends, however that happens.
    """

    def __init__(self, pg_config: str | Path) -> None:
        self.pg_config = Path(pg_config)
        self.major = int(self._ask("--version").removeprefix("PostgreSQL ")[:2])
        self.root = Path(tempfile.mkdtemp(prefix="pg_lsh-"))
        self.root.chmod(0o755)
        # The pipe closes even on SIGKILL. A server whose files are gone stops within a minute.
        self._janitor = subprocess.Popen(
            ["sh", "-c", 'read -r _; rm -rf "$0"', self.root],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        atexit.register(self.remove)

        self.prefix = self.root / "install"
        original_bindir = Path(self._ask("--bindir"))
        self.bindir = self._copy(original_bindir)
        self.pkglibdir = self._copy(Path(self._ask("--pkglibdir")))
        self.extension_directory = self._copy(Path(self._ask("--sharedir"))) / "extension"
        # A wheel keeps libpq beside its package.
        for libraries in original_bindir.parent.parent.parent.glob("*.libs"):
            self._copy(libraries)
        self.share()

    @staticmethod
    @functools.cache
    def default() -> "Installation":
        """The PostgreSQL that `make` chose, with the pg_lsh that it built."""
        if not (os.environ.get("PG_CONFIG") and os.environ.get("PG_LSH_STAGE")):
            raise RuntimeError("run this through make, which sets PG_CONFIG and PG_LSH_STAGE")
        installation = Installation(os.environ["PG_CONFIG"])
        installation.add(Path(os.environ["PG_LSH_STAGE"]))
        return installation

    def add(self, stage: Path) -> None:
        """Installs the `lib` and `extension` files of `stage`."""
        for part, destination in ("lib", self.pkglibdir), ("extension", self.extension_directory):
            for file in (stage / part).iterdir():
                # Writing over a library that a backend has mapped would crash it.
                (destination / file.name).unlink(missing_ok=True)
                shutil.copy(file, destination)
        self.share()

    def share(self) -> None:
        """Lets the servers' account read the copy, whatever the umask was."""
        run("chmod", "-R", "a+rX", self.prefix)

    def has_extension(self, name: str) -> bool:
        return (self.extension_directory / f"{name}.control").exists()

    def new_directory(self) -> Path:
        """An empty directory that servers can write to, removed with the installation."""
        return make_server_directory(Path(tempfile.mkdtemp(prefix="s", dir=self.root)))

    def run_as_server(self, program: str, *arguments: str | Path, cwd: Path | None = None) -> str:
        """Runs one of PostgreSQL's programs under the account that owns the data directories."""
        return run(self.bindir / program, *arguments, cwd=cwd or self.root, **server_account())

    def initdb(self, data: Path, *options: str) -> None:
        """Makes a cluster. It trusts whoever can reach its socket, which is only its owner."""
        self.run_as_server(
            "initdb",
            *("--pgdata", data, "--username", SUPERUSER, "--encoding=UTF8", "--no-locale"),
            *("--auth-local=trust", "--auth-host=reject", "--no-sync", *options),
        )

    @functools.cached_property
    def empty_cluster(self) -> Path:
        """A data directory to copy, which is several times faster than `initdb`."""
        data = self.new_directory() / "data"
        self.initdb(data)
        return data

    def remove(self) -> None:
        if self._janitor.returncode is None:
            self._janitor.communicate(b"\n")

    def _ask(self, option: str) -> str:
        return run(self.pg_config, option).strip()

    def _copy(self, directory: Path) -> Path:
        copy = self.prefix / directory.relative_to("/")
        shutil.copytree(
            directory,
            copy,
            ignore=shutil.ignore_patterns("*.a", "bitcode", "pgxs", "pg_lsh*"),
            ignore_dangling_symlinks=True,
            dirs_exist_ok=True,
        )
        return copy
