"""The statements that every framework needs, and the checks of their arguments."""

import re
from collections.abc import Sequence
from typing import TypeVar

LEAST_RECALL = 0.01

T = TypeVar("T")


def create_extensions_sql(*, pgvector: bool = True) -> str:
    """Creates pg_lsh. With `pgvector`, also pgvector and the extension that indexes its types."""
    return f"CREATE EXTENSION IF NOT EXISTS {'pg_lsh_pgvector CASCADE' if pgvector else 'pg_lsh'}"


def create_index_sql(
    name: str,
    table: str,
    column: str,
    opclass: str,
    *,
    tenants: Sequence[str] = (),
    filters: Sequence[str] = (),
    recall: float | None = None,
    radius_recall: float | None = None,
    schema: str | None = None,
    concurrently: bool = False,
) -> str:
    """Creates an lsh index. Every name is quoted, so it must be spelled as in the catalog."""
    columns = [
        *map(quote, names("tenants", tenants)),
        f"{quote(column)} {checked_opclass(opclass)}",
        *map(quote, names("filters", filters)),
    ]
    relation = quote(table) if schema is None else f"{quote(schema)}.{quote(table)}"
    options = ", ".join(assignments(recall, radius_recall))
    return (
        f"CREATE INDEX {'CONCURRENTLY ' if concurrently else ''}{quote(name)} "
        f"ON {relation} USING lsh ({', '.join(columns)}){f' WITH ({options})' if options else ''}"
    )


def set_recall_sql(recall: float | None = None, *, radius_recall: float | None = None) -> str:
    """Sets the recall of ordered searches, of thresholds or of both until the transaction ends."""
    settings = recalls(recall, radius_recall)
    if not settings:
        raise ValueError("give recall, radius_recall or both")
    calls = (f"set_config('lsh.{name}', '{value}', true)" for name, value in settings.items())
    return f"SELECT {', '.join(calls)}"


def recalls(recall: float | None, radius_recall: float | None) -> dict[str, float]:
    """Those that are given, under their names as options of an index."""
    given = {"recall": recall, "radius_recall": radius_recall}
    checked = {name: float(value) for name, value in given.items() if value is not None}
    for name, value in checked.items():
        if not LEAST_RECALL <= value <= 1:
            raise ValueError(f"{name} must be from {LEAST_RECALL} to 1, not {value}")
    return checked


def assignments(recall: float | None, radius_recall: float | None) -> list[str]:
    return [f"{name} = {value}" for name, value in recalls(recall, radius_recall).items()]


def names(argument: str, columns: Sequence[T]) -> list[T]:
    """Refuses a lone string, which would pass for a list of one-letter names."""
    if isinstance(columns, str):
        raise TypeError(f"{argument} must be a list, such as [{columns!r}]")
    return list(columns)


def checked_opclass(opclass: str) -> str:
    if not re.fullmatch(r"(\w+\.)?\w+", opclass):
        raise ValueError(f"expected an operator class such as vector_cosine_ops, not {opclass!r}")
    return opclass


def is_for_pgvector(opclass: str) -> bool:
    return opclass.rpartition(".")[2].startswith(("vector_", "halfvec_", "sparsevec_", "bit_"))


def quote(identifier: str) -> str:
    return '"' + identifier.replace('"', '""') + '"'
