"""lshvec and bitstring as NumPy arrays: float32 for the one, and bool for the other."""

import struct

import numpy as np
from numpy.typing import ArrayLike, NDArray

Bytes = bytes | bytearray | memoryview

MAX_DIMENSIONS = 16_000
SCHEMA = """
    SELECT nspname FROM pg_catalog.pg_extension
    JOIN pg_catalog.pg_namespace AS namespace ON namespace.oid = extnamespace
    WHERE extname = 'pg_lsh'
"""
NOT_CREATED = "pg_lsh is not in this database; run CREATE EXTENSION pg_lsh first"


def _flat(value: ArrayLike) -> NDArray[np.generic]:
    array = np.asarray(value)
    if array.ndim != 1:
        raise ValueError(f"expected a flat array, not one of shape {array.shape}")
    if array.dtype.kind not in "biuf":
        raise TypeError(f"expected an array of real numbers, not of {array.dtype}")
    return array


def _bits(value: ArrayLike) -> NDArray[np.bool_]:
    array = _flat(value)
    bits = array.astype(np.bool_)
    if not np.array_equal(bits, array):
        raise ValueError("a bitstring holds only 0 and 1; unpack bytes with numpy.unpackbits")
    return bits


def vector_to_binary(value: ArrayLike) -> bytes:
    array = _flat(value)
    if len(array) > MAX_DIMENSIONS:
        raise ValueError(f"a vector has at most {MAX_DIMENSIONS} dimensions, not {len(array)}")
    return struct.pack(">HH", len(array), 0) + array.astype(">f4").tobytes()


def vector_from_binary(data: Bytes) -> NDArray[np.float32]:
    return np.frombuffer(data, ">f4", offset=4).astype(np.float32)


def vector_to_text(value: ArrayLike) -> bytes:
    return str(_flat(value).astype(np.float32).tolist()).encode()


def vector_from_text(data: Bytes) -> NDArray[np.float32]:
    return np.array(bytes(data)[1:-1].split(b","), np.float32)


def bits_to_binary(value: ArrayLike) -> bytes:
    bits = _bits(value)
    return struct.pack(">i", len(bits)) + np.packbits(bits).tobytes()


def bits_from_binary(data: Bytes) -> NDArray[np.bool_]:
    (count,) = struct.unpack_from(">i", data)
    return np.unpackbits(np.frombuffer(data, np.uint8, offset=4), count=count).astype(np.bool_)


def bits_to_text(value: ArrayLike) -> bytes:
    return np.where(_bits(value), b"1", b"0").tobytes()


def bits_from_text(data: Bytes) -> NDArray[np.bool_]:
    return np.equal(np.frombuffer(data, np.uint8), ord("1"))
