"""Sets up three servers as docs/sharding.md says, and compares their answers with brute force."""

import re

import numpy as np
import pytest
from psycopg import sql

from harness import pages

SECTIONS = {"postgres_fdw": "With postgres_fdw", "citus": "With Citus"}
SHARD_TABLES = {"postgres_fdw": 2, "citus": 4}
SKETCHES = {
    "postgres_fdw": """(SELECT lsh_freq_sketch(shop) FROM items_1 UNION ALL
        SELECT lsh_freq_sketch(shop) FROM items_2) shards (result)""",
    "citus": "run_command_on_shards('items', 'SELECT lsh_freq_sketch(shop) FROM %s')",
}


class Cluster:
    def __init__(self, engine, new_server):
        self.engine = engine
        self.coordinator = self.start(new_server)
        # A shard logs each plan that it runs, as EXPLAIN prints it.
        self.shards = [self.start(new_server, "auto_explain") for _ in range(2)]
        hosts = zip(
            ["coordinator", "shard1", "shard2"], [self.coordinator, *self.shards], strict=True
        )
        prelude = "".join(f"\\set {name} '{server.host}'\n" for name, server in hosts)
        places = {"-- On each shard": self.shards, "-- On the coordinator": [self.coordinator]}
        for block in pages.blocks(pages.SHARDING):
            if block.section == SECTIONS[engine]:
                for server in places[block.code.splitlines()[0]]:
                    server.psql(f"{prelude}SELECT setseed(0);\n{block.code}")

        self.db = self.coordinator.connect()
        rows = self.db.execute("SELECT v::real[] FROM items ORDER BY id").fetchall()
        self.vectors = np.array([v for (v,) in rows], np.float32)

    def start(self, new_server, *libraries):
        server = new_server()
        settings = {"auto_explain.log_min_duration": 0}
        if self.engine == "citus":
            libraries = ("citus", *libraries)
            settings |= {
                "citus.enable_statistics_collection": "off",
                "citus.local_hostname": server.host,  # The default is a TCP connection.
                "citus.node_conninfo": "sslmode=disable",
            }
        server.restart(settings | {"shared_preload_libraries": ",".join(libraries)})
        return server

    def ask(self, query, *values):
        """The rows of a query, and the text that each shard logged meanwhile."""
        before = [len(shard.log()) for shard in self.shards]
        rows = self.db.execute(sql.SQL(query).format(*values)).fetchall()
        return rows, [shard.log()[start:] for shard, start in zip(self.shards, before, strict=True)]

    def queries(self, count):
        for query in np.random.default_rng(7).random((count, 16), np.float32):
            yield str(query.tolist()), np.linalg.norm(self.vectors - query.astype(float), axis=1)

    def assert_every_shard_used_its_index(self, logs):
        scans = [len(re.findall(r"Index Scan (?:using|on) items_v", log)) for log in logs]
        assert scans == [SHARD_TABLES[self.engine] // 2] * 2, "\n".join(logs)


def check_nearest_rows(cluster):
    found = 0
    for query, distances in cluster.queries(100):
        rows, logs = cluster.ask("SELECT id FROM items ORDER BY v <-> {} LIMIT 10", query)
        cluster.assert_every_shard_used_its_index(logs)
        positions = [id - 1 for (id,) in rows]
        assert len(set(positions)) == 10
        assert np.all(np.diff(distances[positions]) > -1e-6)
        found += len(set(positions) & set(np.argsort(distances)[:10]))
    print(f"{cluster.engine}: recall {found / 1000}")
    assert found / 1000 >= 0.95


def check_thresholds(cluster):
    for query, distances in cluster.queries(10):
        radius = np.sort(distances)[29:31].mean()
        rows, logs = cluster.ask("SELECT id FROM items WHERE v <-> {} < {}", query, float(radius))
        cluster.assert_every_shard_used_its_index(logs)
        assert sorted(id - 1 for (id,) in rows) == list(np.flatnonzero(distances < radius))


def check_sketches(cluster):
    rows, logs = cluster.ask(
        f"SELECT sum(result::freqsketch)::bytea FROM {SKETCHES[cluster.engine]}"
    )
    assert all("Aggregate" in log for log in logs), logs
    whole = "SELECT lsh_freq_sketch(id % 100)::bytea FROM generate_series(1, 20000) id"
    assert rows == cluster.db.execute(whole).fetchall()


def check_set_local_reaches_the_shards(db):
    with db.transaction():
        db.execute("SET LOCAL citus.propagate_set_commands = 'local'")
        db.execute("SET LOCAL lsh.recall = 0.99")
        # The column keeps the coordinator from evaluating the function itself.
        seen = "SELECT DISTINCT current_setting('lsh.recall' || left(id::text, 0)) FROM items"
        assert db.execute(seen).fetchall() == [("0.99",)]


@pytest.mark.parametrize("engine", SECTIONS)
def test_sharded_answers_match_brute_force(engine, server, new_server):
    if not server.has_extension(engine):
        pytest.skip(f"{engine} is not installed in this PostgreSQL")
    cluster = Cluster(engine, new_server)
    with cluster.db:
        check_nearest_rows(cluster)
        check_thresholds(cluster)
        check_sketches(cluster)
        if engine == "citus":
            check_set_local_reaches_the_shards(cluster.db)


def test_every_example_on_the_page_belongs_to_an_engine():
    assert {block.section for block in pages.blocks(pages.SHARDING)} == set(SECTIONS.values())
