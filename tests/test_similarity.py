"""Arithmetic on a distance, in WHERE and in ORDER BY: floors on similarity, and Hamming radii."""

import math
import random

import numpy as np
import pytest
from index_support import Space, Table, last_scan, one, refused, short_and_soak
from planner_support import (
    buffers,
    executed,
    index_conditions,
    is_ordered_scan,
    literal,
    plan,
    without_indexes,
)

SPACE = Space("lshvec", "cosine", "<=>", 96)
ROWS, FEW = 24_000, 600
QUERIES = [literal(query) for query in SPACE.queries(40)]
Q = QUERIES[0]

#: Each falls as the distance `{d}` rises.
SIMILARITIES = [
    "1 - {d}",
    "-{d}",
    "{d} * -1",
    "1 - {d} / 2",
    "(2 - {d}) * 50 + 0.1",
    "0.3::real - {d} / 3",
    "(1 - {d})::real",
    "1::real - {d}::real * 3::real",
    "exp(-{d} / 7)",
]
#: These need a distance that is never negative.
OF_LENGTHS = ["1 / (1 + {d})", "1 - sqrt({d})", "1 - {d} ^ 2 / 2", "-ln(1 + {d})"]


@pytest.fixture(scope="module")
def shared(module_db):
    """`items` is large enough for approximate scans. `few` has duplicates, zeros and NULLs."""
    Table.indexed(module_db, SPACE, ROWS)
    module_db.execute(
        f"""RESET enable_sort;
            CREATE TABLE few AS SELECT id, v::lshvec(96) FROM items WHERE id < {FEW};
            INSERT INTO few SELECT id + {FEW}, v FROM few WHERE id % 3 = 0;
            INSERT INTO few VALUES (-1, NULL), (-2, NULL), (-3, array_fill(0, '{{96}}')),
                (-4, array_fill(0, '{{96}}'));
            CREATE INDEX ON few USING lsh (v lshvec_cosine_ops);
            CREATE INDEX ON few USING lsh (v lshvec_l2_ops);
            CREATE INDEX ON few USING lsh (v lshvec_ip_ops);
            CREATE ROLE {module_db.info.dbname}_reader;
            GRANT SELECT ON items TO {module_db.info.dbname}_reader;
            ALTER TABLE items ENABLE ROW LEVEL SECURITY;
            CREATE POLICY most ON items USING (id % 10 < 9);
            ANALYZE"""
    )
    return module_db


@pytest.fixture
def items(shared):
    with shared.transaction(force_rollback=True):
        yield shared


@pytest.fixture
def few(items):
    items.execute("SET LOCAL enable_seqscan = off; SET LOCAL lsh.recall = 1")
    return items


def as_reader(db):
    db.execute(f"SET LOCAL ROLE {db.info.dbname}_reader")


def comparable(rows):
    return [tuple("NaN" if value != value else value for value in row) for row in rows]


def assert_as_without_index(db, query):
    assert comparable(db.execute(query, prepare=False)) == comparable(without_indexes(db, query))


@pytest.mark.parametrize("how", ["owner", "row security", "generic plan", "both"])
@pytest.mark.parametrize("order", ["v <=> $1", "similarity DESC"])
def test_a_floor_reads_at_most_twice_the_buffers_of_a_bare_top_10(items, how, order):
    nearest = "SELECT 1 - (v <=> {0}) FROM items ORDER BY v <=> {0} LIMIT 10"
    similarities = {q: [s for (s,) in items.execute(nearest.format(q))] for q in QUERIES[:10]}
    bare = {q: buffers(executed(items, nearest.format(q))) for q in similarities}
    if how in ("row security", "both"):
        as_reader(items)
    if how in ("generic plan", "both"):
        items.execute("SET LOCAL plan_cache_mode = force_generic_plan")
    items.execute(
        f"""DEALLOCATE ALL; PREPARE floored (lshvec, float8, int) AS
            SELECT id, 1 - (v <=> $1) AS similarity FROM items
            WHERE 1 - (v <=> $1) > $2 ORDER BY {order} LIMIT $3"""
    )
    for q, top in similarities.items():
        for floor in top[6], top[2], top[0], 0.999:
            run = executed(items, f"EXECUTE floored({q}, {floor!r}, 10)")
            assert is_ordered_scan(run) and run["Actual Rows"] < 10
            assert buffers(run) <= 2 * bare[q]


def test_a_floor_keeps_the_recall_of_the_order(items):
    found = 0
    for q in QUERIES:
        truth = f"SELECT 1 - (v <=> {q}) FROM items ORDER BY (v <=> {q}) + 0 OFFSET 4 LIMIT 1"
        floored = f"""SELECT FROM items WHERE 1 - (v <=> {q}) >= {one(items, truth)!r}
                      ORDER BY v <=> {q} LIMIT 10"""
        found += items.execute(floored).rowcount
        assert (last_scan(items).recall, last_scan(items).exact_because) == (0.95, None)
    assert found / (5 * len(QUERIES)) >= 0.94


@pytest.mark.parametrize(
    ("where", "tail", "reason"),
    [
        ("{d} < 0.4", "ORDER BY {d} LIMIT 10", "radius_recall"),
        ("1 - {d} > 0.6", "", "radius_recall"),
        ("true", "ORDER BY 1 - {d} DESC", "no limit"),
    ],
)
def test_what_was_exact_stays_exact(items, where, tail, reason):
    items.execute("SET LOCAL enable_seqscan = off; SET LOCAL lsh.recall = 0.01")
    query = f"SELECT {{d}} FROM items WHERE {where} {tail}".format(d=f"(v <=> {Q})")
    rows = items.execute(query).fetchall()
    assert (last_scan(items).recall, last_scan(items).exact_because) == (1, reason)
    assert rows and sorted(rows) == sorted(without_indexes(items, query))


def check_spellings(db, table, distance, spellings, rounds):
    """Each floor is the value of some row, or the float next to it."""
    rng = random.Random(5)
    for spelling in spellings * rounds:
        row = one(db, f"SELECT quote_literal(v) FROM {table} WHERE id = {rng.randrange(FEW)}")
        q = rng.choice([row, rng.choice(QUERIES)])
        value = spelling.format(d=distance.format(q="$1"))
        known = value.replace("$1", q)
        values = f"SELECT ({known})::float8 FROM {table} WHERE id >= 0 ORDER BY 1 DESC LIMIT 30"
        [at] = rng.choice(without_indexes(db, values))
        for floor in at, math.nextafter(at, rng.choice([-math.inf, math.inf])):
            where = rng.choice(["{} > $2", "{} >= $2", "$2 < {}", "$2 <= {}", "{} = $2"])
            select = f"SELECT id, {value} FROM {table} WHERE {where.format(value)}"
            for tail in (
                "",
                f"ORDER BY {distance.format(q='$1')} LIMIT 99",
                "ORDER BY 2 DESC LIMIT 99",
            ):
                query = f"{select} {tail}"
                constant = query.replace("$1", q).replace("$2", f"'{floor!r}'::float8")
                db.execute(
                    f"DEALLOCATE ALL; PREPARE generic AS {query.replace('$2', '$2::float8')}"
                )
                truth = comparable(without_indexes(db, constant))
                for run in constant, f"EXECUTE generic({q}, '{floor!r}')":
                    # There is nothing to sort by a value that must equal a constant.
                    is_sorted = tail and not (where == "{} = $2" and "DESC" in tail)
                    uses = (
                        is_ordered_scan(plan(db, run)) if is_sorted else index_conditions(db, run)
                    )
                    assert uses, (spelling, where, tail)
                    rows = comparable(db.execute(run, prepare=False))
                    assert sorted(rows, key=str) == sorted(truth, key=str), (spelling, where, tail)
                    assert not tail or [row[1] for row in rows] == [row[1] for row in truth]


FORCED = "SET LOCAL plan_cache_mode = force_generic_plan; SET LOCAL enable_sort = off"


@short_and_soak("rounds", 1, 20)
@pytest.mark.parametrize(
    ("distance", "spellings"),
    [
        ("(v <=> {q})", SIMILARITIES + OF_LENGTHS),
        ("l2_distance({q}, v)", SIMILARITIES[:2] + OF_LENGTHS),
        ("(v <#> {q})", SIMILARITIES[:4]),
        ("(-inner_product(v, {q}))", ["-{d}"]),
    ],
    ids=["cosine", "l2", "ip", "inner_product"],
)
def test_every_spelling_returns_what_a_sequential_scan_does(few, distance, spellings, rounds):
    few.execute(FORCED)
    check_spellings(few, "few", distance, spellings, rounds)


@pytest.mark.parametrize("name", ["vector", "halfvec"])
def test_every_spelling_on_pgvector_s_types(server, few, name):
    if not server.has_extension("vector"):
        pytest.skip("pgvector is not installed in this PostgreSQL")
    few.execute(
        f"""CREATE EXTENSION pg_lsh_pgvector CASCADE;
            CREATE TABLE theirs AS SELECT id, v::{name}(96) FROM few;
            CREATE INDEX ON theirs USING lsh (v {name}_cosine_ops);
            CREATE INDEX ON theirs USING lsh (v {name}_ip_ops);
            ANALYZE theirs; {FORCED}"""
    )
    check_spellings(few, "theirs", "(v <=> {q})", SIMILARITIES[:4] + OF_LENGTHS[:1], 1)
    check_spellings(few, "theirs", f"(-inner_product(v, {{q}}::{name}))", ["-{d}"], 2)
    assert index_conditions(few, f"SELECT FROM theirs WHERE inner_product(v, {Q}) > 5")
    # HNSW holds neither NULLs nor zero vectors, so it must not be given this order.
    few.execute(f"CREATE INDEX ON theirs USING hnsw (v {name}_cosine_ops)")
    assert_as_without_index(few, f"SELECT 1 - (v <=> {Q}) FROM theirs ORDER BY 1 DESC LIMIT 9")


@pytest.mark.parametrize("tail", ["", f"ORDER BY v <=> {Q} LIMIT 2000"], ids=["bare", "ordered"])
def test_any_parameters_give_the_rows_of_a_sequential_scan(few, tail):
    """A factor may turn the comparison round, or put a pole among the distances."""
    rng = random.Random(7)
    numbers = ["1", "-1", "0.5", "-0.7", "3", "'Infinity'", "'-Infinity'", "'NaN'", "NULL"]
    few.execute(FORCED)
    for where in "$1 - {} * $2 > $3", "$2 / ({} + $1) >= $3", "{} * $2 + $1 <= $3":
        query = f"SELECT id FROM few WHERE {where.format(f'(v <=> {Q})')} {tail}"
        few.execute(f"DEALLOCATE ALL; PREPARE generic (float8, float8, float8) AS {query}")
        for _ in range(25):
            chosen = rng.choices(numbers, [3] * 5 + [1] * 4, k=3)
            constant = query
            for place, number in enumerate(chosen, 1):
                constant = constant.replace(f"${place}", f"({number}::float8)")
            truth = sorted(without_indexes(few, constant))
            assert sorted(few.execute(f"EXECUTE generic({', '.join(chosen)})")) == truth, constant
            assert sorted(few.execute(constant)) == truth, constant


@pytest.mark.parametrize("q", [Q, "array_fill(0, '{96}')::lshvec", "(SELECT NULL::lshvec)"])
@pytest.mark.parametrize(
    "order",
    [
        "1 - {} DESC",
        "1 - {} DESC NULLS LAST",
        "2 * {} + 1",
        "2 * {} NULLS FIRST",
        "{} NULLS FIRST",
        "(SELECT 3::float8) - {} DESC",
    ],
)
def test_nan_and_null_sort_where_a_plain_sort_puts_them(few, order, q):
    few.execute(FORCED)
    distance = f"(v <=> {q})"
    for where in "true", "id % 50 IN (-1, -3, 7)", f"1 - {distance} > 0.5":
        query = f"SELECT {distance} FROM few WHERE {where} ORDER BY {order.format(distance)}"
        for tail in "LIMIT 7", "":
            assert is_ordered_scan(plan(few, f"{query} {tail}"))
            assert_as_without_index(few, f"{query} {tail}")


@pytest.mark.parametrize(
    "order",
    [
        "(v <=> {}) + 0",
        "0 + (v <=> {})",
        "1 - (v <=> {}) + 0 DESC",
        "1 - (v <=> {})",
        "(v <=> {}) * id",
        "(v <=> {}) * (SELECT -1)",
        "((v <=> {}) - 0.7) ^ 2",
        "1 / ((v <=> {}) - 0.7) DESC",
        "1 / (1 + (v <#> {})) DESC",
    ],
)
def test_orders_that_are_not_nearest_first_stay_unindexed(few, order):
    few.execute(FORCED)
    assert not is_ordered_scan(plan(few, f"SELECT FROM few ORDER BY {order.format(Q)} LIMIT 5"))


@pytest.mark.parametrize(
    "query",
    [
        "SELECT id FROM (SELECT id, 1 - (v <=> {q}) s FROM items) i WHERE s > {t} "
        "ORDER BY s DESC LIMIT 10",
        "SELECT id FROM (SELECT id, 1 - (v <=> {q}) s FROM items ORDER BY v <=> {q}) i "
        "WHERE s > {t} LIMIT 10",
        "SELECT id FROM scored WHERE score > {t} ORDER BY score DESC LIMIT 10",
        "SELECT id FROM items WHERE alike(v, {q}) > {t} ORDER BY alike(v, {q}) DESC LIMIT 10",
        "SELECT * FROM in_sql({q}, {t}, 10)",
        "SELECT * FROM in_plpgsql({q}, {t}, 10)",
        "SELECT id FROM items WHERE 1 - (v <=> (SELECT {q}::lshvec)) > (SELECT {t}) "
        "ORDER BY v <=> (SELECT {q}::lshvec) LIMIT 10",
        "SELECT i.* FROM (SELECT {q}::lshvec q OFFSET 0) o, LATERAL "
        "(SELECT id FROM items WHERE 1 - (v <=> q) > {t} ORDER BY 1 - (v <=> q) DESC LIMIT 10) i",
    ],
    ids=["alias", "ordered", "view", "scalar", "sql", "plpgsql", "subqueries", "lateral"],
)
def test_aliases_views_and_functions(items, query):
    body = "SELECT id FROM items WHERE 1 - (v <=> q) > t ORDER BY v <=> q LIMIT n"
    items.execute(
        f"""CREATE VIEW scored AS SELECT id, 1 - (v <=> {Q}) AS score FROM items;
            CREATE FUNCTION alike(a lshvec, b lshvec) RETURNS float8 IMMUTABLE RETURN 1 - (a <=> b);
            CREATE FUNCTION in_sql(q lshvec, t float, n int) RETURNS SETOF int LANGUAGE sql
                AS $$ {body} $$;
            CREATE FUNCTION in_plpgsql(q lshvec, t float, n int) RETURNS SETOF int LANGUAGE plpgsql
                AS $$ BEGIN RETURN QUERY {body}; END $$;
            SET LOCAL plan_cache_mode = force_generic_plan; SET LOCAL lsh.recall = 0.99"""
    )
    top = without_indexes(items, "SELECT id, score FROM scored ORDER BY score DESC LIMIT 4")
    items.execute(f"SELECT FROM items ORDER BY v <=> {Q} LIMIT 500")
    rows = items.execute(query.format(q=Q, t=repr(top[3][1]))).fetchall()
    assert rows == [(id,) for id, _ in top[:3]]
    assert last_scan(items).rows_checked < 10 and last_scan(items).recall == 0.99


def test_a_floor_on_another_distance_does_not_end_the_scan(few):
    few.execute(FORCED)
    query = "SELECT v <=> $2 FROM few WHERE 1 - (v <=> $1) > 0.3 ORDER BY v <=> $2 LIMIT 500"
    few.execute(f"DEALLOCATE ALL; PREPARE generic AS {query}")
    for other in QUERIES[:4]:
        truth = without_indexes(few, query.replace("$1", Q).replace("$2", other))
        assert comparable(few.execute(f"EXECUTE generic({Q}, {other})")) == comparable(truth)


def test_partitions_give_the_order_and_take_the_floor(few):
    few.execute(
        f"""CREATE TABLE parts (LIKE few) PARTITION BY RANGE (id);
            CREATE TABLE low PARTITION OF parts FOR VALUES FROM (MINVALUE) TO (300)
                PARTITION BY HASH (id);
            CREATE TABLE low0 PARTITION OF low FOR VALUES WITH (MODULUS 2, REMAINDER 0);
            CREATE TABLE low1 PARTITION OF low FOR VALUES WITH (MODULUS 2, REMAINDER 1);
            CREATE TABLE high (v lshvec(96), id int);
            ALTER TABLE parts ATTACH PARTITION high DEFAULT;
            INSERT INTO parts TABLE few;
            CREATE INDEX ON parts USING lsh (v lshvec_cosine_ops); ANALYZE parts; {FORCED}"""
    )
    for where in "true", f"1 - (v <=> {Q}) > 0.5":
        query = f"SELECT 1 - (v <=> {Q}) FROM parts WHERE {where} ORDER BY 1 DESC LIMIT 50"
        assert is_ordered_scan(plan(few, query))
        assert_as_without_index(few, query)
    assert len(index_conditions(few, f"SELECT FROM parts WHERE 1 - (v <=> {Q}) > 0.5")) == 3


def test_the_greatest_similarity_is_exact(items):
    items.execute("SET LOCAL lsh.recall = 0.01")
    for q in QUERIES[:10]:
        assert_as_without_index(items, f"SELECT max(1 - (v <=> {q})) FROM items")
    assert last_scan(items).exact_because == "no limit"


def test_arithmetic_is_not_done_on_rows_that_a_policy_hides(items):
    """The query is a hidden row, so at that row the floor would divide by zero."""
    hidden = one(items, "SELECT quote_literal(v) FROM items WHERE id = 9")
    query = f"SELECT id FROM items WHERE 1 / (v <=> {hidden}) > 3 ORDER BY v <=> {hidden} LIMIT 10"
    with refused("22012"), items.transaction():
        items.execute(query)
    as_reader(items)
    assert is_ordered_scan(plan(items, query))
    assert all(id % 10 < 9 for (id,) in items.execute(query))


@pytest.mark.parametrize("reader", [False, True], ids=["owner", "row security"])
def test_an_unknown_radius_keeps_the_ordered_scan(items, reader):
    if reader:
        as_reader(items)
    items.execute(
        """DEALLOCATE ALL; PREPARE near (lshvec, float8, int, int) AS SELECT id FROM items
           WHERE v <=> $1 < $2 AND id % 10 < $3 AND id < $4 ORDER BY v <=> $1 LIMIT 10"""
    )
    runs = [executed(items, f"EXECUTE near({Q}, 1, 5, 20000)") for _ in range(7)]
    items.execute("SET LOCAL plan_cache_mode = force_generic_plan")
    runs.append(executed(items, f"EXECUTE near({Q}, 1, 5, 20000)"))
    assert all(map(is_ordered_scan, runs))
    assert max(map(buffers, runs[5:])) <= 1.2 * buffers(runs[4])


@pytest.mark.parametrize(
    ("index", "distance"),
    [
        ("h", "bit_count((h # {h})::bit(64))"),
        ("h", "bit_count(({h} # h)::bit(64))"),
        ("h", "bit_count(h::bit(64) # {h}::bit(64))"),
        ("(b::bitstring)", "bit_count(b # {b})"),
        ("b bit_hamming_ops", "bit_count({b} # b)"),
    ],
)
def test_a_bit_count_of_an_exclusive_or_is_a_hamming_radius(server, few, index, distance):
    if "bit_hamming_ops" in index:
        if not server.has_extension("vector"):
            pytest.skip("pgvector is not installed in this PostgreSQL")
        few.execute("CREATE EXTENSION pg_lsh_pgvector CASCADE")
    few.execute(
        f"""CREATE TABLE hashes AS SELECT id, binary_quantize(v)::bit(96) b,
                binary_quantize(subvector(v, 1, 64))::bigint h FROM few;
            CREATE INDEX ON hashes USING lsh ({index}); ANALYZE hashes; {FORCED}"""
    )
    h, b = few.execute("SELECT h, b FROM hashes WHERE id = 3").fetchone()
    distance = distance.format(h=f"'{h}'::bigint", b=f"B'{b}'")
    radius = sorted(few.execute(f"SELECT {distance} FROM hashes WHERE id >= 0"))[20][0]
    for where in (
        "{} < $1",
        "{} <= $1",
        "$1 > {}",
        "{} = $1",
        "1 - {}::float8 / 64 >= 1 - $1 / 64.0",
    ):
        query = f"SELECT id FROM hashes WHERE {where.format(distance)}"
        few.execute(f"DEALLOCATE ALL; PREPARE generic (int) AS {query}")
        for r in 0, 1, radius:
            constant = query.replace("$1", str(r))
            for run in constant, f"EXECUTE generic({r})":
                assert index_conditions(few, run)
                assert sorted(few.execute(run)) == sorted(without_indexes(few, constant))
    assert not index_conditions(few, "SELECT FROM hashes WHERE bit_count((h # 5)::bit(32)) < 3")


@pytest.mark.parametrize(
    ("formula", "numbers"),
    [("", [1]), ("cosine >", []), ("cosine c-x >", [1]), ("cosine x% >", [1, 2]), ("l2 <", [1, 2])],
)
def test_the_planner_s_function_refuses_a_wrong_formula(items, formula, numbers):
    with refused("22023"):
        items.execute("SELECT lsh_bounding_radius(%s, %s::float8[])", [formula, numbers])


def test_the_radius_is_the_last_float_that_passes(items):
    for floor in np.random.default_rng(3).uniform(-1, 1, 50).tolist():
        radius = one(items, "SELECT lsh_bounding_radius('cosine c-x >', %s)", [[1.0, floor]])
        assert 1 - radius > floor >= 1 - math.nextafter(radius, 3)
