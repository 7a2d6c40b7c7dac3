"""Seeded sets and sparse vectors, in the shape that the tests of the index take."""

from dataclasses import dataclass

import numpy as np
from index_support import Space, Table

CLASS_PREFIXES = {"integer[]": "int4", "bigint[]": "int8", "text[]": "text"}


def distance(a, b):
    return len(a ^ b) / len(a | b) if a & b else 1.0


@dataclass(frozen=True)
class Sets(Space):
    """`dims` is the size of the largest set."""

    @property
    def opclass(self):
        return f"{CLASS_PREFIXES[self.type]}_array_jaccard_ops"

    def points(self, count, seed=1, dims=None, by_topic=False):
        """Edited copies of 200 originals, whose sizes spread evenly on a logarithmic scale."""
        shapes, random = np.random.default_rng(0), np.random.default_rng(seed)
        sizes = np.geomspace(5, self.dims, 200).astype(int)
        originals = [shapes.integers(-(2**31), 2**31, size) for size in sizes]

        def copy(members):
            edited = random.random(len(members)) < random.uniform(0, 0.4)
            return np.where(edited, random.integers(2**31, size=len(members)), members).tolist()

        return [copy(originals[which]) for which in random.integers(200, size=count)]

    def text(self, point):
        if point is None or isinstance(point, str):
            return point
        return "{" + ",".join(map(str, point)) + "}"


@dataclass(frozen=True)
class SparseVectors(Space):
    signed: bool = False

    def points(self, count, seed=1, dims=None, by_topic=False):
        """Like TF-IDF: a few words each, by Zipf's law, of which the rarer weigh more."""
        random = np.random.default_rng(seed)

        def draw():
            words = np.unique(self.dims ** random.random(random.integers(1, 30)) // 1).astype(int)
            weights = np.log(1 + words) * random.uniform(0.5, 2, len(words))
            signs = random.choice([-1, 1], len(words)) if self.signed else 1
            return dict(zip(words.tolist(), (weights * signs).round(3).tolist(), strict=True))

        return [draw() for _ in range(count)]

    def text(self, point):
        if point is None or isinstance(point, str):
            return point
        return "{" + ",".join(f"{at}:{value}" for at, value in point.items()) + f"}}/{self.dims}"


class TextTable(Table):
    """A table that is loaded through the text of its values."""

    @classmethod
    def create(cls, db, space, points=None, name="items"):
        table = cls(db, space, name)
        db.execute(f"CREATE TABLE {name} (id int, v {space.type}, tag int)")
        return table if points is None else table.load(points)

    def load(self, points, first_id=0):
        with self.db.cursor().copy(f"COPY {self.name} (id, v, tag) FROM STDIN") as copy:
            for id, point in enumerate(points, first_id):
                copy.write_row((id, self.space.text(point), id % 7))
        return self

    def assert_tenants_and_filters_work(self, queries):
        """Tenant 0 has most of the rows, and so a directory of its own."""
        self.db.execute(f"UPDATE {self.name} SET tag = 0 WHERE tag > 2; ANALYZE {self.name}")
        columns = f"tag, v {self.space.opclass}, id"
        self.db.execute(f"CREATE INDEX {self.index} ON {self.name} USING lsh ({columns})")
        self.load(self.space.points(300, seed=2), 100_000).check()
        self.db.execute("SET enable_seqscan = off; SET enable_bitmapscan = off")
        for where in ["true", "tag = 0", "tag = 1", "tag IN (0, 5) AND id > 2000"]:
            self.assert_exact(queries, where=where)
