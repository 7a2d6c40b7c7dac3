"""Reads a user's own vectors, and says what is wrong with a file that cannot be used.

An HDF5 file in the layout of ann-benchmarks brings its queries and its metric. From the other
kinds, a random tenth of the rows, up to 1,000, is held out as queries.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from bench.common import Array, BenchError
from bench.data.exact import METRICS
from bench.data.real import QUERIES, sample

_MIN_ROWS = 100
_MAX_DIMENSIONS = 16_000
_HDF5 = (".hdf5", ".h5")
_VECS = {".fvecs": "<f4", ".bvecs": "u1"}
_OTHER_NAMES = {"euclidean": "l2", "angular": "cosine", "dot": "ip", "manhattan": "l1"}


def metric_of(path: Path, asked: str | None) -> str:
    """The metric that was asked for, else the one that the file names, else l2."""
    if not path.is_file():
        raise BenchError(f"{path}: there is no such file")
    if not asked and path.suffix.lower() in _HDF5:
        with _open_hdf5(path) as file:
            named = file.attrs.get("distance")
        if named is None:
            raise BenchError(f"{path} has no `distance` attribute; give METRIC=<name>")
        asked = named.decode() if isinstance(named, bytes) else str(named)
    name = (asked or "l2").strip().lower()
    metric = _OTHER_NAMES.get(name, name)
    if metric not in METRICS:
        raise BenchError(f"the metric {asked!r} is not one of {', '.join(METRICS)}")
    return metric


def read(path: Path, metric: str) -> tuple[Array, Array]:
    """The file's (base, queries)."""
    suffix = path.suffix.lower()
    if suffix in _HDF5:
        return _read_hdf5(path, metric)
    if suffix == ".npy":
        rows = _read_npy(path)
    elif suffix in _VECS:
        rows = _read_vecs(path, np.dtype(_VECS[suffix]))
    else:
        raise BenchError(f"{path}: expected a name that ends in .npy, .fvecs, .bvecs or .hdf5")
    rows = _checked(rows, str(path), metric, _MIN_ROWS)
    rows = sample(rows, len(rows))
    held_out = min(QUERIES, len(rows) // 10)
    return rows[held_out:], rows[:held_out]


def _read_npy(path: Path) -> Array:
    with path.open("rb") as file:
        if file.read(6) != np.lib.format.MAGIC_PREFIX:
            raise BenchError(f"{path} is not a .npy file; write it with numpy.save")
    try:
        return np.asarray(np.load(path, mmap_mode="r"))
    except (ValueError, EOFError) as error:
        raise BenchError(f"{path} is cut short, or is not a plain array: {error}") from error


def _read_vecs(path: Path, value: np.dtype[Any]) -> Array:
    """Each row is its number of dimensions, as a little-endian int32, and then its values."""
    with path.open("rb") as file:
        dimensions = int.from_bytes(file.read(4), "little", signed=True)
    if not 1 <= dimensions <= _MAX_DIMENSIONS:
        raise BenchError(
            f"{path} is not a {path.suffix} file: it starts with {dimensions} where the number "
            f"of dimensions, 1 to {_MAX_DIMENSIONS:,}, should be"
        )
    layout = np.dtype([("dimensions", "<i4"), ("values", value, (dimensions,))])
    count, left_over = divmod(path.stat().st_size, layout.itemsize)
    rows = np.fromfile(path, layout, count)
    if len(odd := np.flatnonzero(rows["dimensions"] != dimensions)):
        found = rows["dimensions"][odd[0]]
        raise BenchError(f"{path}: row {odd[0]} has {found} dimensions, and row 0 has {dimensions}")
    if left_over:
        raise BenchError(f"{path} is cut short in row {count}")
    return rows["values"]


@contextmanager
def _open_hdf5(path: Path) -> Iterator[Any]:
    import h5py  # type: ignore[import-untyped]

    try:
        with h5py.File(path, "r") as file:
            yield file
    except OSError as error:
        raise BenchError(f"{path} is not a whole HDF5 file: {error}") from error


def _read_hdf5(path: Path, metric: str) -> tuple[Array, Array]:
    with _open_hdf5(path) as file:
        if not all(hasattr(file.get(name), "shape") for name in ("train", "test")):
            found = ", ".join(file) or "nothing"
            raise BenchError(f"{path}: expected the arrays `train` and `test`, and found {found}")
        train, test = np.asarray(file["train"]), np.asarray(file["test"])
    base = _checked(train, f"{path}, `train`", metric, _MIN_ROWS)
    queries = _checked(test, f"{path}, `test`", metric, 1)
    if base.shape[1] != queries.shape[1]:
        raise BenchError(
            f"{path}: `train` has {train.shape[1]} dimensions, and `test` has {test.shape[1]}"
        )
    return sample(base, len(base)), queries[:QUERIES]


def _checked(rows: Array, source: str, metric: str, min_rows: int) -> Array:
    """The rows in the form that a `Dataset` holds."""
    if rows.dtype.kind not in "biuf":
        raise BenchError(f"{source} holds {rows.dtype} values, and not real numbers")
    if metric == "hamming" and rows.ndim == 1 and rows.dtype.str[1:] in ("i8", "u8"):
        rows = rows.astype(">u8").view(np.uint8).reshape(-1, 8)
    if rows.ndim != 2:
        raise BenchError(f"{source} has the shape {rows.shape}; expected (rows, dimensions)")
    if len(rows) < min_rows:
        raise BenchError(f"{source} has {len(rows)} rows; at least {min_rows} are needed")
    if not 1 <= rows.shape[1] <= _MAX_DIMENSIONS:
        raise BenchError(
            f"{source} has {rows.shape[1]:,} dimensions; expected 1 to {_MAX_DIMENSIONS:,}"
        )
    if metric == "hamming":
        return _as_bits(rows, source)
    with np.errstate(over="ignore"):
        rows = np.ascontiguousarray(rows, np.float32)
    if len(bad := np.flatnonzero(~np.isfinite(rows).all(axis=1))):
        raise BenchError(f"{source}: row {bad[0]} holds NaN, infinity or a value beyond float32")
    if metric == "cosine" and len(zero := np.flatnonzero(~rows.any(axis=1))):
        raise BenchError(f"{source}: row {zero[0]} is all zeros, so it has no cosine distance")
    return rows


def _as_bits(rows: Array, source: str) -> Array:
    if ((rows == 0) | (rows == 1)).all():
        return np.packbits(rows.astype(bool), axis=1)
    if rows.dtype.itemsize != 1:
        raise BenchError(
            f"{source}: hamming needs zeros and ones, bits packed into uint8, or 64-bit integers"
        )
    return np.ascontiguousarray(rows).view(np.uint8)
