"""Times inserts: binary COPY from one client, one small batch to a transaction."""

import math
import time

import numpy as np

from bench import tables
from bench.common import Array
from bench.indexes import Index
from harness import Connection

_BATCH_ROWS = 250


def insert(
    db: Connection, index: Index, rows: Array, ids: Array, seconds: float = math.inf
) -> tuple[int, float]:
    """Inserts until the rows or the time run out. Gives the count, and the rows a second."""
    done, spent = 0, 0.0
    while done < len(rows) and spent < seconds:
        batch = slice(done, done + _BATCH_ROWS)
        block = tables.encode(rows[batch], ids[batch], index.column_type)
        start = time.perf_counter()
        tables.copy(db, index.table, [block])
        spent += time.perf_counter() - start
        done += len(ids[batch])
    return done, done / spent


def pgvector_rate(index: Index, seconds: float) -> float:
    """Rows a second into a copy of a cached index: the held-out queries, and then rows again."""
    dataset = index.dataset
    rows = np.concatenate([dataset.queries, dataset.base[: dataset.rows // 10]])
    with index.cluster.clone(index.database) as db:
        tables.prewarm(db, index.name)
        return insert(db, index, rows, np.arange(len(rows)) + dataset.rows, seconds)[1]
