"""Paging, LIMITs under filters, and what a scan does when its rows keep being refused."""

import numpy as np
import pytest
from index_support import (
    Space,
    Table,
    assert_same,
    last_scan,
    one,
    ordering_indexes,
    refused,
    set_recall,
)
from planner_support import buffers, executed, node_types, plan, plan_nodes

SPACE = Space("lshvec", "cosine", "<=>", 96)
ROWS = 24_000
POINTS = SPACE.points(ROWS)
#: Each lies between two topics, where a search is the most likely to miss a row.
QUERIES = SPACE.queries(500) + SPACE.points(500, seed=98)
#: So low that rows are often met too late.
CARELESS = 0.1


def nearest_ids(queries, count):
    scores = queries @ (POINTS / np.linalg.norm(POINTS, axis=1, keepdims=True)).T
    best = np.argpartition(-scores, count, axis=1)[:, :count]
    return np.take_along_axis(best, np.argsort(-np.take_along_axis(scores, best, 1)), 1)


@pytest.fixture(scope="module")
def shared(module_db):
    Table.create(module_db, SPACE, POINTS).build()
    Table.create(module_db, SPACE, QUERIES, "queries")
    module_db.execute(
        """CREATE TABLE halves (LIKE items) PARTITION BY HASH (id);
           CREATE TABLE half0 PARTITION OF halves FOR VALUES WITH (MODULUS 2, REMAINDER 0);
           CREATE TABLE half1 PARTITION OF halves FOR VALUES WITH (MODULUS 2, REMAINDER 1);
           INSERT INTO halves TABLE items;
           CREATE INDEX ON halves USING lsh (v lshvec_cosine_ops);
           CREATE FUNCTION among(id int, ids int[]) RETURNS bool STABLE LANGUAGE plpgsql COST 1
               AS 'BEGIN RETURN id = ANY (ids); END';
           CREATE FUNCTION volatile_among(id int, ids int[]) RETURNS bool LANGUAGE plpgsql COST 1
               AS 'BEGIN RETURN id = ANY (ids); END';
           ANALYZE"""
    )
    return module_db


@pytest.fixture
def items(shared):
    with shared.transaction(force_rollback=True):
        yield Table(shared, SPACE)


def skip_unless_ties_are_sorted(db, tie_break):
    if tie_break and db.info.server_version < 170000:
        pytest.skip("only from version 17 can PostgreSQL sort the ties of an order by distance")


@pytest.mark.parametrize("tie_break", ["", ", id"], ids=["bare", "tie-break"])
@pytest.mark.parametrize("name", ["items", "halves"])
def test_ten_pages_never_repeat_a_row_and_meet_the_recall(items, name, tie_break):
    skip_unless_ties_are_sorted(items.db, tie_break)
    items.db.execute("SET LOCAL enable_sort = on")
    pages = []
    for offset in range(0, 100, 10):
        page = f"""
            SELECT ARRAY(
                SELECT id FROM {name} i ORDER BY i.v <=> q.v {tie_break} LIMIT 10 OFFSET {offset})
            FROM queries q"""
        assert ordering_indexes(items.db, page)
        pages.append([ids for (ids,) in items.db.execute(page)])
    shown, truth = np.hstack(pages), nearest_ids(QUERIES, 100)
    assert all(len(set(ids)) == 100 for ids in shown)
    recalls = [
        np.mean([np.isin(ids[:k], best[:k]).mean() for ids, best in zip(shown, truth, strict=True)])
        for k in range(10, 101, 10)
    ]
    assert 0.94 <= min(recalls) < 1, recalls


@pytest.mark.parametrize("where", ["id % 7 = 3", "id % 200 = 3", "volatile_among(id % 9, '{1}')"])
def test_pages_under_a_filter_are_cut_from_one_sequence(items, where):
    set_recall(items.db, CARELESS)
    for query in QUERIES[:5]:
        pages = [items.search(query, f"LIMIT 10 OFFSET {n}", where) for n in range(0, 50, 10)]
        assert len({id for page in pages for id, _ in page}) == 50


def test_keyset_pages_never_repeat_a_row(items):
    distance, rows = items.distance(QUERIES[0]), items.search(QUERIES[0])
    for _ in range(5):
        after = f"({distance}, id) > ({rows[-1][1]!r}::float8, {rows[-1][0]})"
        rows += items.search(QUERIES[0], where=after)
    assert len(set(rows)) == 60 and rows == sorted(rows, key=lambda row: row[1])


def test_a_tie_break_takes_no_second_round(items):
    skip_unless_ties_are_sorted(items.db, True)
    for query in QUERIES[:10]:
        items.db.execute(items.select(query, order=", id"))
        assert last_scan(items.db).rounds == 1


FILTERS = {
    "function": "WHERE among(id, '{ids}')",
    "subquery": "WHERE id + 0 IN (SELECT unnest('{ids}'::int[])) OR id < 0",
    "join": "JOIN unnest('{ids}'::int[]) AS chosen (id) USING (id)",
}


@pytest.mark.parametrize("tie_break", ["", ", id"], ids=["bare", "tie-break"])
@pytest.mark.parametrize("name", ["items", "halves"])
@pytest.mark.parametrize("kind", FILTERS)
def test_a_limit_is_filled_when_just_enough_rows_pass(items, kind, name, tie_break):
    """The rows that pass are near, so that a careless scan meets some of them too late."""
    skip_unless_ties_are_sorted(items.db, tie_break)
    set_recall(items.db, CARELESS)
    reasons = set()
    for query, near in zip(QUERIES[:6], nearest_ids(QUERIES[:6], 10).tolist(), strict=True):
        for chosen in near[:1], near[::2]:
            source = FILTERS[kind].format(ids=f"{{{str(chosen)[1:-1]}}}")
            order = items.distance(query) + tie_break
            select = f"SELECT id FROM {name} {source} ORDER BY {order} LIMIT {len(chosen)}"
            types = node_types(plan(items.db, select))
            assert ordering_indexes(items.db, select)
            assert ("Merge Append" in types, "Incremental Sort" in types) == (
                name == "halves",
                bool(tie_break),
            )
            assert [id for (id,) in items.db.execute(select)] == chosen
            reasons.add(last_scan(items.db).exact_because)
    assert "unfilled limit" in reasons


@pytest.mark.parametrize("tie_break", ["", ", id"], ids=["bare", "tie-break"])
@pytest.mark.parametrize("name", ["items", "halves"])
def test_rows_that_a_volatile_filter_refuses_make_none_too_late(items, name, tie_break):
    skip_unless_ties_are_sorted(items.db, tie_break)
    set_recall(items.db, CARELESS)
    for query, [near] in zip(QUERIES[:8], nearest_ids(QUERIES[:8], 1), strict=True):
        where = f"volatile_among(id, '{{{near}}}')"
        select = Table(items.db, SPACE, name).select(query, "LIMIT 1", where, tie_break)
        assert one(items.db, select) == near


def test_a_limit_is_filled_for_each_outer_row(items):
    set_recall(items.db, CARELESS)
    near = nearest_ids(QUERIES[:8], 5)
    select = """
        SELECT ARRAY(SELECT id FROM items i WHERE id = ANY (chosen[q.id * 5 + 1:q.id * 5 + 5])
                     ORDER BY i.v <=> q.v LIMIT 5)
        FROM queries q, (SELECT %s::int[] OFFSET 0) c (chosen) WHERE q.id < 8"""
    assert [ids for (ids,) in items.db.execute(select, [near.ravel().tolist()])] == near.tolist()


def test_rows_that_outgrow_work_mem_are_passed_on(items):
    items.db.execute("SET LOCAL work_mem = '64kB'; SET LOCAL lsh.recall = 1")
    wide = items.select(QUERIES[0], "LIMIT 50", "id % 2 = 0").replace("id,", "id, {},", 1)
    rows = items.db.execute(wide.format("repeat(id::text, 5000)")).fetchall()
    assert all(text == str(id) * 5000 for id, text, _ in rows)
    assert [(id, d) for id, _, d in rows] == items.truth(QUERIES[0], "LIMIT 50", "id % 2 = 0")


def test_where_current_of_under_a_limit_and_a_filter(items):
    select = items.select(QUERIES[0], "LIMIT 10", "id % 2 = 0")
    items.db.execute(f"DECLARE near NO SCROLL CURSOR FOR {select}")
    [_, (second, _)] = items.db.execute("FETCH 2 FROM near")
    assert one(items.db, "DELETE FROM items WHERE CURRENT OF near RETURNING id") == second


@pytest.mark.parametrize(
    "where", ["id % 2 = 2", "among(id, '{}')", "volatile_among(id, '{}')", "id % 9000 = 8000"]
)
def test_a_filter_that_next_to_nothing_passes_costs_about_one_pass(items, where):
    indexed = executed(items.db, items.select(QUERIES[0], where=where))
    scan = last_scan(items.db)
    assert (scan.table_pass, scan.recall, scan.exact_because) == (True, 1, "table pass")
    scanned = executed(items.db, items.select(QUERIES[0], where=where, order=" + 0"))
    assert buffers(indexed) <= 2 * buffers(scanned)
    removed = [
        sum(n.get("Rows Removed by Filter", 0) for n in plan_nodes(p)) for p in (indexed, scanned)
    ]
    assert removed[0] == removed[1]


def test_a_mild_filter_stays_in_the_index(items):
    items.search(QUERIES[0], where="id % 10 = 0")
    scan = last_scan(items.db)
    assert (scan.table_pass, scan.recall, scan.exact_because) == (False, 0.95, None)


def test_a_pass_asks_a_volatile_filter_once_about_each_row(items):
    items.db.execute("CREATE TEMP SEQUENCE asked")
    assert len(items.search(QUERIES[0], where="nextval('asked') % 5000 = 0")) == ROWS // 5000
    assert last_scan(items.db).table_pass
    assert one(items.db, "SELECT currval('asked')") == ROWS


@pytest.mark.parametrize("value", ["v", "l2_normalize(v)"], ids=["column", "expression"])
def test_a_pass_sees_what_the_index_does(db, value):
    """Rows updated in place, dead rows, NULLs, zero vectors, and a partial index."""
    Table.create(db, SPACE, POINTS[:4000], suffix="WITH (fillfactor = 60)")
    table = Table(db, SPACE, value=value)
    db.execute(
        f"""INSERT INTO items VALUES (4100, NULL), (4200, array_fill(0, '{{96}}'));
            {table.definition()} WHERE id % 3 < 2"""
    )
    for step in "UPDATE items SET tag = id % 100", "VACUUM items", "UPDATE items SET tag = tag":
        db.execute(step)
    db.execute("DELETE FROM items WHERE id % 700 = 0 AND id < 4000; ANALYZE items")
    for query in *QUERIES[:2], POINTS[100]:
        table.assert_exact([query], "LIMIT 100", "tag = 0 AND id % 3 < 2")
        table.assert_complete(query, "tag = 0 AND id % 3 < 2")
        table.search(query, "", "tag = 0 AND id % 3 < 2")
        assert last_scan(db).table_pass


@pytest.mark.parametrize("policy", ["id % 2 = 0", "v <<=>> lsh_ball('{}', 0.9)"])
def test_a_pass_shows_a_filter_no_row_that_a_policy_hides(items, policy):
    db, role = items.db, f"{items.db.info.dbname}_reader"
    policy = policy.format(SPACE.text(QUERIES[0]))
    visible = {id for (id,) in db.execute(f"SELECT id FROM items WHERE {policy}")}
    db.execute(
        f"""CREATE ROLE {role}; GRANT SELECT ON items TO {role};
            ALTER TABLE items ENABLE ROW LEVEL SECURITY;
            CREATE POLICY some_rows ON items USING ({policy});
            CREATE FUNCTION noted(int) RETURNS bool STABLE COST 0.001 LANGUAGE plpgsql
                AS $$ BEGIN RAISE NOTICE '%', $1; RETURN false; END $$;
            SET LOCAL ROLE {role}"""
    )
    shown = []

    def note(notice):
        shown.append(int(notice.message_primary))

    db.add_notice_handler(note)
    assert items.search(QUERIES[0], where="noted(id)") == []
    db.remove_notice_handler(note)
    db.execute("RESET ROLE")
    assert last_scan(db).table_pass
    assert sorted(shown) == sorted(visible)


def test_an_error_in_a_pass_reaches_the_client_whole(items):
    items.db.execute(
        """CREATE FUNCTION objects(id int) RETURNS bool STABLE LANGUAGE plpgsql AS $$ BEGIN
               BEGIN RAISE 'caught'; EXCEPTION WHEN OTHERS THEN END;
               IF id = 77 THEN RAISE 'no' USING ERRCODE = 'AB123', COLUMN = 'which'; END IF;
               RETURN false;
           END $$"""
    )
    with refused("AB123") as caught, items.db.transaction():
        items.search(-POINTS[77], where="objects(id)")
    assert (caught.value.diag.column_name, caught.value.diag.context.count("objects")) == (
        "which",
        1,
    )
    items.assert_exact(QUERIES[:1])


def test_max_scan_rows_gives_a_short_answer(items):
    where = "id % 100 = 7"
    assert one(items.db, "SHOW lsh.max_scan_rows") == "0"
    items.db.execute("SET LOCAL lsh.max_scan_rows = 300")
    rows, scan = items.search(QUERIES[0], where=where), last_scan(items.db)
    assert 0 < len(rows) < 10 and all(id % 100 == 7 for id, _ in rows)
    assert (scan.rows_checked, scan.cut_short, scan.table_pass) == (300, True, False)
    assert len(items.search(QUERIES[0])) == 10 and not last_scan(items.db).cut_short
    assert_same(items.search(QUERIES[0], "", where), items.truth(QUERIES[0], "", where))


@pytest.mark.parametrize(
    ("setting", "tail", "recall", "reason"),
    [
        (0.8, "LIMIT 10", 0.8, None),
        (1, "LIMIT 10", 1, "recall"),
        (0.8, "", 1, "no limit"),
        (0.8, "LIMIT 10 OFFSET 20000", 1, "deep offset"),
    ],
)
def test_last_scan_tells_the_recall_and_why_it_was_1(items, setting, tail, recall, reason):
    set_recall(items.db, setting)
    items.search(QUERIES[0], tail)
    assert (last_scan(items.db).recall, last_scan(items.db).exact_because) == (recall, reason)


def test_radius_recall_is_an_option_that_the_setting_outranks(items):
    db, where = items.db, f"{items.distance(QUERIES[0])} < 0.5"
    db.execute("SET LOCAL enable_seqscan = off")

    def recalls():
        found = []
        for select in f"SELECT FROM items WHERE {where}", items.select(QUERIES[0], where=where):
            db.execute(select, prepare=False)
            found.append(last_scan(db).recall)
        return found

    assert recalls() == [1, 1]
    swept = last_scan(db).buckets_probed
    db.execute("ALTER INDEX items_v_idx SET (radius_recall = 0.9)")
    assert recalls() == [0.9, 0.95] and last_scan(db).buckets_probed < swept
    db.execute("SET LOCAL lsh.radius_recall = 1")
    assert recalls() == [1, 1]
    db.execute("RESET lsh.radius_recall")
    assert recalls() == [0.9, 0.95]
