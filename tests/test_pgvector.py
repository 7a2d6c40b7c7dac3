"""pg_lsh beside pgvector, and the pg_lsh_pgvector extension."""

import numpy as np
import psycopg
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

OPERATORS = {"l2": "<->", "cosine": "<=>", "ip": "<#>", "l1": "<+>"}
BIT_OPERATORS = {"hamming": "<~>", "jaccard": "<%>"}


@pytest.fixture
def empty(server):
    """A database with neither extension."""
    if not server.has_extension("vector"):
        pytest.skip("pgvector is not installed in this PostgreSQL")
    name = server.create_database(pg_lsh=False)
    with server.connect(name) as connection:
        yield connection
    server.drop_database(name)


@pytest.fixture
def both(pgvector):
    pgvector.execute("CREATE EXTENSION pg_lsh_pgvector; SET jit = off")
    return pgvector


def indexes_used(db, query):
    return [node["Index Name"] for node in plan_nodes(plan(db, query)) if "Index Name" in node]


@pytest.mark.parametrize(("rows", "dims"), [(4000, 48), (1000, 3072)])
def test_two_statements_move_unchanged_queries_to_lsh(empty, rows, dims):
    vectors = clustered(rows + 20, dims)
    empty.execute(f"CREATE EXTENSION vector; CREATE TABLE items (id int, v vector({dims}))")
    load(empty, "items", vectors[:rows])
    if dims <= 2000:  # HNSW takes no more.
        empty.execute("CREATE INDEX ON items USING hnsw (v vector_cosine_ops)")
    empty.execute("ANALYZE items")

    empty.execute("CREATE EXTENSION pg_lsh_pgvector CASCADE")
    empty.execute("CREATE INDEX new ON items USING lsh (v vector_cosine_ops)")

    units = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    hits = 0
    for q in units[rows:]:
        query = f"SELECT id, v <=> {literal(q)} FROM items ORDER BY 2 LIMIT 10"
        assert indexes_used(empty, query) == ["new"]
        ids, distances = zip(*empty.execute(query), strict=True)
        assert list(distances) == sorted(distances)
        hits += len(set(ids) & set(np.argsort(-units[:rows] @ q)[:10]))
    assert hits / 200 >= 0.95


@pytest.mark.parametrize(
    ("name", "expression", "operators"),
    [
        ("vector", "v", OPERATORS),
        ("halfvec", "v::halfvec(24)", OPERATORS),
        ("bit", "binary_quantize(v)::bit(24)", BIT_OPERATORS),
    ],
)
def test_every_class_agrees_with_pgvector_to_the_last_bit(both, name, expression, operators):
    vectors = clustered(1501, 24)
    both.execute("CREATE TABLE source (id int, v vector(24))")
    load(both, "source", vectors[1:])
    both.execute(f"CREATE TABLE t AS SELECT id, {expression} v FROM source")
    both.execute("SET enable_seqscan = off; SET lsh.recall = 1")
    q = literal(vectors[0]) if name != "bit" else f"'{'011' * 8}'"
    for metric, operator in operators.items():
        both.execute(f"CREATE INDEX i ON t USING lsh (v {name}_{metric}_ops)")
        nearest = f"SELECT v {operator} {q} FROM t ORDER BY 1 LIMIT 40"
        distances = without_indexes(both, nearest)
        assert indexes_used(both, nearest) == ["i"]
        assert both.execute(nearest).fetchall() == distances
        for (r,) in distances[::8]:
            plain = f"SELECT id FROM t WHERE v {operator} {q} <= {r!r}"
            threshold = f"SELECT id FROM t WHERE v <{operator}> lsh_ball({q}, {r!r})"
            expected = sorted(without_indexes(both, plain))
            for query in (plain, threshold):
                assert index_conditions(both, query)
                assert sorted(both.execute(query)) == expected
        both.execute("DROP INDEX i")
    classes = "SELECT bool_and(amvalidate(oid)) FROM pg_opclass WHERE opcname LIKE %s"
    assert both.execute(classes, [f"{name}\\_%"]).fetchone() == (True,)


def test_a_threshold_on_toasted_vectors_is_estimated_and_indexed(both):
    vectors = clustered(2000, 600)
    both.execute("CREATE TABLE t (id int, v vector(600))")
    load(both, "t", vectors)
    both.execute("CREATE INDEX ON t USING lsh (v); ANALYZE")
    r = np.sort(np.linalg.norm(vectors - vectors[0], axis=1))[30]
    query = f"SELECT id FROM t WHERE v <-> {literal(vectors[0])} < {r}"
    assert 10 <= plan(both, query)["Plan Rows"] <= 90
    assert index_conditions(both, query)


PGVECTOR_QUERIES = """
    SELECT '[1,2]'::vector <-> '[3,5]', '[1,2]'::vector <=> '[3,5]'::halfvec,
        '[1,2]'::halfvec + '[1,1]', '[1]'::vector || '[2]', '[1]'::vector = '[1]'::halfvec,
        '[1,2]'::vector <#> '{1:1}/2'::sparsevec, B'01' <~> '11', B'01'::varbit <%> B'11'::varbit,
        hamming_distance(B'01'::varbit, '11'), binary_quantize('[1,-1]'::vector) || B'1',
        length(B'01'), bit_count(B'01'), B'1' = B'1'::varbit, ARRAY[1]::vector::real[],
        subvector('[1,2]'::vector, 1, 1), avg('[1]'::vector), sum('[1]'::halfvec)"""


@pytest.mark.parametrize("order", [("vector", "pg_lsh"), ("pg_lsh", "vector")])
def test_one_schema_holds_both_and_pgvector_is_unchanged(empty, order):
    def answers():
        cursor = empty.execute(PGVECTOR_QUERIES)
        names = "SELECT unnest(%s::oid[])::regtype::text"
        types = empty.execute(names, [[column.type_code for column in cursor.description]])
        return cursor.fetchall(), types.fetchall()

    with empty.transaction(force_rollback=True):
        empty.execute("CREATE EXTENSION vector")
        expected = answers()
    for extension in (*order, "pg_lsh_pgvector"):
        empty.execute(f"CREATE EXTENSION {extension}")
    assert answers() == expected
    empty.execute("DROP EXTENSION pg_lsh CASCADE")
    assert answers() == expected


def test_three_schemas(empty):
    empty.execute("""
        CREATE SCHEMA a; CREATE SCHEMA "B b"; CREATE SCHEMA c;
        CREATE EXTENSION vector SCHEMA a; CREATE EXTENSION pg_lsh SCHEMA "B b";
        CREATE EXTENSION pg_lsh_pgvector SCHEMA c;
        CREATE DOMAIN embedding AS a.vector(2);
        CREATE TABLE t AS SELECT i, ARRAY[i, 0]::embedding v FROM generate_series(1, 100) i;
        CREATE INDEX ON t USING lsh (v c.vector_l2_ops);
        SET search_path = ''; SET enable_seqscan = off""")
    query = "SELECT i FROM public.t WHERE v OPERATOR(a.<->) '[0,0]' < 3"
    assert index_conditions(empty, query)
    assert sorted(empty.execute(query)) == [(1,), (2,)]


def test_casts(both):
    row = both.execute("""
        SELECT '[0.1,2]'::vector::lshvec(2), '[0.1,2]'::lshvec::vector(2),
            '[0.1,2]'::halfvec::lshvec, '[0.1,2]'::lshvec::halfvec(2),
            lshvec_send('[1,2]') = vector_send('[1,2]'), '[1,5]'::vector <|> '[0,0]'""").fetchone()
    assert row == ("[0.1,2]", "[0.1,2]", "[0.099975586,2]", "[0.099975586,2]", True, 5)
    for bad in (
        "'[70000]'::lshvec::halfvec",
        "'[1]'::lshvec::vector(2)",
        "'[1]'::vector::lshvec(2)",
    ):
        with pytest.raises(psycopg.DataError):
            both.execute(f"SELECT {bad}")


VECTOR_CALLS = [
    "lsh_hash({}, 'hyperplane', 4, 2)",
    "lsh_simhash({}, 16)",
    "lsh_project({}, 2)",
    "lsh_grid_cell({}, 1)",
    "lsh_grid_cells({}, 1)",
    "lsh_sketch({}, 2)",
    "lsh_ball({}, 2)",
    "ARRAY(SELECT lsh_pairs($$VALUES (1, {0}), (2, {0})$$, 1, 'l2'))",
]
BIT_CALLS = [
    "lsh_hash({}, 'bit_sampling', 4, 2)",
    "lsh_sketch({}, 2)",
    "ARRAY(SELECT lsh_pairs($$VALUES (1, {0}), (2, {0})$$, 1, 'hamming'))",
]


@pytest.mark.parametrize(
    ("theirs", "ours", "calls"),
    [
        ("'[1,2,3]'::vector", "'[1,2,3]'::lshvec", VECTOR_CALLS),
        ("'[1,2,3]'::halfvec", "'[1,2,3]'::lshvec", VECTOR_CALLS),
        ("x'deadbeef'", "'xdeadbeef'::bitstring", BIT_CALLS),
    ],
)
def test_functions_take_pgvector_types(both, theirs, ours, calls):
    for call in calls:
        query = f"SELECT {call.format(theirs)}::text = {call.format(ours)}::text"
        assert both.execute(query).fetchone() == (True,), call


@pytest.mark.parametrize(
    "planted",
    [
        "CREATE DOMAIN public.lshball AS bigint",
        """CREATE FUNCTION public.f(ext.vector, ext.vector) RETURNS float8 RETURN 0;
           CREATE OPERATOR public.<-> (
               LEFTARG = ext.vector, RIGHTARG = ext.vector, FUNCTION = f)""",
    ],
    ids=["type", "operator"],
)
def test_an_object_that_would_stand_in_for_ours_stops_the_install(empty, planted):
    empty.execute(
        """CREATE SCHEMA ext; CREATE EXTENSION vector SCHEMA ext;
           CREATE EXTENSION pg_lsh SCHEMA ext"""
    )
    empty.execute(planted)
    with pytest.raises(psycopg.errors.DuplicateObject, match="public"):
        empty.execute("CREATE EXTENSION pg_lsh_pgvector")


def test_keyed_tables_find_a_row_whose_float32_cosine_is_wrong(both):
    both.execute(
        """CREATE TABLE items (id int, v vector(2));
           INSERT INTO items SELECT i, ARRAY[sin(i), cos(i)] FROM generate_series(1, 20000) i;
           INSERT INTO items VALUES (0, '[1e-30,0]');
           CREATE INDEX ON items USING lsh (v vector_cosine_ops) WITH (family = hyperplane)"""
    )
    query = "SELECT id FROM items WHERE v <=> '[1,1]' <= 0.00001 ORDER BY id"
    scanned = both.execute(query.replace("v <=> '[1,1]'", "0 + (v <=> '[1,1]')")).fetchall()
    both.execute("SET enable_seqscan = off")
    assert indexes_used(both, query)
    assert both.execute(query).fetchall() == scanned
