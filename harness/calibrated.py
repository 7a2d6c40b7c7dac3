"""Two indexes that are large enough to be calibrated, to carry across upgrades.

The indexes of `harness.sample` are read whole by every search, so they would still answer if a
release misread the stored calibration or an upper level of the directory.
"""

from harness.server import Connection

ROWS = 48_000  # Enough for a directory of two levels.
TABLES = ["calibrated_built", "calibrated_grown"]
QUERIES = 150

# Overlapping clusters in 32 dimensions, the fewest at which sketches estimate distances.
_ROWS = """
    SELECT i, ARRAY(
        SELECT hashint4(i % 200 * 32 + j) / 2147483648::float8
            + hashint4(-i * 32 - j) / 1610612736::float8
        FROM generate_series(1, 32) j
    )::lshvec(32)
    FROM generate_series({}, {}) i
"""


def create(db: Connection) -> list[str]:
    """Builds one index and grows the other. Returns statements that put the same rows at the same
    TIDs, so that a snapshot need not hold the tables."""
    built, grown = TABLES
    rows = _ROWS.format(1, ROWS)
    statements = [
        f"CREATE TABLE {built} (id int, v lshvec(32))",
        f"CREATE TABLE {grown} (id int, v lshvec(32))",
        f"CREATE INDEX ON {grown} USING lsh (v lshvec_l2_ops)",
        f"INSERT INTO {built} {rows}",
        f"INSERT INTO {grown} {rows}",
        f"CREATE INDEX ON {built} USING lsh (v lshvec_cosine_ops)",
    ]
    for statement in statements:
        db.execute(statement)
    return statements


def verify(db: Connection) -> None:
    """Checks that each index meets its recall on new queries, and reads a minority of buckets."""
    queries = [v for _, v in db.execute(_ROWS.format(ROWS + 1, ROWS + QUERIES))]
    for table, operator in zip(TABLES, ["<=>", "<->"], strict=True):
        index = f"{table}_v_idx"
        db.execute("SELECT lsh_index_check(%s::regclass, against_table => true)", [index])
        [(buckets, levels, measured)] = db.execute(
            "SELECT buckets, levels, calibration_queries FROM lsh_index_info(%s::regclass)", [index]
        )
        assert levels == 2 and measured >= 400, f"{index} is not as it was written"

        search = f"SELECT id FROM {table} ORDER BY v {operator} %s::lshvec LIMIT 10"
        db.execute("SET lsh.recall = 1")
        exact = [set(db.execute(search, [query])) for query in queries]
        for target in 0.8, 0.95:
            db.execute(f"SET lsh.recall = {target}")
            hits, probed = 0, 0
            for query, nearest in zip(queries, exact, strict=True):
                hits += len(nearest & set(db.execute(search, [query])))
                [(used, count)] = db.execute(
                    "SELECT index::text, buckets_probed FROM lsh_last_scan()"
                )
                assert used == index
                probed += count
            recall, fraction = hits / (10 * QUERIES), probed / (buckets * QUERIES)
            assert recall >= target, f"{index} has recall {recall} at {target}"
            assert fraction < 0.5, f"{index} reads {fraction:.0%} of its buckets at {target}"
        db.execute("RESET lsh.recall")
