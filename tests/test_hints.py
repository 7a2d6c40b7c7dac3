"""Errors say what to do next."""

import psycopg
import pytest


def error_of(db, statement):
    with pytest.raises(psycopg.Error) as caught:
        db.execute(statement)
    return caught.value.diag


@pytest.mark.parametrize("option", ["m", "ef_construction", "lists"])
def test_pgvectors_options_lead_to_recall(module_db, option):
    module_db.execute(f"CREATE TABLE {option} (v lshvec(3))")
    create = f"CREATE INDEX {option}_v ON {option} USING lsh (v)"
    refused = error_of(module_db, f"{create} WITH (seed = 1, {option} = 16)")
    module_db.execute(create)
    for error in refused, error_of(module_db, f"ALTER INDEX {option}_v SET ({option} = 16)"):
        assert error.sqlstate == "22023"
        assert error.message_primary == f'unrecognized parameter "{option}"'
        assert "WITH (recall = " in error.message_hint
    module_db.execute(f"ALTER INDEX {option}_v RESET ({option})")
    assert error_of(module_db, f"ALTER INDEX {option}_v SET (other = 1)").message_hint is None


@pytest.mark.parametrize(
    ("call", "sqlstate", "hint"),
    [
        ("'[1,'::lshvec", "22P02", "[1,2.5,3]"),
        ("'012'::bitstring", "22P02", "xF0"),
        ("'words'::freqsketch", "22P02", "as PostgreSQL printed it"),
        ("'\\x00'::bytea::lshsketch", "22P03", "as PostgreSQL returned them"),
        ("'[1]'::lshvec <-> '[1,2]'", "22000", "one size"),
        ("'1'::bitstring <~> '11'", "22000", "one size"),
        ("'[NaN]'::lshvec", "22000", "finite"),
        ("'[]'::lshvec", "22000", "NULL"),
        ("lsh_sketch('[0.5]'::lshvec, 2)", "22000", "Correct the value"),
        ("'[1e39]'::lshvec", "22003", "Scale"),
        ("array_fill(1, '{16001}')::lshvec", "54000", "Reduce the dimensions"),
        ("lsh_freq_empty(1e-6)", "54000", "less accuracy"),
        ("lsh_project('[1]', 0)", "22023", "Change that argument"),
        ("lsh_freq_empty(0.5) + lsh_freq_empty(0.4)", "22023", "same arguments"),
    ],
)
def test_errors_of_the_core_have_hints(module_db, call, sqlstate, hint):
    error = error_of(module_db, f"SELECT {call}")
    assert error.sqlstate == sqlstate
    assert hint in error.message_hint


def test_a_bad_binary_value_has_a_hint(module_db):
    result = module_db.pgconn.exec_params(b"SELECT $1::lshvec", [b"\0\2\0\0"], param_formats=[1])
    assert b"send text" in result.error_field(psycopg.pq.DiagnosticField.MESSAGE_HINT)
