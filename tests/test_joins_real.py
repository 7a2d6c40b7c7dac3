"""Joins on the real data sets, against a nested loop of the distance operators."""

import pytest
from test_joins import OPERATORS, rows

from bench import data, tables

pytestmark = pytest.mark.soak

ROWS = 40_000
PROBES = 400
MATCHES = 1200
SEEDS = 100


@pytest.mark.parametrize(
    ("name", "metric"),
    [
        ("minilm", "cosine"),
        ("glove", "cosine"),
        ("fashion", "l2"),
        ("sift", "l2"),
        ("sift", "l1"),
        ("glove", "l1"),
        ("sift", "linf"),
        ("glove", "linf"),
        ("orb", "hamming"),
        ("orb", "jaccard"),
    ],
)
def test_recall_and_count_on_a_real_set(db, name, metric):
    """The loop finds every match of some rows, at the radius that gives them three each.

    It vouches for the exact join, which then measures the others over all pairs: the matches of a
    few rows can lie in one clump, and say little of the rest.
    """
    dataset = data.load(name)
    base = dataset.base[: ROWS // 2 if name == "fashion" else ROWS]
    tables.load(db, "items", base, tables.lsh_type(dataset))
    step, distance = len(base) // PROBES, f"x.v {OPERATORS[metric]} y.v"
    # The cast reads each TOASTed value once, and not once for each pair.
    value = "v" if dataset.is_bits else "v::real[]::lshvec AS v"
    db.execute("SET work_mem = '512MB'")
    nearest = rows(
        db,
        f"""WITH y AS MATERIALIZED (SELECT id, {value} FROM items),
                 x AS MATERIALIZED (SELECT * FROM y WHERE id % {step} = 0)
            SELECT least(x.id, y.id), greatest(x.id, y.id), {distance} FROM x, y WHERE x.id <> y.id
            ORDER BY 3 FETCH FIRST {MATCHES} ROWS WITH TIES""",
    )
    truth, arguments = set(nearest), ("SELECT id, v FROM items", nearest[-1][2], metric)

    for recall in (1, 0.99, 0.9):
        db.execute("DROP TABLE IF EXISTS pairs")
        db.execute(
            "CREATE TABLE pairs AS SELECT * FROM lsh_pairs(%s, %s, %s, %s)", (*arguments, recall)
        )
        [(total, distinct, right)] = rows(
            db,
            f"""SELECT count(*), count(DISTINCT (a, b)),
                    count(*) FILTER (WHERE a < b AND distance = ({distance})
                                     AND distance <= {arguments[1]!r})
                FROM pairs JOIN items x ON x.id = a JOIN items y ON y.id = b""",
        )
        assert total == distinct == right
        if recall == 1:
            exact = total
            probed = rows(db, f"SELECT * FROM pairs WHERE a % {step} = 0 OR b % {step} = 0")
            assert set(probed) == truth
        print(f"{name} {metric}: {total / exact:.4f} for {recall}, of {exact} pairs")
        assert recall * exact <= total <= exact

    counts = rows(
        db,
        f"SELECT c.* FROM generate_series(1, {SEEDS}) seed, lsh_pair_count(%s, %s, %s, seed) c",
        *arguments,
    )
    held = sum(low <= exact <= high for _, low, high in counts)
    worst = max(abs(estimate / exact - 1) for estimate, _, _ in counts)
    print(f"{name} {metric}: the interval held {held} times, worst error {worst:.3f}")
    assert held >= 0.9 * SEEDS and worst <= 0.25
