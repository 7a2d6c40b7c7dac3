"""An lsh index and its recall, for the PGVectorStore of langchain-postgres."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from langchain_postgres import PGEngine
from langchain_postgres.v2.indexes import DEFAULT_INDEX_NAME_SUFFIX, BaseIndex, QueryOptions
from sqlalchemy import text

from pg_lsh import _sql

__all__ = ["LshIndex", "LshQueryOptions"]


@dataclass
class LshIndex(BaseIndex):
    """Takes the place of HNSWIndex. `tenants` and `filters` name metadata columns.

    A store's `apply_vector_index` puts the vector first in the index, where tenants must come
    before it. So make an index that has tenants with `create` or `acreate`.
    """

    index_type: str = "lsh"
    _: KW_ONLY
    tenants: Sequence[str] = ()
    filters: Sequence[str] = ()
    recall: float = 0.95

    def __post_init__(self) -> None:
        self.tenants = _sql.names("tenants", self.tenants)
        self.filters = _sql.names("filters", self.filters)
        self.index_options()  # A recall out of range fails here, and not at the first use.
        # LangChain pastes this after CREATE EXTENSION, and has no other way to add CASCADE.
        self.extension_name = "pg_lsh_pgvector CASCADE"

    def index_options(self) -> str:
        return f"({', '.join(_sql.assignments(self.recall, None))})"

    def get_index_function(self) -> str:
        """All that follows the vector's name in the list of the index's columns."""
        if self.tenants:
            raise ValueError("apply_vector_index takes no tenants; use index.create(engine, table)")
        return ", ".join([super().get_index_function(), *map(_sql.quote, self.filters)])

    def create(
        self,
        engine: PGEngine,
        table_name: str,
        *,
        schema_name: str = "public",
        embedding_column: str = "embedding",
        concurrently: bool = False,
    ) -> None:
        """Creates the extensions and this index, under the name that the store would give it."""
        statement = self._statement(table_name, schema_name, embedding_column, concurrently)
        engine._run_as_sync(_create(engine, statement))

    async def acreate(
        self,
        engine: PGEngine,
        table_name: str,
        *,
        schema_name: str = "public",
        embedding_column: str = "embedding",
        concurrently: bool = False,
    ) -> None:
        """`create` for asynchronous code."""
        statement = self._statement(table_name, schema_name, embedding_column, concurrently)
        await engine._run_as_async(_create(engine, statement))

    def _statement(self, table: str, schema: str, column: str, concurrently: bool) -> str:
        statement = _sql.create_index_sql(
            self.name or table + DEFAULT_INDEX_NAME_SUFFIX,
            table,
            column,
            self.distance_strategy.index_function,
            tenants=self.tenants,
            filters=self.filters,
            recall=self.recall,
            schema=schema,
            concurrently=concurrently,
        )
        given = self.partial_indexes or []
        conditions = [given] if isinstance(given, str) else given
        return f"{statement} WHERE ({') AND ('.join(conditions)})" if conditions else statement


async def _create(engine: PGEngine, statement: str) -> None:
    async with engine._pool.connect() as connection:
        await connection.execution_options(isolation_level="AUTOCOMMIT")
        await connection.execute(text(_sql.create_extensions_sql()))
        await connection.execute(text(statement.replace(":", r"\:")))


@dataclass
class LshQueryOptions(QueryOptions):
    """Takes the place of HNSWQueryOptions. It overrides the index's recall for one store."""

    recall: float = 0.95

    def __post_init__(self) -> None:
        self.to_parameter()  # A recall out of range fails here, and not at the first search.

    def to_parameter(self) -> list[str]:
        return [f"lsh.{assignment}" for assignment in _sql.assignments(self.recall, None)]

    def to_string(self) -> str:
        return self.to_parameter()[0]
