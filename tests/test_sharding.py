"""Sets up three servers as docs/sharding.md says, and compares their answers with brute force."""

import re

import numpy as np
import pytest
from psycopg import sql

from harness import pages

SECTIONS = {"postgres_fdw": "With postgres_fdw", "citus": "With Citus"}
SHARD_TABLES = {"postgres_fdw": 2, "citus": 4}


class Cluster:
    def __init__(self, engine, new_server):
        self.engine = engine
        self.servers = [self.start(new_server) for _ in range(3)]
        self.coordinator, *self.shards = self.servers
        hosts = zip(["coordinator", "shard1", "shard2"], self.servers, strict=True)
        prelude = "".join(f"\\set {name} '{server.host}'\n" for name, server in hosts)
        places = {"-- On each shard": self.shards, "-- On the coordinator": [self.coordinator]}
        for block in pages.blocks(pages.SHARDING):
            if block.section == SECTIONS[engine]:
                for server in places[block.code.splitlines()[0]]:
                    server.psql(f"{prelude}SELECT setseed(0);\n{block.code}")

        self.db = self.coordinator.connect()
        rows = self.db.execute("SELECT v::real[] FROM items ORDER BY id").fetchall()
        self.vectors = np.array([v for (v,) in rows], np.float32)

    def start(self, new_server):
        # Each plan that a shard runs is logged, as EXPLAIN prints it.
        settings = {"shared_preload_libraries": "auto_explain", "auto_explain.log_min_duration": 0}
        if self.engine != "citus":
            return new_server(settings)
        server = new_server()
        server.restart(
            settings
            | {
                "shared_preload_libraries": "citus,auto_explain",
                "citus.enable_statistics_collection": "off",
                "citus.local_hostname": server.host,  # The default is a TCP connection.
                "citus.node_conninfo": "sslmode=disable",
            }
        )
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
        assert scans == [SHARD_TABLES[self.engine] // 2] * 2, logs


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
    merged = "SELECT lsh_freq_sketch(shop)::bytea FROM items"
    if cluster.engine == "postgres_fdw":
        parts = [f"SELECT lsh_freq_sketch(shop) FROM items_{n}" for n in (1, 2)]
        merged = f"SELECT sum(s)::bytea FROM ({' UNION ALL '.join(parts)}) shards (s)"
    rows, logs = cluster.ask(merged)
    assert all("Aggregate" in log for log in logs), logs
    whole = "SELECT lsh_freq_sketch(id % 100)::bytea FROM generate_series(1, 20000) id"
    assert rows == cluster.db.execute(whole).fetchall()


@pytest.mark.parametrize("engine", SECTIONS)
def test_sharded_answers_match_brute_force(engine, server, new_server):
    if not server.has_extension(engine):
        pytest.skip(f"{engine} is not installed in this PostgreSQL")
    cluster = Cluster(engine, new_server)
    with cluster.db:
        check_nearest_rows(cluster)
        check_thresholds(cluster)
        check_sketches(cluster)


def test_every_example_on_the_page_belongs_to_an_engine():
    assert {block.section for block in pages.blocks(pages.SHARDING)} == set(SECTIONS.values())
