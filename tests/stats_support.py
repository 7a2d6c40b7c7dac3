"""What the tests of lsh_stats share: real text, and estimates beside the truth."""

import re
from pydoc_data.topics import topics

from planner_support import plan

# Python's own reference manual, as runs of three words.
WORDS = re.findall(r"[a-z]+", " ".join(text for _, text in sorted(topics.items())).lower())[:40_000]
PHRASES = list(zip(range(len(WORDS)), WORDS, WORDS[1:], WORDS[2:], strict=False))
COLUMNS = "(id int, x text, y text, z text)"


def load(db, table, rows=PHRASES):
    with db.cursor().copy(f"COPY {table} (id, x, y, z) FROM STDIN") as copy:
        copy.write("".join("\t".join(map(str, row)) + "\n" for row in rows))


def make(db, table, columns="x, y", rows=PHRASES, options=""):
    """An analysed table with an index named `<table>_stats`."""
    db.execute(f"CREATE TABLE {table} {COLUMNS}")
    load(db, table, rows)
    db.execute(f"CREATE INDEX {table}_stats ON {table} USING lsh_stats ({columns}) {options}")
    db.execute(f"ANALYZE {table}")


def join(left, right, columns="x, y"):
    return f"SELECT FROM {left} a JOIN {right} b USING ({columns})"


def estimate(db, query):
    db.execute("SET max_parallel_workers_per_gather = 0")
    return plan(db, query)["Plan Rows"]


def own_estimate(db, query):
    with db.transaction(force_rollback=True):
        db.execute("SET LOCAL lsh.join_statistics = off")
        return estimate(db, query)


def join_size(db, left, right, columns="x, y"):
    counts = f"(SELECT {columns}, count(*) n FROM {{}} t GROUP BY {columns})"
    query = f"""SELECT coalesce(sum(a.n * b.n), 0)::float8
                FROM {counts.format(left)} a JOIN {counts.format(right)} b USING ({columns})"""
    return db.execute(query).fetchone()[0]


def info(db, index, columns):
    return db.execute(f"SELECT {columns} FROM lsh_stats_info('{index}')").fetchone()


def is_current(db, table, value="(x, y)"):
    """Whether the stored sketch is that of the table's rows."""
    fresh = f"(SELECT lsh_freq_sketch({value}, 1, 0.02, 0.05) FROM {table})"
    return info(db, f"{table}_stats", f"sketch = {fresh}")[0]
