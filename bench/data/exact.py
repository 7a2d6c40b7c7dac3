"""Exact distances and nearest rows by brute force: the truth that recall is measured against.

Under `hamming` a row is its bits, packed into uint8. Under every other metric it is float32.
"""

import numpy as np

from bench.common import Array

METRICS = ("l2", "cosine", "ip", "l1", "linf", "hamming")

_BLOCK_ROWS = 4096
# Rows are shortlisted in float32 and ranked in float64. The spare places absorb the rounding.
_SPARE = 32


def distances(rows: Array, query: Array, metric: str) -> Array:
    """The float64 distance from `query` to each row, as the SQL operator defines it."""
    result: Array
    if metric == "hamming":
        return np.asarray(np.bitwise_count(rows ^ query).sum(axis=-1), np.float64)
    rows, query = rows.astype(np.float64), query.astype(np.float64)
    if metric == "ip":
        result = -(rows @ query)
    elif metric == "cosine":
        with np.errstate(invalid="ignore"):
            result = 1 - rows @ query / (np.linalg.norm(rows, axis=-1) * np.linalg.norm(query))
    else:
        order = {"l2": 2, "l1": 1, "linf": np.inf}[metric]
        result = np.linalg.norm(rows - query, ord=order, axis=-1)
    return result


def nearest(base: Array, queries: Array, metric: str, k: int) -> Array:
    """For each query, the numbers of its k nearest rows, nearest first."""
    k = min(k, len(base))
    shortlists = _shortlists(base, queries, metric, min(k + _SPARE, len(base)))
    truth = np.empty((len(queries), k), np.int32)
    for i, ids in enumerate(np.sort(shortlists, axis=1)):
        truth[i] = ids[np.argsort(distances(base[ids], queries[i], metric), kind="stable")[:k]]
    return truth


def nearest_one(base: Array, queries: Array, metric: str) -> Array:
    """For each of many queries, the number of its nearest among a few rows, in float32."""
    rows, points = (_as_points(each, metric, None) for each in (base, queries))
    return np.asarray(_scores(rows, points, metric).argmin(axis=1))


def _shortlists(base: Array, queries: Array, metric: str, size: int) -> Array:
    # Measuring from the queries' mean keeps float32 accurate for data far from the origin.
    origin = queries.mean(axis=0) if metric == "l2" else None
    points = _as_points(queries, metric, origin)
    ids = np.zeros((len(queries), size), np.int64)
    scores = np.full((len(queries), size), np.inf, np.float32)
    for start in range(0, len(base), _BLOCK_ROWS):
        rows = _as_points(base[start : start + _BLOCK_ROWS], metric, origin)
        block = _scores(rows, points, metric)
        worst = scores.max(axis=1)
        for i in np.flatnonzero(block.min(axis=1) < worst):
            better = np.flatnonzero(block[i] < worst[i])
            pooled = np.concatenate([scores[i], block[i, better]])
            kept = np.argpartition(pooled, size - 1)[:size]
            ids[i] = np.concatenate([ids[i], better + start])[kept]
            scores[i] = pooled[kept]
    return ids


def _as_points(rows: Array, metric: str, origin: Array | None) -> Array:
    if metric == "hamming":
        return np.unpackbits(rows, axis=1).astype(np.float32) * 2 - 1
    if metric == "cosine":
        return normalised(rows)
    return np.asarray(rows if origin is None else rows - origin)


def _scores(rows: Array, queries: Array, metric: str) -> Array:
    """A (queries, rows) matrix that orders each query's rows as the distance does."""
    if metric in ("l1", "linf"):
        fold = np.sum if metric == "l1" else np.max
        columns = np.ascontiguousarray(rows.T)
        return np.stack([fold(np.abs(columns - query[:, None]), axis=0) for query in queries])
    scores: Array = -queries @ rows.T
    if metric == "l2":
        scores += np.einsum("ij,ij->i", rows, rows) / 2
    return scores


def normalised(rows: Array) -> Array:
    """The rows scaled to length 1. A zero row stays zero."""
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return np.asarray(rows / np.where(lengths > 0, lengths, 1), np.float32)
