"""With pg_lsh_pgvector, each call that pgvector alone resolves still means what it meant."""

import itertools

import psycopg
import pytest

ROUTINES = """
    WITH members AS (
        SELECT classid, objid FROM pg_depend JOIN pg_extension AS e ON e.oid = refobjid
        WHERE deptype = 'e' AND extname = 'vector'
    )
    SELECT proname || '(' || substr(repeat(', {}', pronargs), 3) || ')',
        proargtypes::regtype[]::text[]
    FROM pg_proc JOIN members ON classid = 'pg_proc'::regclass AND objid = oid
    UNION ALL
    SELECT '{} ' || oprname || ' {}', ARRAY[oprleft, oprright]::regtype[]::text[]
    FROM pg_operator JOIN members ON classid = 'pg_operator'::regclass AND objid = oid
"""

CALLS = [
    "vector_norm('[3,4]')",
    "vector_norm(' [ 3e37 , +4e37 ] ')",
    "vector_norm('[0.1,.2,3.]')",
    "vector_norm(NULL)",
    "vector_norm('[3,')",
    "vector_norm('[NaN]')",
    *(
        form.format(a, b)
        for form in (
            "hamming_distance({}, {})",
            "jaccard_distance({}, {})",
            "{} <~> {}",
            "{} <%> {}",
        )
        for a, b in [
            ("'1101'", "'1011'"),
            ("'0000'", "'0000'"),
            (f"'{'110' * 200}'", f"'{'011' * 200}'"),
            ("'xF3'", "'b11000001'"),
            ("''", "''"),
            ("'1'", "NULL"),
            ("'111'", "'00'"),
            ("'12'", "'10'"),
        ]
    ),
]


@pytest.fixture
def alone(server):
    """A database with pgvector and without pg_lsh."""
    if not server.has_extension("vector"):
        pytest.skip("pgvector is not installed in this PostgreSQL")
    name = server.create_database(pg_lsh=False)
    with server.connect(name) as connection:
        connection.execute("CREATE EXTENSION vector")
        yield connection
    server.drop_database(name)


def outcome(db, call):
    """The value and its type, or the SQLSTATE."""
    try:
        cursor = db.execute(f"SELECT {call}", prepare=False)
        return cursor.fetchone(), cursor.description[0].type_code
    except psycopg.Error as error:
        return error.sqlstate


def test_no_routine_of_pgvector_becomes_ambiguous_with_any_arguments_untyped(alone):
    calls = {
        form.format(*arguments)
        for form, types in alone.execute(ROUTINES).fetchall()
        for arguments in itertools.product(*(("NULL", f"NULL::{type}") for type in types))
    }
    before = {call: outcome(alone, call) for call in calls}
    resolved = {call: result for call, result in before.items() if isinstance(result, tuple)}
    assert len(resolved) > 200 and "NULL <~> NULL" in resolved

    alone.execute("CREATE EXTENSION pg_lsh")
    assert outcome(alone, "vector_norm(NULL)") == psycopg.errors.AmbiguousFunction.sqlstate
    alone.execute("CREATE EXTENSION pg_lsh_pgvector")
    assert {call: outcome(alone, call) for call in resolved} == resolved


def test_untyped_calls_give_the_same_values_and_errors(alone):
    before = {call: outcome(alone, call) for call in CALLS}
    alone.execute("CREATE EXTENSION pg_lsh_pgvector CASCADE")
    assert {call: outcome(alone, call) for call in CALLS} == before
    assert alone.execute("SELECT vector_norm(%s)", ["[3,4]"]).fetchone() == (5,)


def test_a_users_overload_for_text_keeps_its_calls(alone):
    alone.execute("CREATE FUNCTION hamming_distance(text, text) RETURNS int RETURN -1")
    alone.execute("CREATE EXTENSION pg_lsh_pgvector CASCADE")
    calls = "SELECT hamming_distance('0', '1'), hamming_distance('a'::varchar, 'b'::varchar)"
    assert alone.execute(calls).fetchone() == (-1, -1)


def test_pg_lshs_spellings_work_where_pgvector_is_not_in_the_search_path(alone):
    alone.execute("CREATE SCHEMA other; ALTER EXTENSION vector SET SCHEMA other")
    alone.execute("CREATE EXTENSION pg_lsh_pgvector CASCADE")
    calls = "SELECT vector_norm('{3,4}'), jaccard_distance('0xF0', ' x30 '), '\\xF0' <%> '00110000'"
    assert alone.execute(calls).fetchone() == (5, 0.5, 0.5)
