"""What the tests of the planner and of pg_lsh_pgvector share."""

import numpy as np


def plan(db, query, params=None):
    return db.execute(f"EXPLAIN (FORMAT json) {query}", params, prepare=False).fetchone()[0][0][
        "Plan"
    ]


def plan_nodes(node):
    yield node
    for child in node.get("Plans", []):
        yield from plan_nodes(child)


def index_conditions(db, query):
    return [node["Index Cond"] for node in plan_nodes(plan(db, query)) if "Index Cond" in node]


def clustered(rows, dims, seed=1, clusters=30):
    rng = np.random.default_rng(seed)
    centres = rng.normal(size=(clusters, dims))
    points = centres[rng.integers(clusters, size=rows)] + 0.5 * rng.normal(size=(rows, dims))
    return points.astype(np.float32)


def load(db, table, vectors):
    """Fills `table (id, v)` through the binary form that lshvec and pgvector's vector share."""
    header = np.array([vectors.shape[1], 0], ">u2").tobytes()
    with db.cursor().copy(f"COPY {table} (id, v) FROM STDIN (FORMAT binary)") as copy:
        copy.set_types(["int4", "bytea"])
        for number, vector in enumerate(vectors):
            copy.write_row([number, header + vector.astype(">f4").tobytes()])


def literal(vector):
    return f"'{vector.tolist()}'"


def without_indexes(db, query):
    with db.transaction(force_rollback=True):
        db.execute("""
            SET LOCAL enable_indexscan = off; SET LOCAL enable_bitmapscan = off;
            SET LOCAL enable_seqscan = on""")
        return db.execute(query, prepare=False).fetchall()


def executed(db, query):
    """The plan of a query that has been run, with its counts."""
    explain = f"EXPLAIN (ANALYZE, BUFFERS, TIMING off, FORMAT json) {query}"
    return db.execute(explain, prepare=False).fetchone()[0][0]["Plan"]


def buffers(node):
    return node["Shared Hit Blocks"] + node["Shared Read Blocks"]


def node_types(node):
    return {each["Node Type"] for each in plan_nodes(node)}


def is_ordered_scan(node):
    return any("Order By" in each for each in plan_nodes(node))
