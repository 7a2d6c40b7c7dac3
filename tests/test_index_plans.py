"""Ordered scans inside unusual plans."""

import pytest
from index_support import L2, Table, one


def test_a_parallel_subquery_may_report_after_the_scan_has_returned(db):
    table = Table.indexed(db)
    db.execute(
        """CREATE TABLE slow AS SELECT generate_series(1, 2000) AS k;
           ALTER TABLE slow SET (parallel_workers = 2);
           CREATE FUNCTION noisy(k int) RETURNS boolean PARALLEL SAFE STABLE LANGUAGE plpgsql AS $$
           BEGIN
               IF k > 1000 THEN PERFORM pg_sleep(0.001); RAISE NOTICE 'row %', k; END IF;
               RETURN k = 100;
           END $$;
           SET max_parallel_workers_per_gather = 2; SET parallel_setup_cost = 0;
           SET parallel_tuple_cost = 0; SET enable_seqscan = on"""
    )
    notices = []
    db.add_notice_handler(notices.append)
    where = "id < 5000 + (SELECT k FROM slow WHERE noisy(k) LIMIT 1)"
    select = f"SELECT count(pg_sleep(0.03)) FROM ({table.select(L2.queries(1)[0], where=where)}) s"
    assert "Gather" in str(db.execute(f"EXPLAIN {select}").fetchall())
    assert [one(db, select) for _ in range(3)] == [10] * 3
    assert notices


@pytest.mark.parametrize("term", ["row_number() OVER (ORDER BY 1)", "generate_series(1, 2)"])
def test_arithmetic_with_a_term_that_varies_is_sorted(db, term):
    key = f"{Table.indexed(db).distance(L2.queries(1)[0])} - {term}"
    keys = [key for (key,) in db.execute(f"SELECT {key} FROM items ORDER BY 1 LIMIT 8")]
    assert keys == sorted(keys) and len(keys) == 8


def test_ordering_by_the_nullable_side_of_a_join_to_a_union(db):
    table = Table.indexed(db, rows=300)
    db.execute(
        """CREATE INDEX ON items USING lsh (tag, v lshvec_l2_ops);
           CREATE VIEW twice AS
               SELECT id, v FROM items UNION ALL SELECT id + 1000, v::lshvec(24) FROM items"""
    )
    join = "SELECT n FROM generate_series(298, 301) n LEFT JOIN twice ON id = n"
    distance = table.distance(L2.queries(1)[0])
    truth = db.execute(f"{join} ORDER BY {distance} + 0 LIMIT 2").fetchall()
    for order in distance, f"1 - {distance} DESC NULLS LAST":
        assert db.execute(f"{join} ORDER BY {order} LIMIT 2").fetchall() == truth
