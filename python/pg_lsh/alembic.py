"""Makes Alembic's generated migrations create the extensions that an lsh index needs."""

from collections.abc import Iterator

from alembic.operations import ops

from pg_lsh import _sql

__all__ = ["add_extensions"]


def add_extensions(
    _context: object, _revision: object, directives: list[ops.MigrationScript]
) -> None:
    """Pass this to `context.configure` as `process_revision_directives`."""
    for script in directives:
        for upgrade in script.upgrade_ops_list:
            indexes = list(_lsh_indexes(upgrade))
            classes = [c for index in indexes for c in index.kw.get("postgresql_ops", {}).values()]
            if indexes:
                # pgvector's types have default classes, so an index with none may be on one.
                pgvector = not classes or any(map(_sql.is_for_pgvector, classes))
                create = _sql.create_extensions_sql(pgvector=pgvector)
                upgrade.ops.insert(0, ops.ExecuteSQLOp(create))


def _lsh_indexes(container: ops.OpContainer) -> Iterator[ops.CreateIndexOp]:
    for op in container.ops:
        if isinstance(op, ops.OpContainer):
            yield from _lsh_indexes(op)
        elif isinstance(op, ops.CreateIndexOp) and op.kw.get("postgresql_using") == "lsh":
            yield op
