"""NumPy arrays as lshvec and bitstring, for psycopg 3.

An array of bool is sent as a bitstring, and any other as an lshvec. For pgvector's columns use
pgvector's own adapters instead: an index on `vector` does not serve a comparison with an lshvec.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from psycopg import AsyncConnection, Connection
from psycopg.abc import AdaptContext, Buffer, DumperKey
from psycopg.adapt import Dumper, Loader, PyFormat
from psycopg.pq import Format
from psycopg.rows import scalar_row
from psycopg.sql import Identifier
from psycopg.types import TypeInfo

from pg_lsh import _wire

__all__ = ["register", "register_async"]


def register(connection: Connection[Any]) -> None:
    """Adapts both types on this connection. It fits a pool's `configure`."""
    with connection.transaction(), connection.cursor(row_factory=scalar_row) as cursor:
        names = _type_names(cursor.execute(_wire.SCHEMA).fetchone())
        _register(connection, *[TypeInfo.fetch(connection, name) for name in names])


async def register_async(connection: AsyncConnection[Any]) -> None:
    """`register` for an asynchronous connection."""
    async with connection.transaction(), connection.cursor(row_factory=scalar_row) as cursor:
        await cursor.execute(_wire.SCHEMA)
        names = _type_names(await cursor.fetchone())
        _register(connection, *[await TypeInfo.fetch(connection, name) for name in names])


def _type_names(schema: str | None) -> list[Identifier]:
    if schema is None:
        raise LookupError(_wire.NOT_CREATED)
    return [Identifier(schema, "lshvec"), Identifier(schema, "bitstring")]


def _register(context: AdaptContext, vector: TypeInfo | None, bits: TypeInfo | None) -> None:
    if vector is None or bits is None:
        raise LookupError(_wire.NOT_CREATED)
    vector.register(context)
    bits.register(context)
    adapters = context.adapters
    for info, form, decode in (
        (vector, Format.TEXT, _wire.vector_from_text),
        (vector, Format.BINARY, _wire.vector_from_binary),
        (bits, Format.TEXT, _wire.bits_from_text),
        (bits, Format.BINARY, _wire.bits_from_binary),
    ):
        adapters.register_loader(info.oid, _loader(form, decode))
    # The last one serves %s.
    for form, encode_vector, encode_bits in (
        (Format.TEXT, _wire.vector_to_text, _wire.bits_to_text),
        (Format.BINARY, _wire.vector_to_binary, _wire.bits_to_binary),
    ):
        of_bits = _dumper(bits.oid, form, encode_bits)
        adapters.register_dumper(None, of_bits)  # COPY finds it by its OID.
        adapters.register_dumper(np.ndarray, _dumper(vector.oid, form, encode_vector, of_bits))


def _loader(form: Format, decode: Callable[[Buffer], NDArray[Any]]) -> type[Loader]:
    class ArrayLoader(Loader):
        format = form

        def load(self, data: Buffer) -> NDArray[Any]:
            return decode(data)

    return ArrayLoader


def _dumper(
    type_oid: int,
    form: Format,
    encode: Callable[[ArrayLike], bytes],
    for_bool: type[Dumper] | None = None,
) -> type[Dumper]:
    class ArrayDumper(Dumper):
        format = form
        oid = type_oid

        def dump(self, obj: ArrayLike) -> bytes:
            return encode(obj)

        def get_key(self, obj: NDArray[Any], format: PyFormat) -> DumperKey:
            return (self.cls, bool) if obj.dtype == np.bool_ else self.cls

        def upgrade(self, obj: NDArray[Any], format: PyFormat) -> Dumper:
            return for_bool(self.cls) if for_bool and obj.dtype == np.bool_ else self

    return ArrayDumper
