"""The planner's row estimates for thresholds."""

import numpy as np
import pytest
from planner_support import clustered, literal, load, plan

ROWS = 5000


@pytest.fixture(scope="module")
def items(module_db):
    """`v` is too wide for ANALYZE to keep; a tenth of `small` is NULL."""
    module_db.execute("CREATE TABLE wide (id int, v lshvec(300))")
    load(module_db, "wide", clustered(ROWS, 300))
    module_db.execute("""
        CREATE TABLE items AS
        SELECT id, v, CASE WHEN id % 10 != 9 THEN subvector(v, 1, 12) END small,
            binary_quantize(v) bits, binary_quantize(subvector(v, 1, 64))::bigint hash,
            binary_quantize(subvector(v, 1, 128))::bytea digest, hashint8extended(id, 0) noise
        FROM wide;
        CREATE TABLE parts (id int, small lshvec) PARTITION BY HASH (id);
        CREATE TABLE few AS SELECT * FROM items WHERE id < 400""")
    for part in range(4):
        module_db.execute(
            f"CREATE TABLE p{part} PARTITION OF parts FOR VALUES WITH (MODULUS 4, REMAINDER {part})"
        )
    module_db.execute("""
        INSERT INTO parts SELECT id, small FROM items; ANALYZE;
        SET max_parallel_workers_per_gather = 0; SET jit = off""")
    return module_db


def assert_close(db, source, factor=3):
    estimate = plan(db, f"SELECT FROM {source}")["Plan Rows"]
    [(actual,)] = db.execute(f"SELECT count(*) FROM {source}")
    assert actual / factor <= estimate <= actual * factor, source[-80:]


def centre(db, column, row):
    [(text,)] = db.execute(f"SELECT quote_literal({column}) FROM items WHERE id = {row}")
    return text


@pytest.mark.parametrize(
    ("column", "operator"),
    [("v", operator) for operator in ("<->", "<=>", "<#>", "<+>", "<|>")]
    + [("small", "<->"), ("small", "<=>"), ("bits", "<~>"), ("bits", "<%>")]
    + [("hash", "<~>"), ("digest", "<~>"), ("noise", "<~>")],
)
def test_thresholds_over_one_percent_are_within_a_factor_of_three(items, column, operator):
    for row in range(4):
        q = centre(items, column, row)
        distances = f"SELECT ({column} {operator} {q}) d FROM items ORDER BY d"
        ordered = [d for (d,) in items.execute(distances)]
        for share in (0.011, 0.03, 0.3):
            r = ordered[int(share * ROWS)]
            assert_close(items, f"items WHERE {column} <{operator}> lsh_ball({q}, {r})")
            assert_close(items, f"items WHERE {column} {operator} {q} <= {r}")


@pytest.mark.parametrize(
    "source",
    [
        "items WHERE 3::real > {q} <-> small",
        "items WHERE l2_distance(small, {q}) < 3",
        "items WHERE small <-> {q} > 7",
        "items WHERE 1 / (1 + (small <-> {q})) > 0.25",
        "items WHERE 1 - (small <=> {q}) < 0.1",
        "items WHERE inner_product(small, {q}) > 6",
        "items WHERE small <-> {q} BETWEEN 2.5 AND 4",
        "items WHERE small <-> {q} < 2.5 OR id < 50",
        "items WHERE small <-> {q} < 2.5 AND id < 2500",
        "items WHERE small <-> (SELECT {q}::lshvec) < 3",
        "items WHERE small <<->> lsh_ball((SELECT {q}::lshvec), 3)",
        "parts WHERE small <-> {q} < 2.5",
        "parts JOIN items USING (id) WHERE parts.small <-> {q} < 2.5",
        "few a JOIN few b ON a.small <-> b.small < 2.5",
        "few a JOIN few b ON a.v <<=>> lsh_ball(b.v, 0.5)",
        "few a LEFT JOIN few b ON a.hash <~> b.hash <= 16",
        "few a WHERE EXISTS (SELECT FROM few b WHERE a.small <-> b.small < 2.5)",
        "few a WHERE EXISTS (SELECT FROM few b WHERE a.small <<->> lsh_ball(b.small, 2.5))",
    ],
)
def test_other_shapes_of_query(items, source):
    assert_close(items, source.format(q=centre(items, "small", 0)))


def test_a_tight_threshold_expects_few_rows(items):
    far = literal(np.full(300, 3))
    for condition in ("noise <~> 5 <= 8", f"v <-> {far} < 5", "small <-> '[1]' < NULL"):
        assert plan(items, f"SELECT FROM items WHERE {condition}")["Plan Rows"] <= 2


def test_the_first_query_of_a_connection_is_estimated(items, server):
    with server.connect(items.info.dbname) as fresh:
        assert_close(fresh, "items WHERE noise <~> 5 <= 25")


def test_the_sample_follows_analyze(db):
    db.execute("""
        CREATE TABLE t AS SELECT array_fill(i % 50, '{300}')::lshvec v
        FROM generate_series(1, 2000) i; ANALYZE""")
    source = f"t WHERE v <-> {literal(np.zeros(300))} < 1"
    assert_close(db, source)
    db.execute("UPDATE t SET v = v - v; ANALYZE")
    assert_close(db, source, factor=1.1)


def test_values_that_the_query_filters_out_do_not_stop_planning(db):
    db.execute("""
        CREATE TABLE t AS SELECT substr(sha256(i::text::bytea), 1, i % 3) h
        FROM generate_series(1, 3000) i; ANALYZE""")
    query = "SELECT FROM t WHERE length(h) = 1 AND h <~> '\\x00' <= 8"
    assert db.execute(query).rowcount == 1000


@pytest.mark.parametrize("condition", ["v <-> '[0]' < {}", "v <<->> lsh_ball('[0]', {})"])
def test_estimates_tell_nothing_of_hidden_rows(db, condition):
    role = f"{db.info.dbname}_reader"
    db.execute(f"""
        CREATE TABLE t AS SELECT i, ARRAY[i]::lshvec v FROM generate_series(1, 5000) i; ANALYZE;
        CREATE VIEW barrier WITH (security_barrier) AS SELECT * FROM t WHERE i > 2500;
        CREATE ROLE {role}; GRANT SELECT ON t, barrier TO {role};
        CREATE POLICY upper ON t USING (i > 2500); ALTER TABLE t ENABLE ROW LEVEL SECURITY""")

    def estimates(table):
        queries = (f"SELECT FROM {table} WHERE {condition.format(r)}" for r in (10, 2000))
        return {plan(db, query)["Plan Rows"] for query in queries}

    assert len(estimates("t")) == 2
    db.execute(f"SET ROLE {role}")
    assert len(estimates("t")) == len(estimates("barrier")) == 1


OR_JOIN = "(a.k = 1 AND b.k = 2 AND a.v <-> b.v < 1) OR (a.k = 3 AND b.k = 4)"


def test_loading_the_library_changes_no_estimate_of_another_s_query(server, pgvector):
    pgvector.execute("CREATE TABLE source (id int, v vector(96))")
    load(pgvector, "source", clustered(3000, 96))
    pgvector.execute("""
        CREATE TABLE t AS SELECT *, id % 100 k, id::bigint h FROM source;
        CREATE INDEX ON t (id);
        CREATE TABLE parts (LIKE t) PARTITION BY LIST ((k % 2));
        CREATE TABLE even PARTITION OF parts FOR VALUES IN (0);
        CREATE TABLE odd PARTITION OF parts DEFAULT;
        INSERT INTO parts TABLE t; ANALYZE""")
    q = literal(np.zeros(96))
    queries = [
        f"SELECT * FROM t a JOIN t b ON {OR_JOIN} JOIN t c ON c.id = a.id + b.id",
        f"SELECT * FROM parts a LEFT JOIN parts b ON {OR_JOIN}",
        f"SELECT * FROM parts WHERE v <-> {q} < 1 OR k = 3",
        f"SELECT * FROM t WHERE 1 - (v <=> {q}) > 0.5 ORDER BY 1 - (v <=> {q}) DESC LIMIT 5",
        f"SELECT * FROM t WHERE inner_product(v, {q}) > 1 AND id < 50",
        "SELECT * FROM t a JOIN t b ON a.id = b.id AND a.v <-> b.v < 1 WHERE a.k = 1",
        "SELECT * FROM t WHERE bit_count((h # 5)::bit(64)) < 3 OR id = 7",
    ]
    # PostgreSQL 18 loads the library of any access method that has a class with a query's operator.
    pgvector.execute("DROP EXTENSION pg_lsh")
    with server.connect(pgvector.info.dbname) as fresh:
        before = [plan(fresh, query) for query in queries]
        assert fresh.execute("SELECT FROM pg_settings WHERE name = 'lsh.recall'").rowcount == 0
        fresh.execute("CREATE EXTENSION pg_lsh; LOAD 'pg_lsh'")
        assert [plan(fresh, query) for query in queries] == before


def test_an_or_across_a_join_is_not_counted_twice(items):
    near = f"a.small <-> {centre(items, 'small', 0)} < 2.5"
    for arm in "a.id < 50 AND a.small <-> b.small < 9", near:
        assert_close(
            items, f"items a JOIN few b ON ({arm} AND b.id < 9) OR (a.id > 4950 AND b.id > 390)"
        )


def test_what_a_barrier_view_over_union_all_lets_estimates_tell(db):
    """docs/queries.md describes this, and how to prevent it."""
    role = f"{db.info.dbname}_reader"
    db.execute(f"""
        CREATE TABLE t AS SELECT i, ARRAY[i]::lshvec v FROM generate_series(1, 5000) i; ANALYZE;
        CREATE VIEW open WITH (security_barrier) AS
            SELECT * FROM t WHERE i > 2500 UNION ALL SELECT * FROM t WHERE i > 4000;
        CREATE VIEW shut WITH (security_barrier) AS SELECT * FROM (
            SELECT * FROM t WHERE i > 2500 UNION ALL SELECT * FROM t WHERE i > 4000) AS arms;
        CREATE ROLE {role}; GRANT SELECT ON open, shut TO {role}; SET ROLE {role}""")

    def estimates(view):
        queries = (f"SELECT FROM {view} WHERE v <-> '[0]' < {r}" for r in (10, 2000))
        return {plan(db, query)["Plan Rows"] for query in queries}

    assert (len(estimates("open")), len(estimates("shut"))) == (2, 1)
