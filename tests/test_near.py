"""lsh_near and lsh_nearest: their edges. test_family_recall.py measures their chances."""

import numpy as np
import pytest
from families import (
    KEYED,
    OPERATORS,
    build,
    ids,
    last_scan,
    load,
    neighbours,
    on_bits,
    random_rows,
    text,
)
from psycopg import errors


def found(db, call):
    return ids(db, f"SELECT id FROM items WHERE ctid = (SELECT {call})")


@pytest.mark.parametrize(("family", "metric"), KEYED + [("voronoi", m) for m in OPERATORS])
def test_bounds_always_hold_on_anchors_and_at_delta_zero(module_db, family, metric):
    db, random = module_db, np.random.default_rng(1)
    dims = 64 if on_bits(metric) else 8
    build(db, load(db, random_rows(metric, 3000, dims, random)), metric, f"family = {family}")
    db.execute("DELETE FROM items WHERE id % 3 = 0")
    delta, slack = (0.9 if family == "voronoi" else 0), (1 if metric == "ip" else 1.2)
    for query in random_rows(metric, 10, dims, random):
        q = f"'{text(query)}'"
        truth = dict(db.execute(f"SELECT id, v {OPERATORS[metric]} {q} FROM items").fetchall())
        least = min(truth.values())
        for call, bound in [
            (f"lsh_nearest('items_v', {q}, 0, {delta})", least),
            (f"lsh_nearest('items_v', {q}, 0.2, {delta})", least * slack),
            (f"lsh_near('items_v', {q}, '{least!r}', 1, {delta})", least),
            (f"lsh_near('items_v', {q}, '{least!r}', 1.2, {delta})", least * slack),
        ]:
            [row] = found(db, call)
            assert truth[row] <= bound, call
        short = least / slack - abs(least) * 1e-6
        assert found(db, f"lsh_near('items_v', {q}, {short}, 1.2, {delta})") == []


def test_near_gives_up_on_far_rows_that_collide_and_still_finds_the_near_one(db):
    random = np.random.default_rng(2)
    query = random_rows("hamming", 1, 64, random)
    far = neighbours("hamming", np.repeat(query, 5000, 0), 5, random)
    load(db, np.concatenate([far, neighbours("hamming", query, 2, random)]), "bigint")
    build(db, "bigint", "hamming", "tables = 8, hashes = 8")
    q = text(query[0], "bigint")
    assert found(db, f"lsh_near('items_v', {q}, 1, 1.5)") == []
    assert last_scan(db, "rows_checked") == 2 * 8
    assert found(db, f"lsh_near('items_v', {q}, 2, 2)") == [5000]
    assert last_scan(db, "rows_checked") <= 2 * 8 + 1
    assert len(found(db, f"lsh_near('items_v', {q}, 2, 2.5)")) == 1
    assert last_scan(db, "rows_checked") == 1


@pytest.mark.parametrize("family", ["voronoi", "hyperplane"])
def test_rows_with_no_distance_and_dead_rows_are_never_given(db, family):
    db.execute("CREATE TABLE items (id int, v lshvec(2))")
    build(db, "lshvec", "cosine", f"family = {family}")
    calls = ["lsh_near('items_v', '[1,0]', 'Infinity', 1)", "lsh_nearest('items_v', '[1,0]', 0)"]
    for change, expected in [
        ("SELECT", []),
        ("INSERT INTO items VALUES (1, NULL), (2, '[0,0]')", []),
        ("INSERT INTO items VALUES (3, '[-1,0]')", [3]),
        ("UPDATE items SET id = 4 WHERE id = 3", [4]),
        ("DELETE FROM items WHERE id = 4", []),
        ("INSERT INTO items VALUES (5, '[1,0]')", [5]),
    ]:
        db.execute(change)
        assert [found(db, call) for call in calls] == [expected, expected], change
    assert found(db, "lsh_nearest('items_v', '[0,0]', 0)") == []
    assert found(db, "lsh_near('items_v', '[1,0]', -1, 2)") == []
    assert found(db, "lsh_near('items_v', '[1,0]'::lshvec, 0, 2)") == [5]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        ("lsh_near('items_v', '[1,2]', 'NaN', 2)", errors.InvalidParameterValue, "r must"),
        ("lsh_near('items_v', '[1,2]', 1, 0.5)", errors.InvalidParameterValue, "c must"),
        ("lsh_near('items_v', '[1,2]', 1, 2, 1)", errors.InvalidParameterValue, "delta must"),
        ("lsh_nearest('items_v', '[1,2]', -1)", errors.InvalidParameterValue, "epsilon must"),
        ("lsh_nearest('items_v', '[1,2,3]', 1)", errors.DataException, "expected 2 dimensions"),
        ("lsh_nearest('items_v', 'near', 1)", errors.InvalidTextRepresentation, "near"),
        ("lsh_nearest('items_v', 5, 1)", errors.DatatypeMismatch, "holds vectors"),
        ("lsh_nearest('items', '[1,2]', 1)", errors.WrongObjectType, "not an lsh index"),
    ],
)
def test_bad_input_is_refused(module_db, call, error, message):
    build(module_db, load(module_db, np.ones((1, 2), np.float32)), "l2", "family = pstable")
    with pytest.raises(error, match=message):
        module_db.execute(f"SELECT {call}")


def test_a_caller_must_be_able_to_read_every_row(db):
    build(db, load(db, np.ones((1, 2), np.float32)), "l2", "family = pstable")
    db.execute("CREATE ROLE near_reader")
    for change, message in [
        ("SELECT", "SELECT privilege"),
        (
            "GRANT SELECT ON items TO near_reader; ALTER TABLE items ENABLE ROW LEVEL SECURITY",
            "row security",
        ),
    ]:
        db.execute(f"RESET ROLE; {change}; SET ROLE near_reader")
        for call in ["lsh_near('items_v', '[1,1]', 1, 1)", "lsh_nearest('items_v', '[1,1]', 0)"]:
            with pytest.raises(errors.InsufficientPrivilege, match=message):
                db.execute(f"SELECT {call}")
