"""The lsh index of the PostgreSQL extension pg_lsh, for Python's frameworks and drivers.

Each framework has a module of its own. The functions here make SQL that any driver can run.
"""

from pg_lsh._sql import create_extensions_sql, create_index_sql, set_recall_sql

__all__ = ["create_extensions_sql", "create_index_sql", "set_recall_sql"]
