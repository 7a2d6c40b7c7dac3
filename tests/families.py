"""Rows, tables and planted neighbours for the tests of keyed tables.

Vectors are float32 matrices, and bit strings are matrices of booleans.
"""

import numpy as np

from bench import tables

OPERATORS = tables.OPERATORS | {"jaccard": "<%>"}
KEYED = [
    ("pstable", "l2"),
    ("pstable", "l1"),
    ("bit_sampling", "l1"),
    ("hyperplane", "cosine"),
    ("cross_polytope", "cosine"),
    ("grid", "linf"),
    ("bit_sampling", "hamming"),
    ("minhash", "jaccard"),
]


def on_bits(metric):
    return metric in ("hamming", "jaccard")


def random_rows(metric, count, dims, random):
    if on_bits(metric):
        return random.random((count, dims)) < (0.5 if metric == "hamming" else 0.2)
    return (random.random((count, dims), np.float32) - 0.5) * 2


def distances(metric, rows, query):
    if metric == "hamming":
        return (rows != query).sum(-1)
    if metric == "jaccard":
        return 1 - (rows & query).sum(-1) / np.maximum(1, (rows | query).sum(-1))
    rows, query = rows.astype(float), query.astype(float)
    if metric == "cosine":
        lengths = np.linalg.norm(rows, axis=-1) * np.linalg.norm(query, axis=-1)
        return 1 - (rows * query).sum(-1) / lengths
    return np.linalg.norm(rows - query, {"l2": 2, "l1": 1, "linf": np.inf}[metric], axis=-1)


def neighbours(metric, rows, distance, random):
    """For each row, one that is `distance` away in a random direction, or as near as bits allow."""
    if on_bits(metric):
        flippable = rows | (metric == "hamming")
        ranks = np.where(flippable, random.random(rows.shape), 2).argsort(1).argsort(1)
        flips = distance * (1 if metric == "hamming" else rows.sum(1, keepdims=True))
        return rows ^ (ranks + 1 <= flips)
    steps = random.standard_normal(rows.shape)
    if metric == "cosine":
        rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        steps -= rows * (steps * rows).sum(1, keepdims=True)
        metric, distance = "l2", np.tan(np.arccos(1 - distance))
    if metric == "linf":
        steps = np.sign(steps)
    steps *= distance / distances(metric, steps, np.zeros(1))[:, None]
    return (rows + steps).astype(np.float32)


def text(row, kind=None):
    if row.dtype != bool:
        return tables.to_text(row, "lshvec")
    if kind == "bigint":
        return tables.to_text(np.packbits(row), kind)
    return "\\x" + np.packbits(row).tobytes().hex()


def append(db, rows, kind, first_id=0):
    """Adds rows to the table `items`."""
    rows = np.packbits(rows, axis=1) if rows.dtype == bool else rows
    wire = "bigint" if kind == "bytea" else kind  # Neither has a header.
    tables.copy(db, "items", [tables.encode(rows, first_id + np.arange(len(rows)), wire)])


def load(db, rows, kind=None):
    """Makes the table `items` anew, with row i under id i, and returns its column's type."""
    kind = kind or ("bitstring" if rows.dtype == bool else "lshvec")
    db.execute("DROP TABLE IF EXISTS items")
    tables.create(db, "items", kind)
    append(db, rows, kind)
    return kind


def build(db, kind, metric, options):
    """Makes the index `items_v` anew."""
    db.execute("DROP INDEX IF EXISTS items_v")
    operator_class = tables.operator_class(kind, metric)
    db.execute(f"CREATE INDEX items_v ON items USING lsh (v {operator_class}) WITH ({options})")


def ids(db, query):
    return [row[0] for row in db.execute(query)]


def last_scan(db, counter):
    return db.execute(f"SELECT {counter} FROM lsh_last_scan()").fetchone()[0]
