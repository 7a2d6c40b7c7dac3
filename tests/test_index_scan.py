"""What an ordered scan promises, under every kind of plan that can stand above it."""

import numpy as np
import pytest
from index_support import (
    COSINE,
    L2,
    SPACES,
    Table,
    assert_ordered,
    assert_same,
    each_layout,
    fraction_found,
    last_scan,
    one,
    ordering_indexes,
    prefer_index,
    refused,
    set_recall,
    short_and_soak,
)

ROWS = 20_000
QUERIES = L2.queries(60)
#: So low that rows are often met too late, which shows whether any are lost that must not be.
CARELESS = 0.1


@pytest.fixture(scope="module")
def shared_table(module_db):
    table = Table.indexed(module_db, L2, ROWS)
    module_db.execute(
        """
        CREATE TABLE halves (LIKE items) PARTITION BY HASH (id);
        CREATE TABLE half0 PARTITION OF halves FOR VALUES WITH (MODULUS 2, REMAINDER 0);
        CREATE TABLE half1 PARTITION OF halves FOR VALUES WITH (MODULUS 2, REMAINDER 1);
        INSERT INTO halves TABLE items;
        CREATE INDEX ON halves USING lsh (v);
        CREATE TABLE chosen AS SELECT id FROM items WHERE id % 2000 = 7;
        """
    )
    Table.create(module_db, L2, QUERIES, "queries")
    module_db.execute("ANALYZE")
    return table


@pytest.fixture
def items(shared_table):
    """The table that tests share, in a transaction that is rolled back."""
    with shared_table.db.transaction(force_rollback=True):
        yield shared_table


def from_index(db, query):
    assert ordering_indexes(db, query), "the plan does not use the index"
    return db.execute(query).fetchall()


@short_and_soak("rows", ROWS, 300_000)
def test_filters_fill_the_limit_at_the_recall_target(db, rows):
    table = Table.indexed(db, L2, rows)
    db.execute("ANALYZE items")
    for one_in in 10, 100, 10_000:
        table.assert_recall(QUERIES[: 60 if one_in < 1000 else 10], where=f"id % {one_in} = 7")


@short_and_soak("rows", ROWS, 300_000)
def test_a_filter_that_excludes_all_that_is_near(db, rows):
    points = L2.points(rows)
    table = Table.create(db, L2, points[np.argsort(points[:, 0])]).build()
    db.execute("ANALYZE items")
    queries = L2.queries(400)
    queries = queries[np.argsort(queries[:, 0])[:25]]
    for share in 0.1, 0.01:
        table.assert_recall(queries, where=f"id >= {int(rows * (1 - share))}")


@pytest.mark.parametrize("recall", [CARELESS, 0.95])
@pytest.mark.parametrize(
    ("name", "where", "locking"),
    [
        ("items", "id % 2000 = 7", ""),
        ("items", "id % 2000 = 7", "FOR UPDATE"),
        ("items", "id IN (TABLE chosen)", ""),
        ("halves", "id % 2000 = 7", ""),
    ],
    ids=["filter", "locked", "join", "partitions"],
)
def test_limit_is_filled_when_just_enough_rows_match(items, name, where, locking, recall):
    table = Table(items.db, L2, name)
    set_recall(items.db, recall)
    # Each query is near a matching row, which a scan may meet too late.
    near = L2.points(ROWS)[7::2000]
    queries = [
        row + step * query for row, query in zip(near, QUERIES, strict=False) for step in (0.4, 0.7)
    ]
    assert {len(table.search(query, f"LIMIT 10 {locking}", where)) for query in queries} == {10}


def test_a_filter_that_matches_nothing_ends(items):
    assert items.search(QUERIES[0], where="id % 2 = 2") == []


def test_dead_rows_never_starve_a_limit(items):
    items.db.execute("DELETE FROM items WHERE id % 100 <> 0")
    items.assert_recall(QUERIES[:30])
    items.db.execute("DELETE FROM items WHERE id >= 700")
    assert_same(items.search(QUERIES[0]), items.truth(QUERIES[0]))


@pytest.mark.parametrize("tail", ["LIMIT 1", "LIMIT 100", "LIMIT 1000"])
def test_any_limit_meets_the_target(items, tail):
    items.assert_recall(L2.queries(200) if tail == "LIMIT 1" else QUERIES[:15], tail)


@pytest.mark.parametrize(
    "tail",
    [
        "LIMIT 0",
        "LIMIT 5000",
        "LIMIT 10 OFFSET 3000",
        f"LIMIT 10 OFFSET {ROWS - 4}",
        f"LIMIT 10 OFFSET {ROWS}",
        "LIMIT 9223372036854775807 OFFSET 19000",
        "FETCH FIRST 10 ROWS WITH TIES",
    ],
)
def test_limits_and_offsets(items, tail):
    items.assert_exact(QUERIES[:2], tail)
    set_recall(items.db, CARELESS)
    assert len(items.search(QUERIES[0], tail)) == len(items.truth(QUERIES[0], tail))


@pytest.mark.parametrize("tail", ["", "LIMIT ALL", "LIMIT NULL", "OFFSET 5", f"LIMIT {ROWS}"])
def test_with_no_limit_every_row_comes(items, tail):
    set_recall(items.db, CARELESS)
    assert_same(items.search(QUERIES[0], tail), items.truth(QUERIES[0], tail))


@pytest.mark.parametrize(
    "outer",
    [
        "SELECT count(*) FROM ({}) ordered LIMIT 1",
        "SELECT count(*) OVER () FROM ({}) ordered LIMIT 1",
        "SELECT cardinality(ARRAY(SELECT id FROM ({}) ordered)) LIMIT 1",
        "WITH ordered AS MATERIALIZED ({}) SELECT (SELECT count(*) FROM ordered) LIMIT 1",
        "SELECT n FROM (SELECT row_number() OVER () n FROM ({}) o) o WHERE n > 19999 LIMIT 1",
    ],
    ids=["aggregate", "window", "array", "cte", "numbered"],
)
def test_a_limit_further_up_takes_no_rows_from_a_subquery(items, outer):
    set_recall(items.db, CARELESS)
    for query in QUERIES[:4]:
        assert from_index(items.db, outer.format(items.select(query, ""))) == [(ROWS,)]


def test_a_loop_and_a_copy_get_every_row(items):
    db, select = items.db, items.select(QUERIES[0], "")
    set_recall(db, CARELESS)
    db.execute(
        f"""CREATE FUNCTION looped() RETURNS int LANGUAGE plpgsql AS $$
            DECLARE n int = 0; r record;
            BEGIN FOR r IN {select} LOOP n = n + 1; END LOOP; RETURN n; END $$"""
    )
    assert one(db, "SELECT looped() LIMIT 1") == ROWS
    assert db.execute(f"CREATE TABLE copied AS {select}").rowcount == ROWS
    with db.cursor().copy(f"COPY ({select}) TO STDOUT") as copy:
        assert sum(1 for _ in copy) == ROWS


def test_a_cursor_starts_cheaply_and_goes_on_to_the_end(items):
    db = items.db
    db.execute(f"DECLARE near CURSOR FOR {items.select(QUERIES[0], '')}")
    rows = db.execute("FETCH 10 FROM near").fetchall()
    assert last_scan(db).rows_checked < 100
    while more := db.execute("FETCH 3000 FROM near").fetchall():
        rows += more
    assert_ordered(rows)
    assert len(rows) >= 0.999 * ROWS
    assert fraction_found(rows[:1000], items.truth(QUERIES[0], "LIMIT 1000")) >= 0.95


def test_a_scroll_cursor_goes_back_over_the_same_rows(items):
    items.db.execute(f"DECLARE near SCROLL CURSOR FOR {items.select(QUERIES[0], '')}")
    rows = items.db.execute("FETCH 50 FROM near").fetchall()
    assert items.db.execute("FETCH BACKWARD ALL FROM near").fetchall() == rows[-2::-1]


@each_layout
def test_a_cursor_outlives_splits_and_vacuums(db, connect, space, options):
    table, query = Table.indexed(db, space, 3000, options), space.queries(1)[0]
    db.execute("DELETE FROM items WHERE id % 3 > 0")
    reader = table.via(connect(autocommit=False))
    set_recall(reader.db, 1)
    truth = reader.truth(query, "")
    reader.db.execute(f"DECLARE near CURSOR FOR {reader.select(query, '')}")
    rows = []
    for turn, count in enumerate([5, 50, 300, "ALL"], 1):
        rows += reader.db.execute(f"FETCH {count} FROM near").fetchall()
        db.execute("VACUUM (TRUNCATE off) items")
        table.load(space.points(1500, seed=turn + 1), 3000 * turn)
    assert_same(rows, truth)


def test_a_held_cursor_and_where_current_of(db):
    table = Table.indexed(db)
    set_recall(db, 1)
    db.execute(f"DECLARE held CURSOR WITH HOLD FOR {table.select(QUERIES[0], '')}")
    truth = table.truth(QUERIES[0], "")
    assert_same(db.execute("FETCH ALL FROM held").fetchall(), truth)
    with db.transaction():
        db.execute(f"DECLARE near CURSOR FOR {table.select(QUERIES[0], 'FOR UPDATE')}")
        db.execute("MOVE 3 IN near; DELETE FROM items WHERE CURRENT OF near")
    assert table.search(QUERIES[0]) == truth[:2] + truth[3:11]


def test_a_cursor_survives_a_savepoint_that_fails(items):
    db = items.db
    set_recall(db, 1)
    db.execute(f"DECLARE near CURSOR FOR {items.select(QUERIES[0], '')}")
    with refused("22012"), db.transaction():
        rows = db.execute("FETCH 5 FROM near").fetchall()
        db.execute("SELECT 1 / 0")
    rows += db.execute("FETCH 95 FROM near").fetchall()
    assert_same(rows, items.truth(QUERIES[0], "LIMIT 100"))


@each_layout
@pytest.mark.parametrize("grown", [False, True], ids=["built", "grown"])
def test_masses_of_duplicates(db, space, options, grown):
    points = space.points(12_000)
    points[::2], points[1::6] = points[0], points[1]
    table = Table.create(db, space)
    table.build(options).load(points) if grown else table.load(points).build(options)
    table.assert_sound()
    for query in points[0], points[1]:
        assert_same(table.search(query), table.truth(query))
        table.assert_exact([query], "LIMIT 6100")
    assert len(table.search(points[0], "FETCH FIRST 1 ROW WITH TIES")) >= 6000
    table.assert_recall(space.queries(30))
    db.execute("DELETE FROM items WHERE id % 2 = 0 AND id > 10")
    db.execute("VACUUM items")
    table.assert_sound()


def test_a_second_sort_key_breaks_ties(db):
    table = Table.create(db, L2, L2.points(5000, dims=3).round()).build()
    db.execute("ANALYZE items; SET lsh.recall = 1")
    select = table.select("[0,0,1]", "LIMIT 900", order=", id DESC")
    truth = table.select("[0,0,1]", "LIMIT 900", order=" + 0, id DESC")
    # Only from version 17 can PostgreSQL sort the ties of an index's order by distance.
    assert bool(ordering_indexes(db, select)) == (db.info.server_version >= 170000)
    assert db.execute(select).fetchall() == db.execute(truth).fetchall()


@pytest.mark.parametrize("name", SPACES)
def test_nulls_and_zeros_as_rows_and_as_queries(db, name):
    space = SPACES[name]
    points = space.points(1800)
    points[::9] = 0
    table = Table.create(db, space, points[:900])
    db.execute("INSERT INTO items SELECT generate_series(2000, 3500)")
    table.build().load(points[900:], 900)
    db.execute("INSERT INTO items SELECT generate_series(4000, 5500)")
    for _ in range(2):
        table.check()
        for query in points[1], points[0]:
            table.assert_complete(query)
            table.assert_exact([query], "LIMIT 1700")
        for query in f"NULL::{space.type}", f"(SELECT NULL::{space.type})":
            select = f"SELECT id FROM items ORDER BY v {space.operator} {query} LIMIT 9000"
            assert sorted(db.execute(select)) == sorted(db.execute("SELECT id FROM items"))
        db.execute("DELETE FROM items WHERE id % 4 > 0")
        db.execute("VACUUM items")


@pytest.mark.parametrize("value", ["NULL", "'[0,0,0]'"])
@pytest.mark.parametrize("grown", [False, True], ids=["built", "grown"])
def test_an_index_that_starts_with_no_distance_at_all(db, value, grown):
    table = Table.create(db, COSINE)
    steps = [f"INSERT INTO items SELECT generate_series(-20, -1), {value}", table.definition()]
    db.execute(";".join(steps[::-1] if grown else steps))
    table.assert_complete("[1,2,3]")
    table.load(COSINE.points(2000, dims=3)).assert_sound()


@pytest.mark.parametrize("name", SPACES)
def test_an_empty_index_and_one_of_one_row(db, name):
    table = Table.create(db, SPACES[name]).build()
    queries = table.space.queries(2)
    assert table.search(queries[0]) == []
    db.execute("VACUUM ANALYZE items")
    table.check()
    table.load(queries[1:]).assert_sound()


def lateral(order="", limit="10"):
    return f"""
        SELECT q.id, ARRAY(
            SELECT i.v <-> q.v FROM items i ORDER BY (i.v <-> q.v){order} LIMIT {limit})
        FROM queries q ORDER BY q.id"""


def test_a_search_for_each_outer_row(items):
    db = items.db
    db.execute("UPDATE queries SET v = NULL WHERE id % 7 = 3; SET LOCAL lsh.recall = 1")
    limit = "q.id % 5 * q.id"
    assert from_index(db, lateral(limit=limit)) == db.execute(lateral(" + 0", limit)).fetchall()


def test_a_lateral_join_gives_what_single_searches_do(items):
    joined = from_index(
        items.db,
        """SELECT near.* FROM queries q, LATERAL (
               SELECT id, v <-> q.v FROM items ORDER BY v <-> q.v LIMIT 10) near""",
    )
    assert joined == [row for query in QUERIES for row in items.search(query)]


def test_generic_plans_take_their_query_and_limit_when_they_run(items):
    db = items.db
    db.execute(
        """SET LOCAL plan_cache_mode = force_generic_plan;
           PREPARE near (lshvec, bigint) AS
               SELECT id, v <-> $1 FROM items ORDER BY v <-> $1 LIMIT $2"""
    )
    set_recall(db, CARELESS)
    for query, limit in zip(QUERIES, [10, 1, "NULL", 300, 0, 10], strict=False):
        rows = from_index(db, f"EXECUTE near('{L2.text(query)}', {limit})")
        assert rows == items.search(query, f"LIMIT {limit}")
    assert len(db.execute("EXECUTE near(NULL, 25)").fetchall()) == 25
    set_recall(db, 1)
    assert_same(
        from_index(db, f"EXECUTE near('{L2.text(query)}', 99)"), items.truth(query, "LIMIT 99")
    )


def test_the_query_may_stand_on_the_left_or_come_from_a_row(items):
    set_recall(items.db, 1)
    query = "(SELECT v FROM queries WHERE id = 0)"
    select = f"SELECT id, v <-> {query} FROM items ORDER BY {query} <-> v LIMIT 10"
    assert from_index(items.db, select) == items.truth(QUERIES[0])


@pytest.mark.parametrize("order", ["{0} DESC", "{0} NULLS FIRST", "{0}, {1}", "{1}, id"])
def test_orders_that_the_index_cannot_give_alone(items, order):
    set_recall(items.db, 1)
    items.db.execute("INSERT INTO items VALUES (-1, NULL)")
    distances = [items.distance(query) for query in QUERIES[:2]]
    select = f"SELECT id FROM items ORDER BY {order} LIMIT 10"
    truth = select.format(*(f"{distance} + 0" for distance in distances))
    assert list(items.db.execute(select.format(*distances))) == list(items.db.execute(truth))


def test_a_scan_in_a_parallel_worker(server, items):
    alone = [items.search(query) for query in QUERIES[:2]]
    setting = "debug_parallel_query" if server.major >= 16 else "force_parallel_mode"
    items.db.execute(f"SET LOCAL {setting} = on; SET LOCAL max_parallel_workers_per_gather = 2")
    assert [items.search(query) for query in QUERIES[:2]] == alone


def test_workers_that_skip_locked_rows_get_the_next_nearest(db, connect):
    table = Table.indexed(db)
    workers = [table.via(connect(autocommit=False)) for _ in range(3)]
    rows = []
    for worker in workers:
        set_recall(worker.db, 1)
        rows += worker.search(QUERIES[0], "LIMIT 10 FOR UPDATE SKIP LOCKED")
    assert rows == table.truth(QUERIES[0], "LIMIT 30")


def test_a_statement_does_not_meet_the_rows_that_it_writes(db):
    table = Table.indexed(db)
    select = table.select(QUERIES[0], "LIMIT 9000").replace("SELECT id,", "SELECT id + 3000, v,")
    assert db.execute(f"INSERT INTO items {select}").rowcount == 3000
    table.assert_sound()


def test_a_snapshot_sees_its_own_rows_and_no_later_ones(db, connect):
    table = Table.indexed(db)
    reader = table.via(connect())
    reader.db.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SET LOCAL lsh.recall = 1")
    before = reader.search(QUERIES[0])
    db.execute("UPDATE items SET v = v + v")
    db.execute("VACUUM items")
    assert reader.search(QUERIES[0]) == before
    reader.load(QUERIES[:1], -1)
    assert reader.search(QUERIES[0]) == [(-1, 0), *before[:9]]
    assert table.search(QUERIES[0])[0][0] != -1


def test_serializable_catches_two_inserts_of_one_near_duplicate(db, connect):
    table = Table.indexed(db)
    first, second = (table.via(prefer_index(connect())) for _ in range(2))
    for writer in first, second:
        writer.db.execute("BEGIN ISOLATION LEVEL SERIALIZABLE")
        assert writer.search(QUERIES[0], "LIMIT 1")[0][1] > 0
    with refused("40001"):
        for writer in first, second:
            writer.load(QUERIES[:1], -1).db.execute("COMMIT")


def test_the_minimum_of_a_distance_is_exact(items):
    set_recall(items.db, CARELESS)
    for query in L2.queries(60):
        distance = f"v <-> '{L2.text(query)}'"
        truth = items.db.execute(f"SELECT min(0 + ({distance})) FROM items").fetchall()
        assert from_index(items.db, f"SELECT min({distance}) FROM items") == truth
