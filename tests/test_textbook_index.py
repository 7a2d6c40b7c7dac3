"""An index that is sized by lsh_params, and the settings that lsh_params warns of."""

import numpy as np
import pytest
from families import append, build, ids, last_scan, load, neighbours, random_rows, text
from index_support import one


def sized(db, rows, metric, family, r, c, seed=0):
    """Builds the index that lsh_params gives for the rows, and returns its tables."""
    [(hashes, tables)] = db.execute(
        f"SELECT hashes, tables FROM lsh_params('{family}', {len(rows)}, {r}, {c}, {rows.shape[1]})"
    )
    options = f"family = {family}, hashes = {hashes}, tables = {tables}, seed = {seed}"
    build(db, load(db, rows), metric, options)
    return tables


def near(db, query, r, c):
    """Whether lsh_near gives a row, the entries that it read, and whether whole keys sufficed."""
    tid = one(db, f"SELECT lsh_near('items_v', '{text(query)}', {r}, {c})")
    [(entries, rounds)] = db.execute("SELECT sketches_compared, rounds FROM lsh_last_scan()")
    return tid is not None, entries, rounds == 1


@pytest.mark.parametrize(
    ("family", "metric", "dims", "r", "c"),
    [
        ("bit_sampling", "hamming", 128, 16, 2),
        ("bit_sampling", "hamming", 64, 4, 4),
        ("bit_sampling", "hamming", 1024, 64, 6),  # These keys are disjoint.
        ("hyperplane", "cosine", 48, 0.05, 8),
    ],
)
def test_near_rows_share_a_key_and_few_entries_are_read(db, family, metric, dims, r, c):
    random, found, entries = np.random.default_rng(1), [], []
    rows = random_rows(metric, 2000, dims, random)
    for seed in range(4):
        tables = sized(db, rows, metric, family, r, c, seed)
        planted = neighbours(metric, rows[:150], r if metric == "hamming" else r * 0.999, random)
        for query in planted:
            is_found, _, by_keys = near(db, query, r, c)
            found.append(is_found and by_keys)
        entries += [near(db, q, r, c)[1] for q in random_rows(metric, 10, dims, random)]
    print(f"{np.mean(found):.3f} share a key; {np.mean(entries) / tables:.1f} entries a table")
    assert np.mean(found) >= 0.95 - 2.5 * np.sqrt(0.05 * 0.95 / len(found))
    assert tables < np.mean(entries) <= 12 * tables
    assert one(db, "SELECT format_version FROM lsh_index_info('items_v')") == 2


def test_the_index_finds_every_row_through_inserts_and_vacuums(db):
    random = np.random.default_rng(2)
    rows = random_rows("hamming", 6000, 64, random)
    tables = sized(db, rows[:1500], "hamming", "bit_sampling", 4, 4)
    append(db, rows[1500:], "bitstring", 1500)
    db.execute("DELETE FROM items WHERE id % 6 > 0 AND id > 300")
    db.execute("SET enable_seqscan = off; SET lsh.radius_recall = 1")
    for step in ("SELECT", "VACUUM items"):
        db.execute(step)
        db.execute("SELECT lsh_index_check('items_v', true)")
        for row in range(0, 6000, 51):
            is_found, _, by_keys = near(db, rows[row], 0, 1)
            assert (is_found, by_keys) == (row % 6 == 0 or row <= 300, True)
        for radius in (1, 3, 7):
            for row, query in enumerate(neighbours("hamming", rows[:30], radius, random)):
                assert row in ids(
                    db, f"SELECT id FROM items WHERE v <~> '{text(query)}' <= {radius}"
                )
    db.execute(f"SELECT FROM items WHERE v <~> '{text(rows[0])}' <= 1")
    assert last_scan(db, "buckets_probed") <= 2 < tables


@pytest.mark.parametrize(
    ("arguments", "refusers"),
    [
        ("'bit_sampling', 1e4, 16, 2, 128", []),
        ("'bit_sampling', 2e4, 16, 2, 128", ["an lsh index"]),
        ("'bit_sampling', 1e7, 16, 2, 128", ["an lsh index", "lsh_hash"]),
        ("'cross_polytope', 1e6, 0.01, 30", ["an lsh index"]),
        ("'hyperplane', 1e6, 0.05, 8, 16000", ["an lsh index", "lsh_hash"]),
    ],
)
def test_lsh_params_says_what_would_refuse_its_setting(db, arguments, refusers):
    notices = []
    db.add_notice_handler(lambda notice: notices.append(notice.message_primary))
    assert db.execute(f"SELECT * FROM lsh_params({arguments})").rowcount == 1
    assert [notice.partition(" cannot take ")[0] for notice in notices] == refusers
