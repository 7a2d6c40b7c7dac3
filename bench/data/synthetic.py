"""Seeded synthetic sets, for sizes that no package carries. Each maker gives (base, queries).

Rows are drawn block by block, so a smaller set is the start of a larger one, with the same queries.
"""

from collections.abc import Callable

import numpy as np

from bench.common import Array
from bench.data.real import QUERIES

_BLOCK_ROWS = 100_000
_DIMENSIONS = 64
_CLUSTERS = 1000


def clustered(rows: int) -> tuple[Array, Array]:
    """Gaussian clusters about as wide as they are far from the origin.

    A cluster's variance along its i-th axis is 1/i, a decay like that of real embeddings.
    """
    shapes = np.random.default_rng(2)
    centres = shapes.standard_normal((_CLUSTERS, _DIMENSIONS), np.float32) / 4
    decay = np.arange(1, _DIMENSIONS + 1, dtype=np.float32) ** -0.5
    spreads = shapes.permuted(np.tile(decay, (_CLUSTERS, 1)), axis=1)

    def draw(random: np.random.Generator) -> Array:
        cluster = random.integers(_CLUSTERS, size=_BLOCK_ROWS)
        noise = random.standard_normal((_BLOCK_ROWS, _DIMENSIONS), np.float32)
        return np.asarray(centres[cluster] + spreads[cluster] * noise)

    return _in_blocks(draw, rows), draw(np.random.default_rng(3))[:QUERIES]


def hashes(rows: int) -> tuple[Array, Array]:
    """Uniform 64-bit hashes, a tenth of them near copies of another. So is each query."""

    def draw(random: np.random.Generator) -> Array:
        block = random.integers(256, size=(_BLOCK_ROWS, 8), dtype=np.uint8)
        copies = _BLOCK_ROWS // 10
        block[-copies:] = _near_copies(block[:copies], random)
        return random.permutation(block)

    base = _in_blocks(draw, rows)
    return base, _near_copies(base[:QUERIES], np.random.default_rng(3))


def _near_copies(rows: Array, random: np.random.Generator) -> Array:
    """Each row with 0 to 8 of its bits flipped."""
    flips = np.arange(64) < random.integers(9, size=(len(rows), 1))
    return np.asarray(rows ^ np.packbits(random.permuted(flips, axis=1), axis=1))


def _in_blocks(draw: Callable[[np.random.Generator], Array], rows: int) -> Array:
    blocks = [draw(np.random.default_rng([4, start])) for start in range(0, rows, _BLOCK_ROWS)]
    return np.concatenate(blocks)[:rows]
