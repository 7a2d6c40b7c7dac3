"""Seeded rows, and the proof that an lsh index served a framework's search at a given recall."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import pg_lsh.psycopg

# With fewer rows or dimensions a search reads every bucket, whatever its recall.
ROWS, DIMS, K = 16_000, 48, 10
#: The rows that a framework inserts itself. The rest are copied, to save time.
OWN = range(100)

_random = np.random.default_rng(1)
_points = _random.standard_normal((40, DIMS))[_random.integers(40, size=ROWS + 20)]
_points += _random.standard_normal(_points.shape) * 0.7
_points = (_points / np.linalg.norm(_points, axis=1, keepdims=True)).astype(np.float32)
VECTORS, QUERIES = _points[:ROWS], _points[ROWS:]
SHOPS = _random.choice(["north", "south", "east", "west"], ROWS)
YEARS = _random.integers(2000, 2020, ROWS)

#: The rows that each test's filter passes: shop = 'north' AND year >= 2015.
FILTERED = (SHOPS == "north") & (YEARS >= 2015)
#: A cosine similarity that more than K rows reach for some queries, and fewer for others.
FLOOR = 0.78


def metadata(row):
    return {"shop": str(SHOPS[row]), "year": int(YEARS[row])}


def copy_the_rest(db, insert):
    """Runs `insert` on a table `rest (id, v, shop, year, meta)` of the rows that are not OWN."""
    pg_lsh.psycopg.register(db)
    db.execute("""
        CREATE TEMP TABLE rest (id int, v lshvec, shop text, year int,
            meta jsonb GENERATED ALWAYS AS
                (('{"shop": "' || shop || '", "year": ' || year::text || '}')::jsonb) STORED)
    """)
    with db.cursor().copy("COPY rest (id, v, shop, year) FROM STDIN (FORMAT binary)") as copy:
        copy.set_types(["int4", "lshvec", "text", "int4"])
        for row in range(len(OWN), ROWS):
            copy.write_row((row, VECTORS[row], *metadata(row).values()))
    db.execute(insert)
    db.execute("""
        CREATE TABLE marker AS SELECT '[1]'::lshvec AS v;
        CREATE INDEX marker_v ON marker USING lsh (v);
        ANALYZE
    """)


@dataclass
class Judge:
    """`sql(query)` must run on the one connection that the framework searches on."""

    sql: Any
    index: str

    def check(self, search, recall, *, among=True, floor=-1, k=K):
        """`search(vector)` gives the numbers of the k nearest rows `among` those above `floor`."""
        found = wanted = 0
        for query in QUERIES:
            self.sql("SELECT lsh_near('marker_v', '[1]', 1, 2)")  # It replaces the last report.
            rows = [int(row) for row in search(query.tolist())]
            [(index, used, checked, table_pass, buckets)] = self.sql(
                "SELECT index::text, recall, rows_checked, table_pass, buckets_probed "
                "FROM lsh_last_scan()"
            )
            assert (index, used, table_pass) == (self.index, recall, False) and buckets > 0

            similarity = VECTORS @ query
            passing = np.flatnonzero(among & (similarity > floor))
            # Were a filter not applied in the index, 4 or more rows would be read for each result.
            assert checked <= 3 * (K if floor == -1 else max(K, len(passing)))
            truth = passing[np.argsort(-similarity[passing])][:k]
            assert set(rows) <= set(passing) and len(set(rows)) == len(rows)
            assert floor > -1 or len(rows) == k
            found, wanted = found + len(set(rows) & set(truth)), wanted + len(truth)
        assert wanted >= 100 and found / wanted >= (recall if recall == 1 else recall - 0.02)


def on_engine(engine):
    def sql(query):
        with engine.connect() as connection:
            return connection.exec_driver_sql(query).all()

    return sql


def definition(db, index):
    [(text,)] = db.execute("SELECT pg_get_indexdef(%s::regclass)", [index])
    return text.partition(" USING ")[2]


def extensions(db):
    return {name for (name,) in db.execute("SELECT extname FROM pg_extension")} - {"plpgsql"}
