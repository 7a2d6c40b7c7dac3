"""Each program in examples/ runs against a real server, and its answers match brute force."""

import json
import shutil
import sys

import numpy as np
import pytest

from harness import REPOSITORY, wait_until
from harness.installation import run

EXAMPLES = REPOSITORY / "examples"


@pytest.fixture
def client(server, db):
    environment = server.environment(db.info.dbname)
    return lambda *command, cwd=REPOSITORY: run(*command, environment=environment, cwd=cwd)


def wait_for_index_scans(db, count):
    scans = """
        SELECT sum(idx_scan) FROM pg_stat_user_indexes
        JOIN pg_class c ON c.oid = indexrelid JOIN pg_am am ON am.oid = relam WHERE amname = 'lsh'
    """
    wait_until(lambda: db.execute(scans).fetchone() == (count,), "lsh index scans", timeout=20)


def check_neighbours_of_row_0(db, output):
    """The examples print an id and a vector for each of the five rows nearest to row 0."""
    rows = db.execute("SELECT v::real[] FROM items ORDER BY id", binary=True).fetchall()
    stored = np.array([v for (v,) in rows], np.float32)
    assert stored.shape == (5000, 32)
    similarity = stored @ stored[0] / np.linalg.norm(stored, axis=1)

    printed = [line.split(" ", 1) for line in output.splitlines()]
    ids = [int(id) for id, _ in printed]
    assert ids == list(np.argsort(-similarity)[:5])
    assert np.array_equal(np.array([json.loads(v) for _, v in printed], np.float32), stored[ids])
    wait_for_index_scans(db, 1)
    return stored


def normal_vectors():
    return np.random.default_rng(1).standard_normal((5000, 32), dtype=np.float32)


def sine_vectors():
    return np.sin(np.outer(np.arange(1, 5001), np.arange(1, 33) ** 1.5))


def test_psycopg_binary_copy(client, db):
    output = client(sys.executable, EXAMPLES / "psycopg_copy.py")
    assert np.array_equal(check_neighbours_of_row_0(db, output), normal_vectors())


def test_sqlalchemy_with_pgvector(client, pgvector):
    output = client(sys.executable, EXAMPLES / "sqlalchemy_pgvector.py")
    assert np.array_equal(check_neighbours_of_row_0(pgvector, output), normal_vectors())


@pytest.mark.skipif(not shutil.which("npm"), reason="Node.js and npm are not installed")
def test_node_postgres(client, db, tmp_path):
    project = shutil.copytree(EXAMPLES / "node", tmp_path / "node")
    quiet = ["--prefer-offline", "--ignore-scripts", "--no-audit", "--no-fund"]
    run("npm", "install", *quiet, cwd=project)
    output = client("node", "search.js", cwd=project)
    assert np.allclose(check_neighbours_of_row_0(db, output), sine_vectors(), atol=1e-6)


@pytest.mark.timeout(900)  # The first run compiles the client.
def test_rust_postgres(client, server, db):
    manifest = EXAMPLES / "rust/Cargo.toml"
    conninfo = server.conninfo(db.info.dbname)
    output = client("cargo", "run", "--locked", "--manifest-path", manifest, "--", conninfo)
    assert np.allclose(check_neighbours_of_row_0(db, output), sine_vectors(), atol=1e-6)


@pytest.mark.soak
def test_semantic_search_finds_wordnet_definitions_by_meaning(client, db, tmp_path):
    from bench.data import packages

    nouns = packages.debian("wordnet-base") / "usr/share/wordnet/data.noun"
    entries = [line for line in nouns.read_text().splitlines() if not line.startswith(" ")]
    passages = tmp_path / "passages.txt"
    lines = [f"{entry.split()[4]}: {entry.split('| ')[1].strip()}" for entry in entries]
    # The expected words are model-labelled, and no question contains its word.
    answers = {
        "a black and white bird of the Antarctic that cannot fly": "penguin",
        "a mountain that erupts with lava": "volcano",
        "a tool for looking at distant stars": "telescope",
    }
    wanted = [line for line in lines if line.split(":")[0] in answers.values()]
    passages.write_text("\n".join(sorted({*lines[::50], *wanted})))

    search = [sys.executable, "-m", "examples.semantic_search"]
    client(*search, "load", passages)
    for question, word in answers.items():
        assert f"  {word}: " in client(*search, "ask", question)
    wait_for_index_scans(db, len(answers))
