"""An lsh index for SQLAlchemy's tables and models."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Index, TextClause, event, text
from sqlalchemy.sql.base import SchemaEventTarget

from pg_lsh import _sql

__all__ = ["LshIndex", "set_recall"]


class LshIndex(Index):
    """An lsh index. Creating it, or its table, first creates the extensions that `opclass` needs.

    Each column is a name, a column or an expression. An expression for `column` needs a label.
    """

    def __init__(
        self,
        name: str,
        column: Any,
        opclass: str,
        *,
        tenants: Sequence[Any] = (),
        filters: Sequence[Any] = (),
        recall: float | None = None,
        radius_recall: float | None = None,
        **dialect_options: Any,
    ) -> None:
        self._opclass, self._position = _sql.checked_opclass(opclass), len(tenants)
        self._extensions = _sql.create_extensions_sql(pgvector=_sql.is_for_pgvector(opclass))
        options = dialect_options.pop("postgresql_with", {}) | _sql.recalls(recall, radius_recall)
        super().__init__(
            name,
            *_sql.names("tenants", tenants),
            column,
            *_sql.names("filters", filters),
            postgresql_using="lsh",
            postgresql_with=options,
            **dialect_options,
        )
        event.listen(self, "before_create", self._create_extensions)

    def _set_parent(self, parent: SchemaEventTarget, **kwargs: Any) -> None:
        super()._set_parent(parent, **kwargs)
        # Only now is the column known. SQLAlchemy finds its class by key, and Alembic by name.
        column: Any = self.expressions[self._position]
        if getattr(column, "key", None) is None:
            raise ValueError("the expression for the vector needs a label()")
        self.dialect_kwargs["postgresql_ops"] = dict.fromkeys(
            [column.key, str(column.name)], self._opclass
        )
        # The table's columns need the types, before there is any index.
        event.listen(parent, "before_create", self._create_extensions)

    def _create_extensions(self, _target: object, connection: Connection, **_: Any) -> None:
        if connection.dialect.name == "postgresql":
            connection.execute(text(self._extensions))


def set_recall(recall: float | None = None, *, radius_recall: float | None = None) -> TextClause:
    """A statement that overrides the index's recall until the transaction ends."""
    return text(_sql.set_recall_sql(recall, radius_recall=radius_recall))
