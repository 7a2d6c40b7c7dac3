"""lsh_knn_join against brute force, and lsh_join_plan against the join that it describes."""

import re
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from index_support import COSINE, INT8, L2, SPACES, Space, Table, one, refused
from psycopg import errors

LEFT, RIGHT = "SELECT id, v FROM lefts", "SELECT id, v FROM rights"
LONG_BITS = Space("bitstring", "hamming", "<~>", 1600)


def load(db, space, left, right):
    db.execute("DROP TABLE IF EXISTS lefts, rights; RESET ALL")
    Table.create(db, space, left, "lefts")
    Table.create(db, space, right, "rights")


def knn(db, k, metric, recall, where="true"):
    """For each left id, its (right id, distance) in the order returned."""
    found = {}
    for a, b, distance in db.execute(
        f"SELECT * FROM lsh_knn_join(%s, %s, %s, %s, %s) WHERE {where}",
        [LEFT, RIGHT, k, metric, recall],
    ):
        found.setdefault(a, []).append((b, distance))
    return found


def brute_force(db, space, k, where="true"):
    """For each left id, its k least distances by the metric's operator."""
    return dict(
        db.execute(
            f"""SELECT a, ARRAY(SELECT r.v {space.operator} l.v FROM rights r ORDER BY 1 LIMIT {k})
                FROM lefts l (a, v) WHERE {where}"""
        )
    )


def distances(found):
    return {a: [distance for _, distance in rows] for a, rows in found.items()}


def passes(db):
    """Collects the (rows, buckets, gap) of each chunk of the right side."""
    seen, pattern = [], re.compile(r"lsh_knn_join: (\d+) rows in (\d+) buckets, .* gap of (.*)")

    def note(notice):
        if match := pattern.match(notice.message_primary):
            seen.append((int(match[1]), int(match[2]), float(match[3])))

    db.add_notice_handler(note)
    db.execute("SET client_min_messages = debug1")
    return seen


@pytest.mark.parametrize("space", [*SPACES.values(), LONG_BITS], ids=[*SPACES, "long bits"])
def test_recall_1_gives_the_operators_least_distances(db, space):
    right = space.points(2000)
    load(db, space, np.concatenate([space.queries(80), right[:20]]), right)
    seen, found = passes(db), knn(db, 7, space.metric, 1)
    assert distances(found) == brute_force(db, space, 7)
    assert (seen[0][1] > 8) == (space != LONG_BITS)
    wrong = f"""SELECT count(*) FROM lsh_knn_join(%s, %s, 7, %s, 1) j
                JOIN lefts l ON l.id = a JOIN rights r ON r.id = b
                WHERE distance <> (l.v {space.operator.replace("%", "%%")} r.v)"""
    assert one(db, wrong, [LEFT, RIGHT, space.metric]) == 0
    assert all(len({b for b, _ in rows}) == 7 for rows in found.values())


@pytest.mark.parametrize("name", ["l2", "cosine", "ip", "hamming", "jaccard"])
@pytest.mark.parametrize(("k", "recall"), [(1, 0.95), (10, 0.8)])
def test_the_recall_is_met_without_probing_every_bucket(db, name, k, recall):
    space, some = SPACES[name], "a %% 8 = 0"
    load(db, space, space.queries(4400), space.points(4000))
    seen = passes(db)
    found = distances(knn(db, k, space.metric, recall, some))
    [(_, buckets, gap)] = seen
    assert buckets > 20
    assert gap < np.inf
    truth = distances(knn(db, k, space.metric, 1, some))
    assert {len(each) for each in found.values()} == {k}
    assert np.mean([np.array(found[a]) <= truth[a][-1] for a in truth]) >= recall


@pytest.mark.parametrize("name", ["l2", "cosine", "ip"])
@pytest.mark.parametrize("simd", ["avx2", "plain"])
def test_the_recall_is_met_with_coarse_products_and_without(db, name, simd):
    """Only AVX2 has the coarse ones."""
    space, some, plans = SPACES[name], "a %% 4 = 0", []
    random = np.random.default_rng(1)
    points = random.normal(size=(5500, 12)) @ random.normal(size=(12, 131))
    load(db, space, points[:1500], points[1500:])
    truth = distances(knn(db, 10, name, 1, some))
    db.add_notice_handler(lambda notice: plans.append(notice.message_primary))
    db.execute(f"SET client_min_messages = debug1; SET lsh.simd = {simd}")
    found = distances(knn(db, 10, name, 0.95, some))
    has_avx2 = " avx2 " in Path("/proc/cpuinfo").read_text() if sys.platform == "linux" else None
    assert has_avx2 is None or ("Coarse" in plans[-1]) == (simd == "avx2" and has_avx2)
    assert 0.95 <= np.mean([np.array(found[a]) <= truth[a][-1] for a in truth]) < 1


def test_sets_are_joined_exactly(db):
    sets = (
        "SELECT i id, ARRAY(SELECT hashint4(i * {} + j) % 40 FROM generate_series(1, i % 30) j) v"
    )
    for table, step, rows in (("lefts", 3, 60), ("rights", 7, 9000)):
        db.execute(f"CREATE TABLE {table} AS {sets.format(step)} FROM generate_series(1, {rows}) i")
    db.execute("SET lsh.join_memory = '1MB'")
    seen = passes(db)
    assert distances(knn(db, 4, "jaccard", 0.5)) == brute_force(db, SPACES["jaccard"], 4)
    assert len(seen) > 1
    with refused("22000", "cannot join bit strings with sets"):
        db.execute("SELECT lsh_knn_join('SELECT 1, 1::bigint', %s, 1, 'jaccard')", [RIGHT])


@pytest.mark.parametrize("name", ["l2", "cosine", "ip", "l1"])
def test_sparse_vectors_are_joined_exactly(pgvector, name):
    space = SPACES[name]
    load(pgvector, space, np.maximum(space.queries(30), 0), np.maximum(space.points(300), 0))
    truth = brute_force(pgvector, space, 3)
    for table in ("lefts", "rights"):
        pgvector.execute(f"ALTER TABLE {table} ALTER v TYPE sparsevec USING v::real[]::vector")
    found = distances(knn(pgvector, 3, name, 0.95))
    assert found == {a: pytest.approx(each) for a, each in truth.items()}


def test_inputs_larger_than_the_memory_are_joined_in_chunks(db):
    """The right side comes topic by topic, so its chunks are unlike each other."""
    load(db, L2, L2.queries(6000), L2.points(30_000, by_topic=True))
    truth, seen = distances(knn(db, 5, "l2", 1)), passes(db)
    db.execute("SET lsh.join_memory = '1MB'")
    assert distances(knn(db, 5, "l2", 1)) == truth
    assert len(seen) > 5
    db.execute("SET lsh.join_memory = '3MB'")
    seen.clear()
    found = distances(knn(db, 5, "l2", 0.9))
    assert [gap < np.inf for _, _, gap in seen] == [True, True]
    assert 0.9 <= np.mean([np.array(found[a]) <= truth[a][-1] for a in truth]) < 1
    assert {a: truth[a] for a in range(20)} == brute_force(db, L2, 5, "a < 20")


@pytest.mark.parametrize("name", ["l2", "cosine", "ip", "linf"])
@pytest.mark.parametrize(
    ("left_scale", "right_scale", "shift"),
    [(1e-38, 1e-38, 0), (1e37, 1e37, 0), (1e37, 1e-30, 0), (1e-30, 1e30, 0), (1, 1, 1e4)],
)
def test_vectors_that_are_tiny_huge_or_far_away(module_db, name, left_scale, right_scale, shift):
    space = SPACES[name]
    right = space.points(600) * right_scale + shift
    right[7] = 1e30
    load(module_db, space, space.queries(20) * left_scale + shift, right)
    assert distances(knn(module_db, 3, name, 1)) == brute_force(module_db, space, 3)


def test_many_copies_of_a_value_are_not_all_checked(db):
    """Checking every copy for every left row would take 10⁹ distances."""
    load(db, L2, L2.queries(20_000), np.repeat(L2.points(2), 50_000, 0))
    db.execute("SET statement_timeout = '20s'")
    count = "SELECT count(*), count(DISTINCT b) FROM lsh_knn_join(%s, %s, 3, 'l2', 1)"
    assert db.execute(count, [LEFT, RIGHT]).fetchone() == (60_000, 6)


def test_nulls_zeros_and_short_sides(db):
    db.execute("""
        CREATE TABLE lefts (id int, v lshvec); CREATE TABLE rights (id int, v lshvec);
        INSERT INTO lefts VALUES (1, '[1,0]'), (2, NULL), (3, '[0,0]')""")
    assert knn(db, 5, "l2", 0.95) == {}
    db.execute("INSERT INTO rights VALUES (7, '[0,2]'), (8, NULL), (9, '[0,0]'), (6, '[3,0]')")
    assert knn(db, 5, "cosine", 0.95) == {1: [(6, 0), (7, 1)]}
    assert knn(db, 2, "euclidean", 0.95) == {1: [(9, 1), (6, 2)], 3: [(9, 0), (7, 2)]}
    assert distances(knn(db, 1, "ip", 0.95)) == {1: [-3], 3: [0]}
    assert knn(db, None, "l2", 0.95) == {}
    named = "SELECT * FROM lsh_knn_join_as(NULL::text, %s, %s, 1, 'manhattan') ORDER BY a"
    sides = [f"SELECT 'row ' || id, v FROM {side}" for side in ("lefts", "rights")]
    assert db.execute(named, sides).fetchall() == [("row 1", "row 9", 1), ("row 3", "row 9", 0)]


@pytest.mark.parametrize(
    ("left", "rest", "sqlstate", "message"),
    [
        ("1, '[1]'::lshvec", "0, 'l2'", "22023", "k must be between 1 and 10000, not 0"),
        ("1, '[1]'::lshvec", "10001, 'l2'", "22023", "k must be"),
        ("1, '[1]'::lshvec", "1, 'l2', 0", "22023", "recall must be"),
        ("1, '[1]'::lshvec", "1, 'l3'", "22023", "unknown metric"),
        ("1, '[1]'::lshvec", "1, 'hamming'", "42804", "compares bit strings"),
        ("1, 1::bigint", "1, 'l2'", "42804", "compares vectors"),
        ("1, '[1,2]'::lshvec", "1, 'l2'", "22000", "expected 1 dimensions, not 2"),
        ("NULL::int, '[1]'::lshvec", "1, 'l2'", "22004", "NULL id"),
        ("'a', '[1]'::lshvec", "1, 'l2'", "42804", "must be an integer"),
    ],
)
def test_bad_input_is_refused(module_db, left, rest, sqlstate, message):
    with refused(sqlstate, message):
        module_db.execute(
            f"SELECT lsh_knn_join($$SELECT {left}$$, $$SELECT 1, '[1]'::lshvec$$, {rest})"
        )


def test_a_long_join_reports_its_progress_and_can_be_cancelled(db):
    Table.create(db, LONG_BITS, LONG_BITS.points(100), "lefts")
    many = "SELECT id, v FROM lefts, generate_series(1, 1000)"
    notices = []
    db.add_notice_handler(lambda notice: notices.append(notice.message_primary))
    db.execute("SET lsh.join_progress = '1ms'; SET statement_timeout = '1s'")
    start = time.monotonic()
    with pytest.raises(errors.QueryCanceled):
        db.execute("SELECT lsh_knn_join(%s, %s, 1, 'hamming')", [many, many])
    assert time.monotonic() - start < 10
    assert any(notice.startswith("lsh_knn_join: ") for notice in notices)


def test_the_plan_is_the_one_that_the_join_uses(db):
    Table.create(db, INT8, np.random.default_rng(1).integers(256, size=(30_000, 8), dtype="u1"))
    query, plans = "SELECT id, v FROM items", []
    db.add_notice_handler(lambda notice: plans.append(notice.message_primary))
    narrow, wide = (
        one(db, "SELECT lsh_join_plan(%s, %s, 'hamming', 1)", [query, r]) for r in (3, 28)
    )
    db.execute("SET client_min_messages = debug1")
    db.execute("SELECT lsh_pairs(%s, 3, 'hamming', 1)", [query])
    assert plans[0].endswith(f"{narrow['plan']['tables']} tables of {narrow['plan']['scheme']}")
    assert (narrow["rows"], narrow["all_pairs"]) == (30_000, 30_000 * 29_999 // 2)
    assert (narrow["plan"]["recall"], wide["plan"]["scheme"]) == (1, "sweep")
    assert narrow["expected"]["pairs_filtered"] < narrow["all_pairs"] / 100
    # Two random 64-bit hashes are within 28 bits with chance 0.191.
    assert wide["expected"]["pairs_checked"] == pytest.approx(0.191 * wide["all_pairs"], rel=0.1)
    assert wide["expected"]["seconds"] > 100 * narrow["expected"]["seconds"] > 0


def test_the_plan_keeps_the_recall_and_tells_of_temporary_files(db):
    Table.create(db, COSINE, COSINE.points(20_000))
    call = "SELECT lsh_join_plan('SELECT id, v FROM items WHERE id < %s', 0.05, 'cosine', 0.9)"
    roomy = one(db, call % 20_000)
    db.execute("SET lsh.join_memory = '1MB'")
    tight = one(db, call % 20_000)
    assert all(0.9 <= each["plan"]["recall"] <= 1 for each in (roomy, tight))
    assert [each["expected"]["uses_temporary_files"] for each in (roomy, tight)] == [False, True]
    empty = one(db, call % 1)
    assert (empty["rows"], empty["plan"], empty["expected"]["seconds"]) == (1, None, 0)
