"""What the tests of the index share: seeded rows, and searches judged by a sequential scan."""

import contextlib
import math
from dataclasses import dataclass

import numpy as np
import psycopg
import pytest
from planner_support import plan, plan_nodes
from psycopg.rows import namedtuple_row

#: The least measured recall that counts as meeting each setting of `lsh.recall`.
TARGETS = {0.95: 0.94, 0.99: 0.985}


@dataclass(frozen=True)
class Space:
    """An operator class, and the dimensions or bits of the rows that tests give it."""

    type: str
    metric: str
    operator: str
    dims: int

    @property
    def opclass(self):
        return f"{'int8' if self.type == 'bigint' else self.type}_{self.metric}_ops"

    def points(self, count, seed=1, dims=None, by_topic=False):
        """Twelve overlapping topics, whose variance falls from axis to axis as embeddings' does."""
        dims, topics = dims or self.dims, 12
        shapes, random = np.random.default_rng(0), np.random.default_rng(seed)
        centres = shapes.standard_normal((topics, dims), np.float32) * 2 / math.sqrt(dims)
        decay = np.arange(1, dims + 1, dtype=np.float32) ** -0.5
        spreads = shapes.permuted(np.tile(decay, (topics, 1)), axis=1)
        topic = random.integers(topics, size=count)
        topic = np.sort(topic) if by_topic else topic
        points = centres[topic] + spreads[topic] * random.standard_normal((count, dims), np.float32)
        return points if self.type == "lshvec" else np.packbits(points > 0, axis=1)

    def queries(self, count, dims=None):
        return self.points(count, seed=99, dims=dims)

    def text(self, point):
        if point is None or isinstance(point, str):
            return point
        if self.type == "lshvec":
            return str(point.tolist())
        if self.type == "bigint":
            return str(int.from_bytes(point.tobytes(), "big", signed=True))
        return "\\x" + point.tobytes().hex()

    def wire(self, points):
        """The binary form of each point, as a row of bytes."""
        header, dims = b"", points.shape[1]
        if self.type == "lshvec":
            header = np.array([dims, 0], ">u2").tobytes()
            points = np.ascontiguousarray(points, ">f4").view(np.uint8)
        elif self.type == "bitstring":
            header = (8 * dims).to_bytes(4, "big")
        return np.hstack([np.tile(np.frombuffer(header, np.uint8), (len(points), 1)), points])


SPACES = {
    "l2": Space("lshvec", "l2", "<->", 24),
    "cosine": Space("lshvec", "cosine", "<=>", 24),
    "ip": Space("lshvec", "ip", "<#>", 24),
    "l1": Space("lshvec", "l1", "<+>", 24),
    "linf": Space("lshvec", "linf", "<|>", 24),
    "hamming": Space("bitstring", "hamming", "<~>", 256),
    "jaccard": Space("bitstring", "jaccard", "<%>", 128),
    "int8": Space("bigint", "hamming", "<~>", 64),
    "bytea": Space("bytea", "hamming", "<~>", 96),
}
L2, COSINE, INT8 = SPACES["l2"], SPACES["cosine"], SPACES["int8"]

#: A space and options for each way of storing rows: centroids or keys, over vectors or bits.
LAYOUTS = {
    "voronoi": (L2, ""),
    "voronoi-bits": (SPACES["hamming"], ""),
    "keyed": (COSINE, "family = hyperplane, tables = 2"),
    "keyed-bits": (INT8, ""),
}
each_layout = pytest.mark.parametrize(("space", "options"), LAYOUTS.values(), ids=LAYOUTS)


def short_and_soak(name, short, long):
    """Runs a test with a small value in `make test`, and with a large one in `make soak`."""
    return pytest.mark.parametrize(name, [short, pytest.param(long, marks=pytest.mark.soak)])


def one(db, query, params=None):
    return db.execute(query, params).fetchone()[0]


def record(db, query, params=None):
    return db.cursor(row_factory=namedtuple_row).execute(query, params).fetchone()


def last_scan(db):
    return record(db, "SELECT * FROM lsh_last_scan()")


def calls_and_pages(db):
    """The read calls that this connection has made, and their pages. It needs PostgreSQL 18."""
    db.execute("SELECT pg_stat_force_next_flush()")
    counts = """SELECT sum(reads)::int, sum(read_bytes / 8192)::int
                FROM pg_stat_get_backend_io(pg_backend_pid()) WHERE object = 'relation'"""
    return np.array(db.execute(counts).fetchone())


def set_recall(db, recall):
    db.execute(f"SET lsh.recall = {recall}")


def prefer_index(db):
    """Makes the planner order by an index wherever it can, however small the table."""
    db.execute("SET enable_sort = off; SET jit = off; SET max_parallel_workers_per_gather = 0")
    return db


def ordering_indexes(db, query, params=None):
    """The indexes that the plan reads in order of distance."""
    nodes = plan_nodes(plan(db, query, params))
    return [node["Index Name"] for node in nodes if "Order By" in node]


@contextlib.contextmanager
def refused(sqlstate, match=None):
    with pytest.raises(psycopg.Error, match=match) as caught:
        yield caught
    assert caught.value.sqlstate == sqlstate, caught.value


def rank(distance):
    """A key that orders distances as PostgreSQL does: numbers, then NaN, then NULL."""
    return (2, 0) if distance is None else (1, 0) if math.isnan(distance) else (0, distance)


def assert_ordered(rows):
    ranks = [rank(distance) for _, distance in rows]
    assert ranks == sorted(ranks), "rows are out of order"
    assert len({id for id, _ in rows}) == len(rows), "a row came twice"


def assert_same(rows, truth):
    """The same answer, but for the order of ties and the choice among those that a LIMIT cuts."""
    assert_ordered(rows)
    assert [rank(distance) for _, distance in rows] == [rank(distance) for _, distance in truth]
    inside = sum(rank(distance) < rank(truth[-1][1]) for _, distance in truth)
    assert {id for id, _ in rows[:inside]} == {id for id, _ in truth[:inside]}


def fraction_found(rows, truth):
    """A row that ties with the last true one is as good as it."""
    assert len(rows) == len(truth), "the LIMIT was not filled"
    return sum(rank(distance) <= rank(truth[-1][1]) for _, distance in rows) / len(truth)


class Table:
    """A table with an `id` and a searched value, as one connection sees it."""

    def __init__(self, db, space=L2, name="items", value="v"):
        self.db, self.space, self.name, self.value = prefer_index(db), space, name, value
        self.index = f"{name}_{value if value.isidentifier() else 'expression'}_idx"
        self._planned = set()

    @classmethod
    def create(cls, db, space=L2, points=None, name="items", prefix="", suffix=""):
        table = cls(db, space, name)
        db.execute(f"CREATE {prefix} TABLE {name} (id int, v {space.type}, tag int) {suffix}")
        return table if points is None else table.load(points)

    @classmethod
    def indexed(cls, db, space=L2, rows=3000, options="", **more):
        return cls.create(db, space, space.points(rows), **more).build(options)

    def via(self, db):
        return Table(db, self.space, self.name, self.value)

    def load(self, points, first_id=0):
        with self.db.cursor().copy(f"COPY {self.name} (id, v) FROM STDIN (FORMAT binary)") as copy:
            copy.write(b"PGCOPY\n\xff\r\n\0" + bytes(8))
            for start in range(0, len(points), 10_000):
                values = self.space.wire(points[start : start + 10_000])
                count, size = values.shape
                rows = np.empty(count, [("", ">i2"), ("", ">i4", 3), ("", np.uint8, size)])
                rows["f0"], rows["f1"], rows["f2"] = 2, (4, 0, size), values
                rows["f1"][:, 1] = first_id + start + np.arange(count)
                copy.write(rows.tobytes())
            copy.write(b"\xff\xff")
        return self

    def definition(self, options="", how=""):
        column = f"({self.value}) {self.space.opclass}"
        create = f"CREATE INDEX {how} {self.index} ON {self.name} USING lsh ({column})"
        return f"{create} WITH ({options})" if options else create

    def build(self, options=""):
        self.db.execute(self.definition(options))
        return self

    def info(self):
        return record(self.db, "SELECT * FROM lsh_index_info(%s)", [self.index])

    def check(self):
        self.db.execute("SELECT lsh_index_check(%s, true)", [self.index])

    def distance(self, query):
        text = self.space.text(query)
        literal = "NULL" if text is None else f"'{text}'"
        return f"({self.value} {self.space.operator} {literal}::{self.space.type})"

    def select(self, query, tail="LIMIT 10", where="true", order=""):
        distance = self.distance(query)
        rows = f"SELECT id, {distance} AS distance FROM {self.name} WHERE {where}"
        return f"{rows} ORDER BY {distance}{order} {tail}"

    def search(self, query, tail="LIMIT 10", where="true"):
        """(id, distance) of each row, from the index. They must be in order, and come once."""
        select = self.select(query, tail, where)
        if (tail, where) not in self._planned:
            assert ordering_indexes(self.db, select), "the plan does not use the index"
            self._planned.add((tail, where))
        rows = self.db.execute(select, prepare=False).fetchall()
        assert_ordered(rows)
        return rows

    def truth(self, query, tail="LIMIT 10", where="true"):
        """The same from a sequential scan: no index can order by a sum."""
        return self.db.execute(self.select(query, tail, where, " + 0"), prepare=False).fetchall()

    def assert_exact(self, queries, tail="LIMIT 10", where="true"):
        with self.db.transaction(force_rollback=True):
            self.db.execute("SET LOCAL lsh.recall = 1")
            for query in queries:
                assert_same(self.search(query, tail, where), self.truth(query, tail, where))

    def assert_complete(self, query, where="true"):
        """With no LIMIT, the index gives every row."""
        rows, truth = self.search(query, "", where), self.truth(query, "", where)
        assert_same(rows, truth)
        assert {id for id, _ in rows} == {id for id, _ in truth}

    def assert_sound(self):
        self.check()
        queries = self.space.queries(3, self.info().dimensions)
        self.assert_exact(queries)
        self.assert_complete(queries[0])

    def fraction_probed(self):
        """The buckets that the last scan probed, over those of one table: a sweep gives 1."""
        [(probed,)] = self.db.execute("SELECT buckets_probed FROM lsh_last_scan()")
        info = self.info()
        return probed * info.tables / info.buckets

    def assert_recall_with_few_probes(self, queries, settings=tuple(TARGETS)):
        """The recall must come from the choice of buckets, and not from reading them all."""
        self.assert_recall(queries)
        for setting in settings:
            set_recall(self.db, setting)
            probed = [(self.search(q), self.fraction_probed())[1] for q in queries[:30]]
            assert np.mean(probed) < 0.5, (setting, np.mean(probed))
        self.db.execute("RESET lsh.recall")

    def assert_recall(self, queries, tail="LIMIT 10", where="true", targets=TARGETS):
        truths = [self.truth(query, tail, where) for query in queries]
        measured = {}
        for setting in targets:
            set_recall(self.db, setting)
            answers = [self.search(query, tail, where) for query in queries]
            measured[setting] = float(np.mean(list(map(fraction_found, answers, truths))))
        self.db.execute("RESET lsh.recall")
        assert all(measured[setting] >= least for setting, least in targets.items()), measured
