"""Hashes as people have them: hex, unsigned numbers, short integers and bit(n). Bit logic."""

import random

import psycopg
import pytest
from index_support import one, refused
from planner_support import index_conditions, is_ordered_scan, plan, without_indexes

HASH = 0x8F373714ACFCF4D0


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("'8f373714acfcf4d0'::bitstring(64)::numeric", str(HASH)),
        ("'0000001010101000'::bitstring::bigint", "680"),
        ("bitstring_from_hex('0000001010101000')::bigint", "68988964864"),
        ("bitstring_from_hex(' 0x1234 '), bitstring_from_hex('b1')", "(0001001000110100,10110001)"),
        (f"{HASH}::bitstring::bigint", str(HASH - 2**64)),
        (
            f"{2**64 - 1}.00::bitstring::bigint, (-{2**63})::numeric::bitstring::numeric",
            f"(-1,{2**63})",
        ),
        (f"({HASH - 2**64})::bigint <<~>> lsh_ball('8f373714acfcf4d0', 0)", "true"),
        ("(-2147483647 - 1) <~> 0, (-1)::int2 <~> 0::int2, (-1)::int2 <~> 0", "(1,16,32)"),
        ("(-1)::bigint <~> 0, -1 <~> 0::bigint, (-1)::int2 <~> 0::bigint", "(64,64,64)"),
        ("-1 <<~>> lsh_ball(0, 32), -1 <<~>> lsh_ball(4294967295, 0)", "(t,t)"),
        ("101 <<~>> lsh_ball('101', 0), -2 <<~>> lsh_ball('fffffffe', 0)", "(t,t)"),
        ("(-1)::int2 <<~>> lsh_ball(0, 16), (-1)::bigint <<~>> lsh_ball(0, 63)", "(t,f)"),
        ("'1111111000'::bitstring <%> '1111111111' = 0.3", "true"),
        ("'(3,)'::lshvec <<->> lsh_ball('c(3)', 0)", "true"),
        ("'(1, 2,)'::lshvec || 'c(3L, 4)' || '[np.int64(5), 6,]'", "[1,2,3,4,5,6]"),
        # These keep the meanings that they have without the operators on bitstring.
        ("'hash: ' || '10'::bitstring, pg_typeof('10'::bitstring || '1')", '("hash: 10",text)'),
        ("pg_typeof(B'1' || B'0'), pg_typeof(B'1' || '0')", '("bit varying","bit varying")'),
        ("pg_typeof(B'1'::varbit & B'1'), pg_typeof(B'1' << 1::int2)", "(bit,bit)"),
        ("substring('abc', 2, 1), substring(B'011'::varbit, 2), get_bit(B'01', 1)", "(b,11,1)"),
        ("length(bitstring_from(5)), pg_typeof('10'::bitstring || B'1')", "(64,bitstring)"),
    ],
)
def test_value(module_db, expression, expected):
    assert one(module_db, f"SELECT ({expression})::text") == expected


@pytest.mark.parametrize(
    ("expression", "sqlstate", "message"),
    [
        ("'1234567812345678'::bitstring", "22P02", r"bitstring_from_hex\(\)"),
        ("'0b1101'::bitstring", "22P02", "binary digits after a prefix"),
        ("bitstring_from_hex('12g4')", "22P02", "hex digit"),
        ("bitstring_from_hex('')", "22000", "at least 1 bit"),
        ("bitstring_from_hex(repeat('a', 262145))", "54000", "more than 1048576"),
        (f"{2**64}::bitstring", "22003", "not a whole number of 64 bits"),
        (f"(-{2**63 + 1})::bitstring", "22003", "not a whole number"),
        ("1.5::bitstring", "22003", "not a whole number"),
        ("'NaN'::numeric::bitstring", "22003", "not a whole number"),
        ("repeat('1', 65)::bitstring::numeric", "22026", "at most 64"),
        ("1 <<~>> lsh_ball(4294967296, 1)", "22000", "expected 32 bits, not 64"),
        ("'101'::bitstring & '10'", "22000", "expected 3 bits, not 2"),
        ("get_bit('101'::bitstring, 3)", "2202E", "0 to 2"),
        ("set_bit('101'::bitstring, -1, 1)", "2202E", "0 to 2"),
        ("set_bit('101'::bitstring, 0, 2)", "22023", "0 or 1"),
        ("substring('101'::bitstring, 1, -1)", "22011", "negative"),
        ("substring('101'::bitstring, 4)", "22000", "at least 1 bit"),
        ("repeat('1', 1048576)::bitstring || B'1'", "54000", "more than 1048576"),
    ],
)
def test_error(module_db, expression, sqlstate, message):
    with refused(sqlstate, message):
        module_db.execute(f"SELECT {expression}")


def test_bit_logic_gives_the_bytes_that_bit_gives(db):
    rng = random.Random(1)
    db.execute("CREATE TABLE t (a varbit, b varbit, n int, at int)")
    with db.cursor().copy("COPY t FROM STDIN") as copy:
        for size in [*range(1, 140), 1000]:
            for n in (0, 8, size, -size, 2**31 - 1, -(2**31), rng.randint(-size, size)):
                strings = [f"{rng.getrandbits(size):0{size}b}" for _ in "ab"]
                copy.write_row([*strings, n, rng.randrange(size)])
    for form in [
        "{a} & {b}",
        "{a} | {b}",
        "{a} # {b}",
        "~ {a}",
        "{a} << n",
        "{a} >> n",
        "{a} || substring({b}, at + 1)",
        "set_bit({a}, at, 1 - get_bit({b}, at))",
        "substring({a}, at + 1, greatest(n, 1))",
        "substring({a}, -2, at + 4)",
    ]:
        ours, theirs = form.format(a="a::bitstring", b="b::bitstring"), form.format(a="a", b="b")
        same = f"SELECT bool_and(bitstring_send({ours}) = varbit_send({theirs})) FROM t"
        assert one(db, same), form
    db.execute("INSERT INTO t VALUES (NULL)")
    for name in ("bit_and", "bit_or", "bit_xor"):
        query = f"SELECT {name}(a{{}})::text FROM t GROUP BY length(a) ORDER BY length(a)"
        ours, theirs = (db.execute(query.format(cast)).fetchall() for cast in ("::bitstring", ""))
        assert ours == theirs


def test_fuzzed_hex_and_numbers_are_refused_or_read_as_python_reads_them(module_db):
    rng, read = random.Random(2), 0
    for _ in range(600):
        digits = "".join(rng.choices("0123456789aBf-. ", [4] * 10 + [1] * 6, k=rng.randint(1, 21)))
        for call, base in [("bitstring_from_hex(%s)", 16), ("%s::numeric::bitstring", 10)]:
            try:
                bits = one(module_db, f"SELECT {call}::text", [digits])
            except psycopg.DataError:
                continue
            whole = digits.strip() if base == 16 else digits.strip().partition(".")[0]
            number = int(whole, base) if whole.strip("-") else 0
            assert int(bits, 2) == number % 2 ** len(bits), digits
            assert len(bits) == (4 * len(whole) if base == 16 else 64)
            read += 1
    assert read > 300


def assert_served(db, distance, threshold, radius):
    """A comparison, a threshold and an order each use the index, and find what a scan does."""
    db.execute("SET enable_seqscan = off; SET lsh.recall = 1; SET lsh.radius_recall = 1")
    for condition in [f"{distance} <= {radius}", *([threshold] if threshold else [])]:
        query = f"SELECT id FROM t WHERE {condition}"
        assert index_conditions(db, query), query
        expected = sorted(without_indexes(db, query))
        assert sorted(db.execute(query)) == expected
        assert len(expected) > 1
    query = f"SELECT {distance} FROM t ORDER BY 1 LIMIT 20"
    assert is_ordered_scan(plan(db, query)), query
    assert db.execute(query).fetchall() == without_indexes(db, query)


def test_integer_hashes_are_indexed_and_joined_over_32_bits(db):
    db.execute("""
        CREATE TABLE t AS SELECT id, id % 3 shop, hashint4(id / 2) # (id % 2 << 31) h
        FROM generate_series(0, 3999) id; ANALYZE t""")
    q = one(db, "SELECT h FROM t WHERE id = 6")
    for columns in ("shop, h int4_hamming_ops, id", "h int4_hamming_ops"):
        db.execute(f"DROP INDEX IF EXISTS i; CREATE INDEX i ON t USING lsh ({columns})")
        assert_served(db, f"h <~> ({q})", f"h <<~>> lsh_ball({q % 2**32}, 6)", 6)
        db.execute("INSERT INTO t SELECT -1, 0, 5; SELECT lsh_index_check('i', true)")
    for centre in (q, f"'{q % 2**32}'", f"'x{q % 2**32:08x}'"):
        assert one(db, f"SELECT id FROM t WHERE ctid = lsh_near('i', {centre}, 0, 1)") == 6
    assert one(db, "SELECT recall FROM lsh_measure_recall('i', 5, 10)") == 1
    twins = "SELECT count(*) FROM lsh_pairs('SELECT id, h FROM t', 1, 'hamming') WHERE b = a + 1"
    assert one(db, twins) == 2000
    valid = """SELECT bool_and(amvalidate(c.oid)) FROM pg_opclass c
               JOIN pg_am a ON a.oid = opcmethod WHERE amname = 'lsh'"""
    assert one(db, valid)


@pytest.mark.parametrize("column", ["b", "(b::bitstring)", "(b::bitstring(64))"])
@pytest.mark.parametrize(
    ("metric", "operator", "r"), [("hamming", "<~>", 20), ("jaccard", "<%>", 0.5)]
)
def test_bit_is_indexed_before_and_after_pgvector_arrives(server, db, column, metric, operator, r):
    named = f"{'varbit' if column == 'b' else 'bitstring'}_jaccard_ops" * (metric == "jaccard")
    db.execute(f"""
        CREATE TABLE t AS SELECT id, hashint8extended(id, 0)::bit(64) b
        FROM generate_series(1, 3000) id;
        CREATE INDEX ON t USING lsh ({column} {named}); ANALYZE t""")
    q = f"x'{HASH:x}'"
    threshold = f"b <{operator}> lsh_ball({q}, {r})"
    assert_served(db, f"b {operator} {q}", threshold, r)
    if not server.has_extension("vector"):
        return
    db.execute("CREATE EXTENSION vector")
    assert_served(db, f"b {operator} {q}", threshold, r)
    db.execute("CREATE EXTENSION pg_lsh_pgvector")
    assert_served(db, f"{q} {operator} b", threshold * (metric == "hamming"), r)
    # Each radius is a row's own distance, as pgvector rounds it.
    for (own,) in db.execute(f"SELECT DISTINCT b {operator} {q} FROM t ORDER BY 1 LIMIT 12"):
        query = f"SELECT count(*) FROM t WHERE b {operator} {q} <= {own!r}"
        assert db.execute(query).fetchall() == without_indexes(db, query)


def test_a_pair_at_exactly_the_similarity_is_found(db):
    """Row n has the first n of 100 bits, so its similarity to row 100 is n / 100."""
    db.execute("""
        CREATE TABLE t AS SELECT id, rpad(repeat('1', id), 100, '0')::bitstring b
        FROM generate_series(1, 100) id;
        CREATE INDEX ON t USING lsh (b bitstring_jaccard_ops);
        SET enable_seqscan = off; SET lsh.radius_recall = 1""")
    for n in range(1, 100):
        r = f"0.{100 - n:02}"
        pairs = f"SELECT min(a) FROM lsh_pairs('TABLE t', {r}, 'tanimoto', 1) WHERE b = 100"
        within = f"SELECT min(id) FROM t WHERE b <%> repeat('1', 100)::bitstring <= {r}"
        assert (one(db, pairs), one(db, within)) == (n, n)


@pytest.mark.parametrize("memory", ["256MB", "1MB"])
def test_clusters_of_two_much_repeated_values_just_beyond_the_radius(db, memory):
    """The sketches cannot tell the two apart, and checking each pair would take 10¹⁰ distances."""
    copies = 200_000 if memory == "256MB" else 60_000
    db.execute(f"SET lsh.join_memory = '{memory}'; SET statement_timeout = '30s'")
    rows = f"SELECT i, ARRAY[1, i % 2 * 1.00001]::lshvec FROM generate_series(1, {copies}) i"
    sizes = "SELECT cluster, count(*) FROM lsh_clusters(%s, 1, 'l2') GROUP BY 1 ORDER BY 1"
    assert db.execute(sizes, [rows]).fetchall() == [(1, copies // 2), (2, copies // 2)]


def test_clusters_of_two_much_repeated_sets_just_beyond_the_radius(db):
    db.execute("SET statement_timeout = '30s'")
    rows = "SELECT i, ARRAY[1, 2, 3, 4, 5, 6, 7, 8, 9, 10 + i % 2] FROM generate_series(1, 80000) i"
    sizes = "SELECT cluster, count(*) FROM lsh_clusters(%s, 0.18, 'jaccard') GROUP BY 1 ORDER BY 1"
    assert db.execute(sizes, [rows]).fetchall() == [(1, 40_000), (2, 40_000)]
