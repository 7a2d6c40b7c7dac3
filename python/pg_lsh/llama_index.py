"""LlamaIndex's PGVectorStore, with an lsh index."""

from collections.abc import Mapping
from typing import Any, Literal, Self, cast

from llama_index.vector_stores.postgres import PGVectorStore
from sqlalchemy import ColumnElement, Connection, Double, Text, event, literal
from sqlalchemy.ext.asyncio import async_sessionmaker
from sqlalchemy.orm import Session, sessionmaker

from pg_lsh import _sql
from pg_lsh.sqlalchemy import LshIndex, set_recall

__all__ = ["LshVectorStore"]

#: Keys of the metadata. LlamaIndex compares a key as "float" whenever a filter's value reads as
#: a number, even "42", and otherwise as "text". The index must hold it in the same way.
Keys = Mapping[str, Literal["text", "float"]]


class LshVectorStore(PGVectorStore):
    """Takes the place of PGVectorStore, and opens its tables.

    At its first use it creates the extensions, and the index `data_<table_name>_lsh_idx` if there
    is none of that name. `recall` applies to each search, and may be changed at any time.
    """

    recall: float | None = None
    tenants: Keys = {}
    filters: Keys = {}

    def __init__(
        self,
        *args: Any,
        recall: float | None = None,
        tenants: Keys | None = None,
        filters: Keys | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(*args, **kwargs)
        self._configure(recall, tenants, filters)

    @classmethod
    def class_name(cls) -> str:
        return "LshVectorStore"

    @classmethod
    def from_params(
        cls,
        *args: Any,
        recall: float | None = None,
        tenants: Keys | None = None,
        filters: Keys | None = None,
        **kwargs: Any,
    ) -> Self:
        store = cast(Self, super().from_params(*args, **kwargs))
        store._configure(recall, tenants, filters)
        return store

    def _configure(self, recall: float | None, tenants: Keys | None, filters: Keys | None) -> None:
        if self.hnsw_kwargs is not None:
            raise ValueError("hnsw_kwargs would make an HNSW index too; give recall instead")
        for keys in tenants or {}, filters or {}:
            if not isinstance(keys, Mapping) or not set(keys.values()) <= {"text", "float"}:
                raise ValueError(f'expected a dict from keys to "text" or "float", not {keys!r}')
        self.recall = _sql.recalls(recall, None).get("recall")
        self.tenants, self.filters = dict(tenants or {}), dict(filters or {})

    def _connect(self) -> None:
        super()._connect()

        class SessionWithRecall(Session):
            pass

        @event.listens_for(SessionWithRecall, "after_begin")
        def begin(_session: Session, _transaction: object, connection: Connection) -> None:
            if self.recall is not None:
                connection.execute(set_recall(self.recall))

        # The base class declares sessions here, but keeps their factories.
        self._session = cast(Any, sessionmaker(self._engine, class_=SessionWithRecall))
        self._async_session = cast(
            Any, async_sessionmaker(self._async_engine, sync_session_class=SessionWithRecall)
        )

    def _create_tables_if_not_exists(self) -> None:
        super()._create_tables_if_not_exists()
        table = self._table_class.__table__
        index = LshIndex(
            f"{table.name}_lsh_idx",
            table.c.embedding,
            "halfvec_cosine_ops" if self.use_halfvec else "vector_cosine_ops",
            tenants=self._expressions(self.tenants),
            filters=self._expressions(self.filters),
        )
        assert self._engine is not None
        index.create(self._engine, checkfirst=True)

    def _expressions(self, keys: Keys) -> list[ColumnElement[Any]]:
        field = self._table_class.__table__.c.metadata_.op("->>", return_type=Text)
        return [
            field(literal(key)).cast(Double) if kind == "float" else field(literal(key))
            for key, kind in keys.items()
        ]
