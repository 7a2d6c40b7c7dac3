"""An lsh index for Django's models, and the migration operation that it needs."""

from collections.abc import Sequence
from typing import Any

from django.contrib.postgres.indexes import PostgresIndex
from django.contrib.postgres.operations import CreateExtension
from django.db import DEFAULT_DB_ALIAS, connections
from django.db.backends.base.schema import BaseDatabaseSchemaEditor
from django.db.migrations.state import ProjectState
from django.db.transaction import TransactionManagementError

from pg_lsh import _sql

__all__ = ["LshExtension", "LshIndex", "set_recall"]


class LshExtension(CreateExtension):
    """Creates pg_lsh. With `pgvector`, also pgvector and the extension that indexes its types.

    Its reverse leaves pgvector, which an earlier migration may have created.
    """

    def __init__(self, pgvector: bool = True) -> None:
        self.name = "pg_lsh"
        self.extensions = ["vector", "pg_lsh", "pg_lsh_pgvector"] if pgvector else ["pg_lsh"]

    def database_forwards(
        self,
        app_label: str,
        schema_editor: BaseDatabaseSchemaEditor,
        from_state: ProjectState,
        to_state: ProjectState,
    ) -> None:
        for name in self.extensions:
            CreateExtension(name).database_forwards(app_label, schema_editor, from_state, to_state)

    def database_backwards(
        self,
        app_label: str,
        schema_editor: BaseDatabaseSchemaEditor,
        from_state: ProjectState,
        to_state: ProjectState,
    ) -> None:
        for name in reversed([name for name in self.extensions if name != "vector"]):
            CreateExtension(name).database_backwards(app_label, schema_editor, from_state, to_state)


class LshIndex(PostgresIndex):
    """Takes the place of pgvector's HnswIndex.

    `tenants` and `filters` name fields. They go before and after the vector in the index.
    """

    suffix = "lsh"

    def __init__(
        self,
        *expressions: Any,
        fields: Sequence[str] = (),
        opclasses: Sequence[str] = (),
        tenants: Sequence[str] = (),
        filters: Sequence[str] = (),
        recall: float | None = None,
        radius_recall: float | None = None,
        **kwargs: Any,
    ) -> None:
        before, after = _sql.names("tenants", tenants), _sql.names("filters", filters)
        if expressions:
            expressions = (*before, *expressions, *after)
        elif fields:
            fields = [*before, *_sql.names("fields", fields), *after]
        if opclasses:
            # Django wants a class for every field, and an empty one is the default.
            opclasses = [""] * len(before) + _sql.names("opclasses", opclasses) + [""] * len(after)
        self.recalls = _sql.recalls(recall, radius_recall)
        super().__init__(*expressions, fields=fields, opclasses=opclasses, **kwargs)

    def deconstruct(self) -> tuple[str, Sequence[Any], dict[str, Any]]:
        path, expressions, kwargs = super().deconstruct()
        return path, expressions, kwargs | self.recalls

    def get_with_params(self) -> list[str]:
        return [f"{name} = {value}" for name, value in self.recalls.items()]


def set_recall(
    recall: float | None = None,
    *,
    radius_recall: float | None = None,
    using: str = DEFAULT_DB_ALIAS,
) -> None:
    """Overrides the index's recall until the transaction ends."""
    connection = connections[using]
    if connection.get_autocommit():
        raise TransactionManagementError("call set_recall inside transaction.atomic()")
    with connection.cursor() as cursor:
        cursor.execute(_sql.set_recall_sql(recall, radius_recall=radius_recall))
