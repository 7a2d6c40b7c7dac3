"""Frequency sketches: estimates, arithmetic, parallel plans and bad input."""

import collections
import re
import time
from pathlib import Path

import pytest
from psycopg import errors

from harness import cache_directory

PARALLEL = """
    SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0;
    SET max_parallel_workers_per_gather = 2; SET parallel_leader_participation = off
"""


def value(db, query, parameters=None):
    [(result,)] = db.execute(query, parameters)
    return result


@pytest.fixture(scope="module")
def shop(module_db):
    module_db.execute("""
        SELECT setseed(0.1);
        CREATE TABLE orders AS
        SELECT id, (random() * 5000)::int AS uniform, exp(random() * ln(5000))::int AS zipf,
               nullif(id % 7, 0) AS day
        FROM generate_series(1, 100000) id;
        ANALYZE orders
    """)
    return module_db


@pytest.mark.parametrize("x", ["id", "uniform", "zipf", "day", "'w' || zipf", "(day, zipf)"])
def test_the_default_is_within_one_percent(shop, x):
    exact = f"SELECT count(*) n FROM orders WHERE {x} IS NOT NULL GROUP BY {x}"
    exact = value(shop, f"SELECT sum(n * n)::float8 FROM ({exact}) groups")
    estimate = value(shop, f"SELECT lsh_self_join_size({x}) FROM orders")
    assert estimate == pytest.approx(exact, rel=0.01)
    assert value(shop, f"SELECT lsh_f2(lsh_freq_sketch({x})) FROM orders") == estimate


@pytest.mark.parametrize("method", ["count", "gaussian"])
def test_bounds_hold_the_truth(shop, method):
    a, b = (
        f"(SELECT lsh_freq_sketch({x}, 1, 0.1, 0.01, '{method}') FROM orders)"
        for x in ("zipf", "day")
    )
    groups = "(SELECT {0} x, count(*) n FROM orders WHERE {0} IS NOT NULL GROUP BY 1)".format
    join = f"SELECT sum(a.n * b.n) FROM {groups('zipf')} a JOIN {groups('day')} b USING (x)"
    for arguments, exact in [
        (("lsh_f2", a), f"SELECT sum(n * n) FROM {groups('zipf')} a"),
        (("lsh_join_size", f"{a}, {b}"), join),
        (("lsh_frequency", f"{a}, 2"), "SELECT count(*) FROM orders WHERE zipf = 2"),
    ]:
        [(estimate, low, high)] = shop.execute("SELECT * FROM {}_bounds({})".format(*arguments))
        assert 0 < low <= value(shop, exact) <= high < 2 * estimate
        assert value(shop, "SELECT {}({})".format(*arguments)) == estimate


@pytest.mark.parametrize(
    "call",
    [
        "lsh_freq_sketch(uniform)",
        "lsh_freq_sketch((id::text, day), id - 500, 0.05, 0.01, 9)",
        "lsh_freq_sketch(zipf % 100, 1, 0.2, 0.05, 'gaussian', 9)",
    ],
)
def test_parallel_serial_and_merged_sketches_are_identical(shop, call):
    query = f"SELECT {call} FROM orders"
    parts = f"SELECT {call} s, id % 40 part FROM orders GROUP BY 2"
    with shop.transaction(force_rollback=True):
        shop.execute("SET max_parallel_workers_per_gather = 0")
        serial = value(shop, query)
        shop.execute(f"CREATE TABLE parts AS {parts}")
        assert value(shop, "SELECT sum(s) FROM parts") == serial
        shop.execute(PARALLEL)
        for parallel in (query, "SELECT sum(s) FROM parts"):
            assert "Partial Aggregate" in str(shop.execute(f"EXPLAIN {parallel}").fetchall())
            assert value(shop, parallel) == serial


@pytest.mark.parametrize("options", ["0.01, 0.01", "0.3, 0.1, 'gaussian', 4"])
def test_adding_and_then_subtracting_gives_the_empty_sketch(shop, options):
    empty = value(shop, f"SELECT lsh_freq_empty({options})")
    of = f"(SELECT lsh_freq_sketch(zipf, {{}}, {options}) FROM orders WHERE {{}})".format
    for expression in [
        f"{of(1, 'true')} - {of(1, 'id < 9')} - {of(1, 'id >= 9')}",
        f"{of(1, 'id < 999')} * 3 + {of(-3, 'id < 999')}",
        f"lsh_freq_add(lsh_freq_add(lsh_freq_empty({options}), 'a'), 'a', -1)",
    ]:
        assert value(shop, f"SELECT {expression}") == empty


def test_no_rows_and_nulls_count_for_nothing(shop):
    one = "lsh_freq_add(lsh_freq_empty(), 1)"
    for claim in [
        "lsh_self_join_size(id) = 0 FROM orders WHERE false",
        "lsh_self_join_size(day) = 0 FROM orders WHERE day IS NULL",
        "lsh_freq_sketch(id) = lsh_freq_empty() FROM orders WHERE false",
        "lsh_freq_sketch(id, NULL) = lsh_freq_empty() FROM orders",
        "lsh_freq_sketch(id, 1, 0.1, 0.1) IS NULL FROM orders WHERE false",
        f"{one} + NULL = {one} AND {one} - NULL = {one} AND NULL - {one} = {one} * -1",
        f"lsh_freq_add({one}, NULL::int) = {one} AND lsh_freq_add({one}, 1, NULL) = {one}",
        f"sum(s) = {one} FROM (VALUES (NULL), ({one}), (NULL)) v (s)",
        "lsh_frequency(lsh_freq_sketch((1, day)), (1, NULL::int)) = 0 FROM orders",
    ]:
        assert value(shop, f"SELECT {claim}"), claim


def test_groups_and_windows(shop):
    wrong = """
        SELECT count(*) FILTER (WHERE estimate <> n) FROM (
            SELECT lsh_self_join_size(id) estimate, count(*) n FROM orders GROUP BY uniform
        ) groups"""
    assert value(shop, wrong) == 0
    running = """
        SELECT lsh_self_join_size(x) OVER (ORDER BY id ROWS 2 PRECEDING)
        FROM unnest('{a,a,a,b,c}'::text[]) WITH ORDINALITY t (x, id)"""
    assert [row[0] for row in shop.execute(running)] == [1, 4, 9, 5, 3]


def test_stored_sketches_answer_for_each_row(db):
    db.execute("""
        CREATE TABLE kept AS SELECT k, lsh_freq_sketch(x, x * k) s
        FROM generate_series(1, 2) k, generate_series(1, 400) x GROUP BY k""")
    right = "lsh_frequency(s, x) = x * k"
    for order in ("k, x", "x, k"):
        rows = f"SELECT * FROM kept, generate_series(1, 400) x ORDER BY {order} OFFSET 0"
        assert value(db, f"SELECT bool_and({right}) FROM ({rows}) r")


@pytest.mark.parametrize(
    ("query", "error", "message"),
    [
        ("lsh_self_join_size(1, 0, 0.1)", errors.InvalidParameterValue, "epsilon"),
        ("lsh_self_join_size(1, 'NaN', 0.1)", errors.InvalidParameterValue, "epsilon"),
        ("lsh_self_join_size(1, 0.1, 1)", errors.InvalidParameterValue, "delta"),
        ("lsh_self_join_size(1, 0.1, NULL)", errors.NullValueNotAllowed, "null"),
        ("lsh_self_join_size(1, 0.1, 0.1, 'ams')", errors.InvalidParameterValue, "method"),
        ("lsh_self_join_size(1, 1e-6, 0.1)", errors.ProgramLimitExceeded, "counters"),
        ("lsh_freq_empty(1e-9, 0.1, 'gaussian')", errors.ProgramLimitExceeded, "counters"),
        ("lsh_self_join_size(1, 0.1, 0.1, id) FROM orders", errors.InvalidParameterValue, "change"),
        ("lsh_self_join_size('1'::json)", errors.UndefinedFunction, "type json"),
        ("lsh_self_join_size((1, point(1, 2)))", errors.UndefinedFunction, "type point"),
        ("lsh_freq_empty() + lsh_freq_empty(seed => 1)", errors.InvalidParameterValue, "seed 1"),
        ("lsh_join_size(lsh_freq_empty(), lsh_freq_empty(0.5))", errors.DataError, "epsilon 0.5"),
        ("sum(lsh_freq_empty(seed => id)) FROM orders", errors.DataError, "different param"),
        ("lsh_frequency(lsh_freq_sketch(1), '1')", errors.DataError, "number values .* text"),
        ("lsh_freq_sketch(1) - lsh_freq_sketch(true)", errors.DataError, "boolean"),
        ("lsh_freq_sketch(1, 1::int8 << 62) * 4", errors.NumericValueOutOfRange, "counter"),
        ("lsh_freq_sketch(1, 1::int8 << 62) FROM orders", errors.NumericValueOutOfRange, "counter"),
        ("'12'::freqsketch", errors.InvalidTextRepresentation, "must start"),
        (r"'\x4602000000000000'::freqsketch", errors.FeatureNotSupported, "version 2"),
        ("set_byte(lsh_freq_sketch(1)::bytea, 39, 7)::freqsketch", errors.DataError, "checksum"),
        ("lsh_sketch(1::int8, 1)::bytea::freqsketch", errors.DataError, "damaged freqsketch"),
    ],
)
def test_bad_input_is_a_clear_error(shop, query, error, message):
    with pytest.raises(error, match=message):
        shop.execute(f"SELECT {query}")


def test_text_and_binary_round_trips(db):
    db.execute("""
        CREATE TABLE a AS SELECT lsh_freq_sketch(x, x, 0.1, 0.01) f, lsh_sketch(n::int8, 3) t
        FROM unnest('{1,5000}'::int[]) n, generate_series(1, n) x GROUP BY n;
        CREATE TABLE b (LIKE a)""")
    for form in ("text", "binary"):
        with db.cursor().copy(f"COPY a TO STDOUT (FORMAT {form})") as source:
            data = b"".join(source)
        with db.cursor().copy(f"COPY b FROM STDIN (FORMAT {form})") as target:
            target.write(data)
    assert value(db, "SELECT count(*) FROM a JOIN b USING (f, t)") == 4
    for at in (-10, data.index(b"F\x01") + 36):  # A byte of each type's contents.
        damaged = bytearray(data)
        damaged[at] ^= 1
        with (
            pytest.raises(errors.InvalidBinaryRepresentation, match="checksum"),
            db.cursor().copy("COPY b FROM STDIN (FORMAT binary)") as target,
        ):
            target.write(damaged)


@pytest.mark.parametrize(
    "query",
    [
        "lsh_self_join_size(x, 0.002, 0.01, 'gaussian') FROM generate_series(1, 50000) x",
        "lsh_sketch(convert_to(repeat('a', 131072), 'utf8'), 20, 0.05)",
        "lsh_sketch(('[' || repeat('999,', 15999) || '1]')::lshvec, 1000, 0.03)",
    ],
)
def test_long_calls_can_be_cancelled(shop, query):
    start = time.monotonic()
    with pytest.raises(errors.QueryCanceled), shop.transaction():
        shop.execute("SET LOCAL statement_timeout = 100")
        shop.execute(f"SELECT {query}")
    assert time.monotonic() - start < 10


def gloss_words():
    roots = [Path("/"), cache_directory() / "downloads/wordnet-base"]
    files = next((f for root in roots if (f := [*root.glob("usr/share/wordnet/data.*")])), None)
    if not files:
        pytest.skip("Debian's wordnet-base is neither installed nor fetched by `make bench`")
    lines = (line for file in files for line in file.read_text().lower().splitlines())
    return [word for line in lines for word in re.findall("[a-z]+", line.partition(" | ")[2])]


@pytest.mark.soak
def test_failure_rate_on_the_words_of_wordnet(db):
    counts = collections.Counter(gloss_words())
    assert counts.total() > 1_000_000
    db.execute(
        "CREATE TABLE words AS SELECT * FROM unnest(%s::text[], %s::int[]) t (word, n)",
        [list(counts), list(counts.values())],
    )

    def failures(weight, epsilon):
        """Of 1,000 seeds, those off by over 1%. Ten times ε² is a tenth of the size."""
        estimate = f"SELECT lsh_f2(lsh_freq_sketch(word, {weight}, {epsilon}, 0.01, s)) FROM words"
        exact = f"SELECT sum(({weight}) ^ 2) FROM words"
        wrong = f"abs(({estimate}) / ({exact}) - 1) > 0.01"
        return value(db, f"SELECT count(*) FROM generate_series(1, 1000) s WHERE {wrong}")

    assert failures("n", 0.01) <= 10
    # A few words such as "the" make up most of F₂, and they seldom collide even in a small sketch.
    # Without them the check can tell the sizes apart.
    content_words = "n * (n < 200)::int"
    assert failures(content_words, 0.01) <= 10 < failures(content_words, 0.01 * 10**0.5)
