"""The tests run on the installed wheel, which brings nothing with it."""

import importlib.metadata
import subprocess
import sys
import tomllib
from pathlib import Path

import pg_lsh
from harness import REPOSITORY


def test_the_wheel_is_typed_and_has_the_extensions_version():
    directory = Path(pg_lsh.__file__).parent
    assert directory.is_relative_to(sys.prefix) and (directory / "py.typed").exists()
    cargo = tomllib.loads((REPOSITORY / "Cargo.toml").read_text())
    assert importlib.metadata.version("pg-lsh") == cargo["workspace"]["package"]["version"]


def test_every_dependency_is_an_extra(tmp_path):
    assert all("extra ==" in requirement for requirement in importlib.metadata.requires("pg-lsh"))
    (tmp_path / "pg_lsh").symlink_to(Path(pg_lsh.__file__).parent)
    # With -S, Python sees no installed package.
    subprocess.run([sys.executable, "-S", "-c", "import pg_lsh"], cwd=tmp_path, check=True)
