"""NumPy arrays as lshvec and bitstring, for asyncpg."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pg_lsh import _wire

if TYPE_CHECKING:
    from asyncpg import Connection

__all__ = ["register"]


async def register(connection: Connection[Any]) -> None:
    """Makes this connection send and receive both types in binary. It fits a pool's `init`."""
    schema = await connection.fetchval(_wire.SCHEMA)
    if schema is None:
        raise LookupError(_wire.NOT_CREATED)
    for name, encoder, decoder in (
        ("lshvec", _wire.vector_to_binary, _wire.vector_from_binary),
        ("bitstring", _wire.bits_to_binary, _wire.bits_from_binary),
    ):
        await connection.set_type_codec(
            name, schema=schema, encoder=encoder, decoder=decoder, format="binary"
        )
