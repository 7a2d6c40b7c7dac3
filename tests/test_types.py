"""lshvec, bitstring and lshball: input and output, casts, distances, arithmetic and order."""

import json
import random
import struct

import numpy as np
import psycopg
import pytest


@pytest.fixture
def value(module_db):
    return lambda expression, *params: module_db.execute(
        f"SELECT ({expression})::text", params or None
    ).fetchone()[0]


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("'[1, -0, 1e-45, 3.4028235e38, 0.1]'::lshvec(5)", "[1,-0,1e-45,3.4028235e+38,0.1]"),
        ("'{1,2}'::int2[]::lshvec || '{3}'::int4[]::lshvec || '{4}'::int8[]::lshvec", "[1,2,3,4]"),
        ("ARRAY[0.5, 1e-60]::lshvec(2)", "[0.5,0]"),
        ("'{0.1}'::float8[]::lshvec || '[0:1]={2,3}'::real[]::lshvec", "[0.1,2,3]"),
        ("""('{"e": [1, 2.5e0]}'::jsonb -> 'e')::lshvec(2)""", "[1,2.5]"),
        ("'[1,\n2]'::json::lshvec::real[]", "{1,2}"),
        ("'\\xDEad'::bitstring(16)", "1101111010101101"),
        ("B'101'::bitstring::varbit::bitstring::bit(3)", "101"),
        ("'\\x00ff'::bytea::bitstring::bytea", "\\x00ff"),
        ("(-2)::bigint::bitstring", "1" * 63 + "0"),
        ("'x8000000000000000'::bitstring::bigint", str(-(2**63))),
        ("'101'::bitstring::bigint", "5"),
        (f"'{'0f' * 16}'::uuid::bitstring(128)::uuid", "0f0f0f0f-0f0f-0f0f-0f0f-0f0f0f0f0f0f"),
        ("'[1,2]'::lshvec + '[3,4]' * '[2,2]'::lshvec - '[1,1]'", "[6,9]"),
        (
            "vector_dims('[1,2,3]'), vector_norm('[3,4]'), inner_product('[1,2]', '[3,4]')",
            "(3,5,11)",
        ),
        ("l2_normalize('[3e38,0]') || l2_normalize('[0,0]')", "[1,0,0,0]"),
        ("binary_quantize('[1,0,-1,1,1,1,1,0,2]')", "100111101"),
        ("subvector('[1,2,3,4]', 2, 2) || subvector('[1,2,3]', -1, 3)", "[2,3,1]"),
        ("subvector('[1,2,3]', 3, 2147483647)", "[3]"),
        ("length('x0f1'::bitstring), bit_count('x0f1'::bitstring)", "(12,5)"),
        ("'[0,0]'::lshvec <=> '[1,2]'", "NaN"),
        ("'[3e38]'::lshvec <-> '[-3e38]' > 5.9e38", "true"),
        ("'1100'::bitstring <%> '0011', '00'::bitstring <%> '00'", "(1,1)"),
        ("(-1)::bigint <~> 0, 6::bigint <~> '5', '\\x0f'::bytea <~> '\\xff'", "(64,2,4)"),
        ("'0101'::bitstring <~> B'0110'", "2"),
        ("'[3,4]'::lshvec <<->> lsh_ball('[0,0]', 5)", "true"),
        ("'[3,4]'::lshvec <<->> lsh_ball('[3,4]', -1)", "false"),
        ("'[3,4]'::lshvec <<#>> lsh_ball('{1,1}', -7)", "true"),
        ("'[0,0]'::lshvec <<=>> lsh_ball('[1,1]', 2)", "false"),
        ("'[0,0]'::lshvec <<=>> lsh_ball('[1,1]', 'Infinity')", "true"),
        ("5::bigint <<~>> lsh_ball(5, 0), (-5)::bigint <<~>> lsh_ball('-5', 0)", "(t,t)"),
        ("101::bigint <<~>> lsh_ball('101', 0), B'101' <<~>> lsh_ball('101', 0)", "(t,t)"),
        ("255::bigint <<~>> lsh_ball('x00000000000000ff', 0)", "true"),
        ("'\\xff'::bytea <<~>> lsh_ball('\\xfe', 1)", "true"),
    ],
)
def test_value(value, expression, expected):
    assert value(expression) == expected


@pytest.mark.parametrize(
    ("expression", "sqlstate", "message"),
    [
        ("'[1,2]'::lshvec(3)", "22000", "expected 3 dimensions, not 2"),
        ("ARRAY[1]::lshvec(3)", "22000", "expected 3 dimensions, not 1"),
        ("'[1]'::lshvec <-> '[1,2]'", "22000", "expected 1 dimensions, not 2"),
        ("'[1]'::lshvec + '[1,2]'", "22000", "expected 1 dimensions, not 2"),
        ("'[1]'::lshvec(0)", "22023", "from 1 to 16000"),
        ("'[1]'::lshvec(16001)", "22023", "from 1 to 16000"),
        ("'[1]'::lshvec(1, 1)", "22023", "one number"),
        ("'1'::bitstring(1048577)", "22023", "from 1 to 1048576"),
        ("'[nan]'::lshvec", "22000", "NaN"),
        ("'[1e39]'::lshvec", "22003", "out of range"),
        ("'[1 ... 2]'::lshvec", "22P02", "NumPy"),
        ("'[1,5;2,5]'::lshvec", "22P02", "decimal comma"),
        ("'{Infinity}'::real[]::lshvec", "22000", "infinity"),
        ("'{NaN}'::numeric[]::lshvec", "22000", "NaN"),
        ("'{1e39}'::float8[]::lshvec", "22003", "out of range"),
        ("'{1,NULL}'::real[]::lshvec", "22004", "null"),
        ("'{{1},{2}}'::real[]::lshvec", "22000", "nested"),
        ("'{}'::real[]::lshvec", "22000", "at least 1"),
        ("array_fill(1, '{16001}')::lshvec", "54000", "more than 16000"),
        ("array_fill(1, '{16000}')::lshvec || '[1]'", "54000", "more than 16000"),
        ("""'{"1": 2}'::jsonb::lshvec""", "22P02", "invalid vector"),
        ("'[3e38]'::lshvec + '[3e38]'", "22003", "overflow"),
        ("'[1e-37]'::lshvec * '[1e-37]'", "22003", "underflow"),
        ("subvector('[1,2]', 3, 1)", "22000", "at least 1"),
        ("subvector('[1,2]', 2, -1)", "22000", "at least 1"),
        ("lshvec_avg('{}')", "22023", "aggregate state"),
        ("lshvec_accum('{1,NULL}', '[1]')", "22023", "aggregate state"),
        ("'1234'::bitstring", "22P02", "no prefix"),
        ("'x0f'::bitstring(9)", "22000", "expected 9 bits, not 8"),
        ("B''::bitstring", "22000", "at least 1 bit"),
        ("repeat('a', 131073)::bytea::bitstring", "54000", "more than 1048576"),
        ("'101'::bitstring::bytea", "22026", "whole bytes"),
        ("'101'::bitstring::uuid", "22026", "128"),
        ("repeat('1', 65)::bitstring::bigint", "22026", "at most 64"),
        ("'\\x00'::bytea <~> '\\x0000'", "22000", "expected 8 bits, not 16"),
        ("lsh_ball('[1]', 'NaN')", "22023", "NaN"),
        ("'[1]'::lshvec <<->> lsh_ball(1, 1)", "42804", "expected a vector"),
        ("1::bigint <<~>> lsh_ball('[1]', 1)", "42804", "expected a bit string"),
        ("1::bigint <<~>> lsh_ball(B'1', 1)", "22000", "expected 64 bits, not 1"),
        ("1::bigint::bitstring <<~>> lsh_ball('1234567812345678', 1)", "42804", "decimal"),
        ("'<[1]>'::lshball", "22P02", "invalid lshball"),
    ],
)
def test_error(value, expression, sqlstate, message):
    with pytest.raises(psycopg.Error, match=message) as caught:
        value(expression)
    assert caught.value.sqlstate == sqlstate


def test_untyped_parameters_take_the_column_type(value):
    assert value("'[3,4]'::lshvec <-> %s <= %s", "[0,0]", "5") == "true"
    assert value("'[3,4]'::lshvec <<->> lsh_ball(%s, %s)", "[0,0]", "5") == "true"
    assert value("7::bigint <~> %s <= 8", "-1") == "false"
    assert value("7::bigint <<~>> lsh_ball(%s, 3)", "0") == "true"
    assert value("7::bigint <<~>> lsh_ball(%s, 2)", 0) == "false"


@pytest.mark.parametrize("dims", [1, 3, 30, 31, 100, 600, 16000])
def test_stored_vectors_and_their_distances(db, dims):
    """The sizes cover short headers, plain storage and TOAST."""
    a, b = np.random.default_rng(dims).normal(size=(2, dims)).astype(np.float32)
    db.execute(f"CREATE TABLE t (pad bool, a lshvec({dims}), b lshvec)")
    db.execute("INSERT INTO t VALUES (true, %s, %s)", [str(a.tolist()), b.tolist()])
    text, *found = db.execute(
        "SELECT a, a <-> b, a <=> b, a <#> b, a <+> b, a <|> b FROM t"
    ).fetchone()
    assert np.array_equal(np.array(json.loads(text), np.float32), a)
    a, b = a.astype(float), b.astype(float)
    cosine = 1 - a @ b / np.linalg.norm(a) / np.linalg.norm(b)
    expected = [np.linalg.norm(a - b), cosine, -a @ b, abs(a - b).sum(), abs(a - b).max()]
    assert found == pytest.approx(expected, rel=1e-11)


def test_compressed_values(db):
    db.execute("""
        CREATE TABLE t (v lshvec, b bitstring);
        ALTER TABLE t ALTER v SET STORAGE extended, ALTER b SET STORAGE extended;
        INSERT INTO t VALUES (array_fill(2, '{10000}'), repeat('10', 524288)::bitstring)""")
    row = db.execute("SELECT pg_column_size(v) < 2000, vector_norm(v), bit_count(b) FROM t")
    assert row.fetchone() == (True, 200, 524288)


def test_copy_reads_what_numpy_and_json_write(db):
    vector = np.random.default_rng(1).normal(size=40).astype(np.float32) * 1e-5
    forms = [str(vector), repr(vector), str(list(vector)), json.dumps(vector.tolist(), indent=2)]
    db.execute("CREATE TABLE t (v lshvec(40))")
    with db.cursor().copy("COPY t FROM STDIN (FORMAT csv)") as copy:
        copy.write("".join(f'" {form}\r\n"\r\n' for form in forms))
    found = [row for (row,) in db.execute("SELECT v::real[] FROM t")]
    np.testing.assert_allclose(found, [vector] * len(forms), rtol=1e-6)


def receive(db, table, message):
    with db.cursor().copy(f"COPY {table} FROM STDIN (FORMAT binary)") as copy:
        copy.set_types(["bytea"])
        copy.write_row([message])


BALL = struct.pack(">4Bd", 1, 0, 0, 0, 0.5)
MESSAGES = [
    ("lshvec", "[1,-2]", struct.pack(">HHff", 2, 0, 1, -2)),
    ("bitstring", "1000000011", struct.pack(">IBB", 10, 0x80, 0xC0)),
    ("lshball", "<[1],0.5>", BALL + struct.pack(">HHf", 1, 0, 1)),
    ("lshball", "<101,3>", struct.pack(">4BdIB", 1, 1, 0, 0, 3, 3, 0xA0)),
    ("lshball", '<"101",inf>', struct.pack(">4BdIB", 1, 2, 0, 0, np.inf, 3, 0xA0)),
    ("lshball", '<"+101",-1e-9>', struct.pack(">4BdIq", 1, 3, 0, 0, -1e-9, 64, 101)),
]


@pytest.mark.parametrize(("name", "text", "message"), MESSAGES)
def test_text_and_binary_forms_are_pinned_and_survive_fuzzing(db, name, text, message):
    db.execute(f"CREATE TABLE t (x {name})")
    receive(db, "t", message)
    assert db.execute("SELECT x::text FROM t").fetchone() == (text,)
    assert db.execute(f"SELECT {name}_send(%s)", [text]).fetchone() == (message,)

    rng = random.Random(1)

    def mutate(seed, alphabet):
        at = rng.randrange(len(seed))
        patch = bytes(rng.choices(alphabet, k=rng.choice([0, 1, 1, 1, 4])))
        return seed[:at] + patch + seed[at + rng.choice([0, 1, 1, 1, 4]) :]

    for _ in range(150):
        spelled = mutate(text.encode(), b'019.,e+-<>[]"x ').decode()
        for attempt, arguments in [
            (receive, (db, "t", mutate(message, b"\0\1\2\3\x7f\x80\xff"))),
            (db.execute, ("INSERT INTO t VALUES (%s)", [spelled])),
        ]:
            try:
                attempt(*arguments)
            except psycopg.Error as error:
                assert error.sqlstate[:2] in ("22", "54")
    same = f"SELECT count(*), bool_and({name}_send(x::text::{name}) = {name}_send(x)) FROM t"
    accepted, round_trips = db.execute(same).fetchone()
    assert accepted > 10
    assert round_trips


def test_binary_input_checks_the_declared_length(db):
    db.execute("CREATE TABLE t (v lshvec(3))")
    with pytest.raises(psycopg.DataError, match="expected 3 dimensions, not 2"):
        receive(db, "t", MESSAGES[0][2])


def test_aggregates(db):
    db.execute("""
        CREATE TABLE t AS SELECT ARRAY[i, 1e34]::lshvec v FROM generate_series(1, 20000) i;
        INSERT INTO t VALUES (NULL)""")
    query = "SELECT avg(v)::text, sum(v)::text FROM t"
    expected = ("[10000.5,1e+34]", "[2.0001e+08,2e+38]")
    assert db.execute(query).fetchone() == expected
    assert db.execute(query + " WHERE v IS NULL").fetchone() == (None, None)
    db.execute("""
        SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0;
        SET min_parallel_table_scan_size = 0""")
    assert "Partial Aggregate" in str(db.execute("EXPLAIN " + query).fetchall())
    assert db.execute(query, prepare=False).fetchone() == expected

    running = "SELECT (sum(v) OVER (ORDER BY v))::text FROM unnest(%s::lshvec[]) v"
    assert db.execute(running, [["[1]", "[2]", "[4]"]]).fetchall() == [("[1]",), ("[3]",), ("[7]",)]
    with pytest.raises(psycopg.DataError, match="expected 1 dimensions, not 2"):
        db.execute(running, [["[1]", "[2,3]"]])


@pytest.mark.parametrize(
    ("name", "ascending"),
    [
        ("lshvec", ["[-1,5]", "[0]", "[0,0]", "[0,1]", "[2]"]),
        ("bitstring", ["0", "00", "000000000", "01", "1"]),
    ],
)
def test_order_and_hash(db, name, ascending):
    db.execute(f"CREATE TABLE t AS SELECT unnest(%s::{name}[]) x", [ascending[::-1] * 2])
    assert [x for (x,) in db.execute("SELECT DISTINCT x FROM t ORDER BY x")] == ascending
    counts = ", ".join(
        f"count(*) FILTER (WHERE x {op} %(x)s)" for op in ["<", "<=", "=", "<>", ">=", ">"]
    )
    row = db.execute(f"SELECT {counts} FROM t", {"x": ascending[1]}).fetchone()
    assert row == (2, 4, 2, 8, 8, 6)
    db.execute("SET enable_seqscan = off")
    for method in ("btree", "hash"):
        db.execute(f"CREATE INDEX i ON t USING {method} (x)")
        assert db.execute("SELECT FROM t WHERE x = %s", [ascending[2]]).rowcount == 2
        db.execute("DROP INDEX i")
    valid = "SELECT bool_and(amvalidate(oid)) FROM pg_opclass WHERE opcname = %s"
    assert db.execute(valid, [f"{name}_ops"]).fetchone() == (True,)


def test_hashes_are_pinned_and_ignore_the_sign_of_zero(value):
    assert value("lshvec_hash('[0,1]')") == value("lshvec_hash('[-0,1]')") == "-1447208693"
    assert value("bitstring_hash('101')") == "617419847"
