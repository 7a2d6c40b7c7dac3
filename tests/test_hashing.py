"""lsh_hash, lsh_simhash and lsh_params."""

import math

import numpy as np
import psycopg
import pytest
from psycopg import errors
from psycopg.rows import namedtuple_row

TABLES = 20_000


def value(db, query, *arguments):
    return db.execute(query, arguments or None).fetchone()[0]


def params(db, arguments):
    cursor = db.cursor(row_factory=namedtuple_row)
    return cursor.execute(f"SELECT * FROM lsh_params({arguments})").fetchone()


@pytest.mark.parametrize(
    ("family", "a", "b", "distance", "options", "dims"),
    [
        ("bit_sampling", "0::bigint", "(-256)::bigint << 48", 8, "", 64),
        ("bit_sampling", "'x00ff'::bitstring", "'x01f0'::bitstring", 5, "", 16),
        ("bit_sampling", "'[1,2]'::lshvec", "'[3,1]'::lshvec", 3, ", metric => 'l1'", 2),
        ("pstable", "'[1,2]'::lshvec", "'[4,6]'::lshvec", 5, "", 2),
        ("pstable", "'[1,2]'::lshvec", "'[4,6]'::lshvec", 7, ", metric => 'l1'", 2),
        ("hyperplane", "'[1,0]'::lshvec", "'[3,4]'::lshvec", 0.4, "", 2),
        ("cross_polytope", "'[1,0]'::lshvec", "'[3,4]'::lshvec", 0.4, "", 2),
        ("grid", "'[1,2]'::lshvec", "'[3,0]'::lshvec", 2, "", 2),
        ("minhash", r"'\xf0'::bytea", r"'\x78'::bytea", 0.4, "", 8),
    ],
)
def test_keys_collide_at_the_rate_that_lsh_params_gives(
    module_db, family, a, b, distance, options, dims
):
    options += ", width => 6"
    keys = [
        np.array(value(module_db, f"SELECT lsh_hash({x}, '{family}', 1, {TABLES}{options})"))
        for x in (a, b)
    ]
    p1 = params(module_db, f"'{family}', 10, {distance}, 1.2, dims => {dims}{options}").p1
    assert abs(np.mean(keys[0] == keys[1]) - p1) < 4 * math.sqrt(p1 * (1 - p1) / TABLES)


def test_the_same_bits_hash_alike_in_every_type_and_tables_never_share_a_key(module_db):
    values = ["(-2)::bigint", r"'\xfffffffffffffffe'::bytea", "'xfffffffffffffffe'::bitstring"]
    for family in ["bit_sampling", "minhash"]:
        keys = [value(module_db, f"SELECT lsh_hash({x}, '{family}', 2, 50)") for x in values]
        assert keys[0] == keys[1] == keys[2]
        assert len(set(keys[0])) == 50


def test_seeded_values_are_pinned(module_db):
    assert module_db.execute(
        """SELECT lsh_hash('[1,-2,0.5]'::lshvec, 'pstable', 3, 2),
                  lsh_hash(12345::bigint, 'bit_sampling', 20, 1, seed => 7),
                  lsh_simhash('[1,-2,0.5]', 12, seed => 7)::text"""
    ).fetchone() == (
        [-1410846387775075493, 6883799086965799363],
        [-6435623811821769332],
        "110000011101",
    )


def test_many_recipes_in_one_query_each_give_their_own_keys(module_db):
    query = """SELECT array_agg(lsh_hash('[1,2,3]'::lshvec, 'hyperplane', 60, 1, seed => i % 40)
                                ORDER BY i) FROM generate_series(0, 79) i"""
    keys = [key for (key,) in value(module_db, query)]
    assert keys[:40] == keys[40:]
    assert len(set(keys)) == 40


def test_simhash_distance_tracks_the_angle(module_db):
    query = "SELECT lsh_simhash('[2,0]', %s) <~> lsh_simhash('[1,1]', %s)"
    assert value(module_db, query, TABLES, TABLES) / TABLES == pytest.approx(0.25, abs=0.012)


def test_params_follow_the_textbook(module_db):
    got = params(module_db, "'bit_sampling', 1e6, 8, 2, dims => 64")
    assert (got.p1, got.p2, got.width) == (0.875, 0.75, None)
    assert got.rho == pytest.approx(math.log(0.875) / math.log(0.75))
    assert got.hashes == math.ceil(math.log(1e6) / math.log(4 / 3))
    miss = 1 - 0.875**got.hashes
    assert miss**got.tables <= 0.05 < miss ** (got.tables - 1)
    assert got.recall == pytest.approx(1 - miss**got.tables)
    assert got.work == pytest.approx(got.tables * (got.hashes + 1e6 * 0.75**got.hashes))
    assert params(module_db, "'pstable', 1e6, 0.5, 2").width == 2
    rho = {
        f: params(module_db, f"'{f}', 1e6, 0.1, 4").rho for f in ["hyperplane", "cross_polytope"]
    }
    assert 1 / 4 < rho["cross_polytope"] < rho["hyperplane"] < 1 / 2
    never_far = params(module_db, "'grid', 1e6, 1, 4, dims => 3")
    assert (never_far.p2, never_far.rho, never_far.hashes) == (0, 0, 1)


V = "'[1,2]'::lshvec"
WIDE = "('[' || repeat('1,', 15999) || '1]')::lshvec"
INVALID = errors.InvalidParameterValue


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (f"lsh_hash({V}, 'nope', 1, 1)", INVALID, "unknown family"),
        (f"lsh_hash({V}, 'voronoi', 1, 1)", INVALID, "voronoi has no hashes"),
        (f"lsh_hash({V}, 'minhash', 1, 1)", INVALID, "cannot hash vectors"),
        ("lsh_hash(1::bigint, 'grid', 1, 1)", INVALID, "cannot hash bit strings"),
        (f"lsh_hash({V}, 'grid', 1, 1, metric => 'l2')", INVALID, "does not fit metric l2"),
        (f"lsh_hash({V}, 'grid', 0, 1)", INVALID, "at least 1"),
        (f"lsh_hash({V}, 'grid', 1, -1)", INVALID, "at least 1"),
        (f"lsh_hash({V}, 'grid', 1, 1, width => 'NaN')", INVALID, "width must be"),
        (f"lsh_hash({V}, 'bit_sampling', 1, 1, low => 'inf')", INVALID, "low must be"),
        (f"lsh_hash({V}, 'grid', 2147483647, 2147483647)", errors.ProgramLimitExceeded, "at most"),
        (f"lsh_hash({WIDE}, 'grid', 100, 100)", errors.ProgramLimitExceeded, "16000 dimensions"),
        (f"lsh_simhash({WIDE}, 2000)", errors.ProgramLimitExceeded, "at most 1024"),
        (f"lsh_simhash({V}, 0)", INVALID, "bits must be"),
        ("lsh_params('voronoi', 10, 1, 2)", INVALID, "voronoi has no hashes"),
        ("lsh_params('bit_sampling', 10, 1, 2)", INVALID, "needs dims"),
        ("lsh_params('pstable', 0, 1, 2)", INVALID, "n must be"),
        ("lsh_params('pstable', 10, 'NaN', 2)", INVALID, "r must be"),
        ("lsh_params('pstable', 10, 1, 1)", INVALID, "c must be"),
        ("lsh_params('pstable', 10, 1, 2, delta => 1)", INVALID, "delta must be"),
        ("lsh_params('minhash', 10, 1, 2)", INVALID, "never collide"),
        ("lsh_params('grid', 10, 1, 2, dims => 900)", errors.NumericValueOutOfRange, "tables"),
    ],
)
def test_bad_input_is_refused(module_db, call, error, message):
    with pytest.raises(error, match=message):
        module_db.execute(f"SELECT {call}")


def test_an_error_quotes_only_the_start_of_a_long_name(db):
    with pytest.raises(psycopg.errors.InvalidParameterValue) as caught:
        db.execute("SELECT lsh_params(repeat('x', 1000000), 1000, 1, 2)")
    assert f'"{"x" * 64}": use one of' in caught.value.diag.message_primary


def test_text_that_is_not_utf8_is_refused_as_any_bad_text_is(server, db):
    db.execute("CREATE DATABASE latin_names TEMPLATE template0 ENCODING 'LATIN1' LOCALE 'C'")
    with server.connect("latin_names") as latin:
        latin.execute("CREATE EXTENSION pg_lsh")
        latin.execute("CREATE TABLE items (v lshvec(1), h bigint)")
        latin.execute("CREATE INDEX by_v ON items USING lsh (v)")
        latin.execute("CREATE INDEX by_h ON items USING lsh (h)")
        for call, error in [
            ("lsh_hash(1::bigint, 'é', 1, 1)", errors.InvalidParameterValue),
            ("lsh_hash(1::bigint, 'minhash', 1, 1, metric => 'é')", errors.InvalidParameterValue),
            ("lsh_params('é', 100, 1, 2)", errors.InvalidParameterValue),
            ("lsh_params('pstable', 100, 1, 2, metric => 'é')", errors.InvalidParameterValue),
            ("lsh_near('by_v', 'é', 1, 1)", errors.InvalidTextRepresentation),
            ("lsh_nearest('by_h', 'é', 1)", errors.InvalidTextRepresentation),
        ]:
            with pytest.raises(error):
                latin.execute(f"SELECT {call}")
    server.drop_database("latin_names")
