"""`v <-> q < r` uses an lsh index, and returns what a sequential scan returns."""

import pytest
from planner_support import (
    clustered,
    index_conditions,
    literal,
    load,
    plan,
    plan_nodes,
    without_indexes,
)

VECTORS = clustered(1200, 16, clusters=12)
Q, OTHER = literal(VECTORS[0]), literal(VECTORS[1])


@pytest.fixture(scope="module")
def items(module_db):
    module_db.execute("CREATE TABLE items (id int PRIMARY KEY, v lshvec(16), hash bigint)")
    load(module_db, "items", VECTORS)
    module_db.execute("""
        UPDATE items SET hash = binary_quantize(v || v || v || v)::bigint;
        INSERT INTO items VALUES (-1, NULL, NULL), (-2, array_fill(0, '{16}'), 0);
        CREATE INDEX ON items USING lsh (v);
        CREATE INDEX ON items USING lsh (v lshvec_cosine_ops);
        CREATE INDEX ON items USING lsh (v lshvec_ip_ops);
        CREATE INDEX ON items USING lsh (hash int8_hamming_ops);
        CREATE INDEX ON items USING lsh (l2_normalize(v) lshvec_l1_ops) WHERE id > 100;

        CREATE TABLE parts (id int, v lshvec(16)) PARTITION BY RANGE (id);
        CREATE TABLE low PARTITION OF parts FOR VALUES FROM (MINVALUE) TO (600);
        CREATE TABLE high (v lshvec(16), id int);
        ALTER TABLE parts ATTACH PARTITION high DEFAULT;
        INSERT INTO parts SELECT id, v FROM items;
        CREATE INDEX ON parts USING lsh (v);

        CREATE TABLE probes AS
        SELECT id, v, (ARRAY[2, 2.5, NULL, -1, 0]::float8[])[id % 5 + 1] r FROM items WHERE id < 9;
        ANALYZE; SET enable_seqscan = off; SET jit = off""")
    return module_db


def assert_indexed(db, query, scans=1):
    assert sum("<<" in condition for condition in index_conditions(db, query)) == scans
    rows = db.execute(query, prepare=False).fetchall()
    assert sorted(rows, key=str) == sorted(without_indexes(db, query), key=str)
    return rows


@pytest.mark.parametrize("off", ["indexscan", "bitmapscan"])
@pytest.mark.parametrize(
    "condition",
    [
        f"v <-> {Q} < 2.5",
        f"v <-> {Q} <= 0",
        f"{Q} <-> v <= 3",
        f"2.5::real > v <-> {Q}",
        f"3::smallint >= {Q} <-> v",
        f"v <-> {Q} < (SELECT 2.5::real)",
        f"v <-> {Q} <= (SELECT v <-> {Q} FROM items WHERE id = 77)",
        f"v <-> {Q} < (SELECT v <-> {Q} FROM items WHERE id = 77)",
        f"v <-> {Q} BETWEEN 2 AND 3",
        f"NOT v <-> {Q} > 3::bigint",
        f"l2_distance(v, {Q}) < 3",
        f"v <=> {Q} < 0.2",
        f"v <#> {Q} < -10",
        f"l2_normalize(v) <+> l2_normalize({Q}) < 2 AND id > 200",
        "hash <~> 0 < 16",
        "hash <~> 0 < 16.5",
        "hash <~> '-1' <= 16",
        "hash <~> 0 = 0",
        f"v <=> {Q} < 'NaN'",
        f"v <=> {Q} <= 'NaN'",
        f"v <=> {Q} <= (SELECT 'NaN'::float8)",
        f"v <=> {Q} <= 'Infinity'",
        "v <=> array_fill(0, '{16}')::lshvec <= 'NaN'",
    ],
)
def test_a_comparison_becomes_an_index_condition(items, condition, off):
    with items.transaction(force_rollback=True):
        items.execute(f"SET LOCAL enable_{off} = off")
        assert assert_indexed(items, f"SELECT id FROM items WHERE {condition}")


@pytest.mark.parametrize(
    "condition",
    [
        f"v <-> {Q} < -1",
        f"v <-> {Q} < 0",
        f"v <-> {Q} < (SELECT NULL::float8)",
        "v <-> (SELECT NULL::lshvec) < 1",
        "hash <~> 0 < 0",
    ],
)
def test_a_comparison_that_nothing_passes(items, condition):
    assert assert_indexed(items, f"SELECT id FROM items WHERE {condition}") == []


@pytest.mark.parametrize(
    "source",
    [
        f"items WHERE v <-> {Q} > 3",
        f"items WHERE v <|> {Q} < 1",
        f"items WHERE v <-> {Q} < id",
        f"items WHERE v <-> {Q} < 3 + 0 * random()",
        "items WHERE v <-> v + v < 3",
        f"items WHERE l2_normalize(v) <+> l2_normalize({Q}) < 2",
        f"items TABLESAMPLE BERNOULLI (50) REPEATABLE (1) WHERE v <-> {Q} < 3",
    ],
)
def test_a_comparison_that_no_index_can_serve(items, source):
    assert assert_indexed(items, f"SELECT id FROM {source}", scans=0)


@pytest.mark.parametrize(
    ("source", "scans"),
    [
        (f"items i WHERE v <-> {Q} < 2.5 OR v <=> {OTHER} < 0.2 AND id % 2 = 0 OR id = 5", 2),
        (f"parts i WHERE v <-> {Q} < 2.5", 2),
        ("probes p JOIN items i ON i.v <-> p.v < 2.5", 1),
        ("probes p JOIN items i ON p.r >= p.v <-> i.v", 1),
        ("probes p LEFT JOIN items i ON i.v <-> p.v <= p.r", 1),
        ("probes p JOIN items i ON i.v <<->> lsh_ball(p.v, p.r)", 1),
        ("probes p JOIN parts i ON i.v <-> p.v <= p.r", 2),
        ("probes p JOIN items i ON i.v <-> p.v < 2 OR i.v <=> p.v < 0.1", 2),
        ("probes i WHERE NOT EXISTS (SELECT FROM items WHERE v <-> i.v <= i.r)", 1),
        ("probes p, LATERAL (SELECT id FROM items WHERE v <-> p.v < p.r OFFSET 0) i", 1),
        ("probes o LEFT JOIN probes p ON p.id = o.id + 3 LEFT JOIN items i ON i.v <-> p.v < 2", 1),
    ],
)
def test_ors_partitions_and_joins(items, source, scans):
    assert assert_indexed(items, f"SELECT i.id FROM {source}", scans)


def test_an_ordered_scan_takes_the_radius(items):
    query = f"SELECT id FROM items WHERE v <-> {Q} < 2.5 ORDER BY v <-> {Q} LIMIT 5"
    with items.transaction(force_rollback=True):
        items.execute("SET LOCAL enable_sort = off; SET LOCAL lsh.recall = 1")
        [scan] = [node for node in plan_nodes(plan(items, query)) if "Order By" in node]
        assert "<<->>" in scan["Index Cond"]
        assert items.execute(query).fetchall() == without_indexes(items, query)


def test_a_generic_plan(items):
    with items.transaction(force_rollback=True):
        items.execute("""
            SET LOCAL plan_cache_mode = force_generic_plan;
            PREPARE near AS SELECT id FROM items WHERE v <=> $1 <= $2""")
        assert index_conditions(items, f"EXECUTE near({Q}, 1)")
        for radius in ("0.2", "'NaN'", "NULL", "-1"):
            expected = without_indexes(items, f"SELECT id FROM items WHERE v <=> {Q} <= {radius}")
            assert sorted(items.execute(f"EXECUTE near({Q}, {radius})")) == sorted(expected)


def test_the_first_query_of_a_connection_uses_the_index(items, server):
    with server.connect(items.info.dbname) as fresh:
        assert index_conditions(fresh, "SELECT id FROM items WHERE hash <~> 12345 <= 2")


def test_row_security_comes_first(db):
    """A distance can raise an error, so it must not be tried on rows that a policy hides."""
    role = f"{db.info.dbname}_reader"
    db.execute(f"""
        CREATE TABLE t AS SELECT i, ARRAY[i]::lshvec(1) v FROM generate_series(1, 1000) i;
        CREATE INDEX ON t USING lsh (v);
        CREATE ROLE {role}; GRANT SELECT ON t TO {role};
        CREATE POLICY even ON t USING (i % 2 = 0); ALTER TABLE t ENABLE ROW LEVEL SECURITY;
        SET enable_seqscan = off; SET jit = off""")
    query = "SELECT i FROM t WHERE v <-> '[0]' < 5"
    assert len(assert_indexed(db, query)) == 4
    db.execute(f"SET ROLE {role}")
    assert assert_indexed(db, query, scans=0) == [(2,), (4,)]
