"""Projections and grids. The core crate measures their error rates."""

import json

import numpy as np
import pytest
from psycopg import errors

METHODS = ["gaussian", "fast", "sparse"]


def load(db, points):
    db.execute("CREATE TABLE points (id int, v lshvec)")
    with db.cursor().copy("COPY points FROM STDIN") as copy:
        for row in enumerate(points.tolist()):
            copy.write_row((row[0], json.dumps(row[1])))


@pytest.mark.parametrize("method", METHODS)
def test_a_generated_column_keeps_every_distance(db, method):
    load(db, np.random.default_rng(1).normal(size=(30, 2000)))
    db.execute(f"""ALTER TABLE points ADD p lshvec GENERATED ALWAYS AS
                   (lsh_project(v, lsh_project_dims(30, 0.2), '{method}')) STORED""")
    [(least, most)] = db.execute("""
        SELECT min(ratio), max(ratio) FROM (
            SELECT (a.p <-> b.p) / (a.v <-> b.v) ratio FROM points a JOIN points b ON a.id < b.id
        ) pairs""")
    assert 0.8 <= least < most <= 1.2


def test_the_median_norm_survives_a_collision(module_db):
    [(median, plain)] = module_db.execute("""
        SELECT count(*) FILTER (WHERE abs(lsh_project_norm(p) - 5) > 0.01),
               count(*) FILTER (WHERE abs(sqrt(-(p <#> p)) - 5) > 0.01)
        FROM generate_series(1, 200) seed, lsh_project('[3,0,4]', 270, 'sparse', seed) p""")
    assert median == 0 and plain > 20


@pytest.mark.parametrize("epsilon", [0.5, 2])
@pytest.mark.parametrize(("metric", "operator"), [("l2", "<->"), ("linf", "<|>")])
def test_grid_searches_never_break_the_near_neighbour_rule(db, metric, operator, epsilon):
    # Whole numbers put many pairs at exactly r.
    load(db, np.random.default_rng(2).integers(-15, 15, size=(300, 3)))
    grid = f"5, {epsilon}, '{metric}'"
    db.execute(f"""
        CREATE INDEX by_cell ON points (lsh_grid_cell(v, {grid}));
        CREATE TABLE cells AS SELECT id, unnest(lsh_grid_cells(v, {grid})) cell FROM points;
        SET enable_seqscan = off""")
    by_query = f"""SELECT q.id, p.id FROM points q, LATERAL (
        SELECT id FROM points WHERE lsh_grid_cell(v, {grid}) = ANY (lsh_grid_cells(q.v, {grid}))
        OFFSET 0) p"""
    by_rows = f"SELECT q.id, c.id FROM points q JOIN cells c ON cell = lsh_grid_cell(q.v, {grid})"
    assert "by_cell" in str(db.execute(f"EXPLAIN {by_query}").fetchall())
    within = f"SELECT a.id, b.id FROM points a, points b WHERE a.v {operator} b.v <= %s"
    near, allowed = (set(db.execute(within, [r])) for r in (5, 5 * (1 + epsilon)))
    assert len(near) > 1000
    for query in (by_query, by_rows):
        found = db.execute(query).fetchall()
        assert len(found) == len(set(found))
        assert near <= set(found) <= allowed


def test_a_grid_after_a_projection_misses_no_more_than_delta(module_db):
    [(missed,)] = module_db.execute(
        """SELECT count(*) FROM generate_series(1, 400) seed, lsh_project_radius(10, 3, 0.05) r
           WHERE lsh_grid_cell(lsh_project(%s::lshvec, 3, 'gaussian', seed), r, 0.5)
                 <> ALL (lsh_grid_cells(lsh_project(%s::lshvec, 3, 'gaussian', seed), r, 0.5))""",
        [str([1] * 100), str([2] * 100)],
    )
    assert missed <= 20


WIDE = "('[' || repeat('1,', 15999) || '1]')::lshvec"


@pytest.mark.parametrize(
    ("query", "error", "message"),
    [
        ("lsh_project('[1]', 0)", errors.InvalidParameterValue, "dims"),
        ("lsh_project('[1]', 16001)", errors.InvalidParameterValue, "dims"),
        ("lsh_project('[1]', 1, 'dense')", errors.InvalidParameterValue, "method"),
        (f"lsh_project({WIDE}, 16000)", errors.ProgramLimitExceeded, "fast method"),
        ("lsh_project_dims(0, 0.1)", errors.InvalidParameterValue, "n must"),
        ("lsh_project_dims(10, 1)", errors.InvalidParameterValue, "epsilon"),
        ("lsh_project_dims(10, 1e-9)", errors.ProgramLimitExceeded, "epsilon"),
        ("lsh_project_radius('NaN', 3)", errors.InvalidParameterValue, "r must"),
        ("lsh_grid_cell('[1]', 0)", errors.InvalidParameterValue, "r must"),
        ("lsh_grid_cell('[1]', 1, 0)", errors.InvalidParameterValue, "epsilon"),
        ("lsh_grid_cell('[1]', 1, 1, 'cosine')", errors.InvalidParameterValue, "l2 or linf"),
        ("lsh_grid_cell('[1e30]', 1)", errors.NumericValueOutOfRange, "origin"),
        ("lsh_grid_cells('[1,2,3]', 1, 0.001)", errors.ProgramLimitExceeded, "1000000 cells"),
        (f"lsh_grid_cells({WIDE}, 1)", errors.ProgramLimitExceeded, "lsh_project"),
    ],
)
def test_bad_input_is_a_clear_error(module_db, query, error, message):
    with pytest.raises(error, match=message):
        module_db.execute(f"SELECT {query}")


def test_golden_defaults(module_db):
    query = "SELECT lsh_project('[1,2,3]', 2)::text, lsh_grid_cell('[1,-2,300]', 1)::text"
    assert module_db.execute(query).fetchone() == ("[-2.6461167,-4.208621]", r"\x04079008")
