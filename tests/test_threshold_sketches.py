"""Threshold sketches and the answer table. The core crate measures their error rates."""

import numpy as np
import pytest
from psycopg import errors


def flipped(bits, count, rng):
    bits = bits.copy()
    bits[rng.choice(len(bits), count, replace=False)] ^= 1
    return bits


def packed(bits):
    return np.packbits(bits).tobytes()


def test_size_does_not_depend_on_dimensions(module_db):
    rng = np.random.default_rng(1)
    sizes, schemes = set(), set()
    for dims in (1000, 10_000, 100_000, 1_000_000):
        centre = rng.integers(2, size=dims, dtype=np.uint8)
        points = [packed(flipped(centre, count, rng)) for count in (0, 100, 201)]
        [(near, far, size, bits, scheme)] = module_db.execute(
            """SELECT lsh_sketch_near(a, b), lsh_sketch_near(a, c), length(a::bytea),
                      length(a::bitstring::text), (lsh_sketch_info(a)).scheme
               FROM lsh_sketch(%s, 100) a, lsh_sketch(%s, 100) b, lsh_sketch(%s, 100) c""",
            points,
        )
        assert (near, far) == (True, False)
        sizes.add((size, bits))
        schemes.add(scheme)
    assert len(sizes) == 1
    assert schemes == {"sampling", "parity"}


def test_l1_errors_are_within_delta(module_db):
    [(misses, false_matches)] = module_db.execute("""
        SELECT count(*) FILTER (WHERE NOT lsh_sketch_near(a, b)),
               count(*) FILTER (WHERE lsh_sketch_near(a, c))
        FROM generate_series(1, 400) seed,
             lsh_sketch('[-20,0,70000]'::lshvec, 100, 0.5, 0.05, seed) a,
             lsh_sketch('[30,0,70050]'::lshvec, 100, 0.5, 0.05, seed) b,
             lsh_sketch('[-20,-100,69949]'::lshvec, 100, 0.5, 0.05, seed) c""")
    assert 0 < misses <= 20 and 0 < false_matches <= 20


def test_every_type_of_bits_has_the_same_sketch(module_db):
    spellings = ["258::int8", "258::bit(64)", r"'\x0000000000000102'::bytea"]
    spellings.append("'x0000000000000102'::bitstring")
    sketches = {module_db.execute(f"SELECT lsh_sketch({x}, 2)").fetchone() for x in spellings}
    assert len(sketches) == 1


def test_the_answer_table_finds_planted_neighbours_as_often_as_it_says(db):
    rng = np.random.default_rng(2)
    rows = rng.integers(2, size=(4, 256), dtype=np.uint8)
    db.execute("CREATE TABLE items (id int, x bytea); INSERT INTO items VALUES (9, NULL)")
    db.cursor().executemany("INSERT INTO items VALUES (%s, %s)", enumerate(map(packed, rows)))
    db.execute("""
        CREATE TABLE answers AS
        SELECT * FROM lsh_answer_table('SELECT id, x FROM items', 8, 16, epsilon => 12, seed => 3);
        ALTER TABLE answers ADD PRIMARY KEY (sketch)""")
    [(miss, false_match)] = db.execute("SELECT DISTINCT miss, false_match FROM answers")
    promised = db.execute("SELECT * FROM lsh_answer_error(%s, 8, 16, 12)", [packed(rows[0])])
    assert promised.fetchone() == (miss, false_match)
    assert miss + 3 * false_match < 0.15

    queries = [packed(flipped(rows[number % 4], 8, rng)) for number in range(400)]
    [(right,)] = db.execute(
        """SELECT count(*) FROM unnest(%s) WITH ORDINALITY q (x, number)
           JOIN answers ON sketch = lsh_answer_key(x, 8, 16, 12, 3) AND id = (number - 1) %% 4""",
        [queries],
    )
    assert right / 400 >= 1 - miss - 3 * false_match


def test_the_widest_answer_table(module_db):
    table = "lsh_answer_table('SELECT 5, ''[1,2]''::lshvec', 0, 24)"
    key = "lsh_answer_key('[1,2]'::lshvec, 0, 24)"
    assert module_db.execute(f"SELECT sketch = {key}, id FROM {table}").fetchall() == [(True, 5)]
    empty = "SELECT * FROM lsh_answer_table('SELECT 1, 1::int8 WHERE false', 1, 8)"
    assert module_db.execute(empty).fetchall() == []


def test_the_answer_table_has_only_the_callers_rights(db):
    db.execute("CREATE TABLE secret AS SELECT 1 id, 2::int8 x")
    with pytest.raises(errors.InsufficientPrivilege), db.transaction():
        db.execute("SET LOCAL ROLE pg_monitor")
        db.execute("SELECT lsh_answer_table('SELECT * FROM secret', 1, 8)")
    with pytest.raises(errors.InvalidParameterValue):
        db.execute("SELECT lsh_answer_table('DELETE FROM secret RETURNING *', 1, 8)")


NEAR = "lsh_sketch_near(lsh_sketch(1::int8, 2), {})".format
MIXED = "$$VALUES (1, '[1]'::lshvec), (2, '[1,2]')$$"


@pytest.mark.parametrize(
    ("query", "error", "message"),
    [
        ("lsh_sketch(1::int8, -1)", errors.InvalidParameterValue, "r must"),
        ("lsh_sketch(1::int8, 'NaN')", errors.InvalidParameterValue, "r must"),
        ("lsh_sketch(1::int8, 1, 0)", errors.InvalidParameterValue, "epsilon"),
        ("lsh_sketch(1::int8, 1, 1, 0)", errors.InvalidParameterValue, "delta"),
        ("lsh_sketch(1::int8, 1e6, 1e-5)", errors.ProgramLimitExceeded, "bits"),
        ("lsh_sketch('[0.5]'::lshvec, 1)", errors.DataException, "whole numbers"),
        ("lsh_sketch(1.5, 1)", errors.DatatypeMismatch, "numeric"),
        (NEAR("lsh_sketch(1::int8, 3)"), errors.InvalidParameterValue, "near 2.*near 3"),
        (NEAR("lsh_sketch(1::int8, 2, seed => 1)"), errors.InvalidParameterValue, "seed 1"),
        (NEAR("lsh_sketch(B'1', 2)"), errors.InvalidParameterValue, "64 input bits"),
        (r"'\x54z1'::lshsketch", errors.InvalidTextRepresentation, "hex"),
        (r"'\x5401'::lshsketch", errors.InvalidBinaryRepresentation, "too short"),
        ("lsh_answer_table('', 1, 25)", errors.ProgramLimitExceeded, "24 bits"),
        ("lsh_answer_key(1::int8, 1, 0)", errors.InvalidParameterValue, "24 bits"),
        ("lsh_answer_table('SELECT 1.5, 1::int8', 1, 8)", errors.DatatypeMismatch, "integer"),
        (f"lsh_answer_table({MIXED}, 1, 8)", errors.DataException, "expected 1 dim"),
    ],
)
def test_bad_input_is_a_clear_error(module_db, query, error, message):
    with pytest.raises(error, match=message):
        module_db.execute(f"SELECT {query}")


def test_golden_defaults(module_db):
    query = "SELECT md5(lsh_sketch(12345::int8, 2)::bytea), lsh_answer_key(12345::int8, 2, 20)"
    assert module_db.execute(query).fetchone() == ("0625c9aff0929f6319a916f7354d1721", 661997)
