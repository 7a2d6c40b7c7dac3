"""Each way to install puts pg_lsh into a bare PostgreSQL, where the README's first example runs."""

import json
import os
import re
import shutil
import tomllib
import zipfile
from pathlib import Path

import pytest

from harness import REPOSITORY, Installation, pages
from harness.installation import run

VERSION = tomllib.loads((REPOSITORY / "Cargo.toml").read_text())["workspace"]["package"]["version"]


@pytest.fixture(scope="module")
def dist(tmp_path_factory):
    if not shutil.which("dpkg-shlibdeps"):
        pytest.skip("dpkg-dev is not installed")
    directory = tmp_path_factory.mktemp("dist")
    run(REPOSITORY / "scripts/package", directory)
    return directory


@pytest.fixture
def bare():
    installation = Installation(os.environ["PG_CONFIG"])
    assert not installation.has_extension("pg_lsh")
    yield installation
    installation.remove()


@pytest.fixture
def run_first_example(bare, new_server):
    def check():
        example = pages.blocks(pages.README)[0].code
        bare.share()
        server = new_server(installation=bare)
        database = server.create_database(pg_lsh=False)
        server.psql(example, database)
        assert server.psql(r"\dx pg_lsh", database).startswith(f"pg_lsh|{VERSION}|")
        if server.has_extension("vector"):
            server.psql("CREATE EXTENSION IF NOT EXISTS pg_lsh_pgvector CASCADE", database)
        server.stop()

    return check


@pytest.fixture
def unpacked(dist, tmp_path):
    [tarball] = dist.glob("*.tar.gz")
    run("tar", "-xf", tarball, cwd=tmp_path)
    return tmp_path / tarball.name.removesuffix(".tar.gz")


def destination(installation):
    return {"PG_CONFIG": str(installation.pg_config), "DESTDIR": str(installation.prefix)}


def installed_files(installation):
    return [path for path in installation.prefix.rglob("pg_lsh*") if path.is_file()]


def test_deb(dist, bare, run_first_example):
    # dpkg works on a root of its own, where Debian's two directories lead to this PostgreSQL's.
    for debian, actual in {
        bare.prefix / f"usr/lib/postgresql/{bare.major}/lib": bare.pkglibdir,
        bare.prefix / f"usr/share/postgresql/{bare.major}/extension": bare.extension_directory,
    }.items():
        if debian != actual:
            debian.parent.mkdir(parents=True, exist_ok=True)
            debian.symlink_to(os.path.relpath(actual, debian.parent))
    (bare.prefix / "var/lib/dpkg").mkdir(parents=True)
    dpkg = ["dpkg", f"--root={bare.prefix}", f"--log={bare.root / 'dpkg.log'}"]
    dpkg += ["--force-not-root,depends,bad-path"]
    [deb] = dist.glob("*.deb")
    assert run("dpkg-deb", "--field", deb, "Depends").startswith(f"postgresql-{bare.major}, libc6")

    run(*dpkg, "--install", deb)
    run_first_example()
    run(*dpkg, "--remove", f"postgresql-{bare.major}-pg-lsh")
    assert installed_files(bare) == []


def test_tarball(unpacked, bare, run_first_example):
    run(unpacked / "install.sh", environment=destination(bare), cwd="/")
    run_first_example()
    run(unpacked / "install.sh", "--remove", environment=destination(bare))
    assert installed_files(bare) == []
    assert "==== pgrx " in (unpacked / "NOTICES").read_text()


def test_tarball_refuses_another_major_version(unpacked, bare):
    (unpacked / "PG_VERSION").write_text("17\n" if bare.major != 17 else "16\n")
    with pytest.raises(RuntimeError, match=f"build is for PostgreSQL 1., .* is for {bare.major}"):
        run(unpacked / "install.sh", environment=destination(bare))
    assert installed_files(bare) == []


@pytest.mark.soak
def test_git_url(bare, run_first_example, tmp_path):
    """Builds the last commit, so it also finds a file that was never added."""
    run("git", "clone", "--quiet", REPOSITORY.as_uri(), "pg_lsh", cwd=tmp_path)
    # The clone borrows the compiled dependencies, but must build the project's crates itself.
    target = tmp_path / "target"
    target.mkdir()
    run("cp", "-a", Path(os.environ["CARGO_TARGET_DIR"]) / "release", target)
    outside = {"CARGO_TARGET_DIR": str(target), "MAKEFLAGS": ""}
    clone = {"cwd": tmp_path / "pg_lsh", "environment": outside}
    run("cargo", "clean", "--release", "-p", "pg_lsh", "-p", "lsh-core", **clone)

    run("make", "install", *map("=".join, destination(bare).items()), **clone)
    shutil.rmtree(target)
    shutil.rmtree(tmp_path / "pg_lsh")
    run_first_example()


def test_pgxn_metadata_describes_this_version(dist):
    meta = json.loads((dist / "META.json").read_text())
    assert {"abstract", "maintainer", "license", "meta-spec"} <= meta.keys()
    assert (meta["name"], meta["version"]) == ("pg_lsh", VERSION)
    assert meta["provides"].keys() == {path.stem for path in REPOSITORY.glob("*.control")}
    for extension in meta["provides"].values():
        control = (REPOSITORY / extension["file"]).read_text()
        assert re.findall(r"default_version = '(.*)'", control) == [extension["version"]]
        assert extension["version"] == VERSION

    if (REPOSITORY / ".git").exists():
        with zipfile.ZipFile(dist / f"pg_lsh-{VERSION}.zip") as archive:
            assert f"pg_lsh-{VERSION}/META.json" in archive.namelist()
