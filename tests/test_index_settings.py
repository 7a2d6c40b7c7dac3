"""Plan choice, options, settings, bad input, and the functions that report on an index."""

import numpy as np
import pytest
from index_support import (
    COSINE,
    INT8,
    L2,
    SPACES,
    Table,
    fraction_found,
    last_scan,
    one,
    ordering_indexes,
    record,
    refused,
    set_recall,
)

QUERIES = L2.queries(5)


@pytest.mark.parametrize(
    ("name", "dims", "rows"),
    [*((name, None, 10_000) for name in SPACES), ("cosine", 1536, 2000)],
)
def test_the_planner_picks_the_index_for_a_top_10(db, connect, name, dims, rows):
    space = SPACES[name]
    table = Table.create(db, space, space.points(rows, dims=dims)).build()
    query = space.queries(1, dims)[0]
    for _ in "before", "after":
        assert ordering_indexes(connect(), table.select(query)) == [table.index]
        db.execute("ANALYZE items")


def test_the_planner_weighs_the_index_against_others(db, connect):
    table = Table.create(db).build().load(L2.points(20_000))
    cosine = Table(db, COSINE)
    db.execute("CREATE INDEX ON items (id); ANALYZE items")
    fresh = connect()
    assert ordering_indexes(fresh, table.select(QUERIES[0], where="tag IS NULL"))
    assert ordering_indexes(fresh, table.select(QUERIES[0], where="id < 10000"))
    assert not ordering_indexes(fresh, table.select(QUERIES[0], where="id < 20"))
    assert not ordering_indexes(fresh, cosine.select(QUERIES[0]))
    assert not ordering_indexes(fresh, table.select(QUERIES[0], ""))
    set_recall(fresh, 1)
    assert ordering_indexes(fresh, table.select(QUERIES[0]))


@pytest.mark.parametrize(
    "options",
    [
        "family = nonsense",
        "family = ''",
        "family = minhash",
        "family = hyperplane",
        "family = voronoi, tables = 2",
        "family = voronoi, hashes = 8",
        "tables = 0",
        "tables = 256",
        "tables = many",
        "hashes = 0",
        "hashes = 57",
        "radius = -1",
        "radius = 'NaN'",
        "radius = 'Infinity'",
        "recall = 0",
        "recall = 1.01",
        "recall = 'NaN'",
        "radius_recall = 0",
        "radius_recall = 1.01",
        "seed = 1.5",
        "seed = 9223372036854775808",
        "lists = 100",
        "seed = 1, seed = 2",
    ],
)
def test_bad_options_are_refused_even_on_an_empty_table(module_db, options):
    with module_db.transaction(force_rollback=True):
        table = Table.create(module_db)
        with refused("22023"):
            table.build(options)


@pytest.mark.parametrize(
    ("statement", "sqlstate"),
    [
        ("CREATE UNIQUE INDEX ON items USING lsh (v)", "0A000"),
        ("CREATE INDEX ON items USING lsh (v, v)", "42P17"),
        ("CREATE INDEX ON items USING lsh (v) INCLUDE (id)", "0A000"),
        ("CREATE INDEX ON items USING lsh (v DESC)", "0A000"),
        ("CREATE INDEX ON items USING lsh (id)", "42P17"),
        ("CREATE INDEX ON items USING lsh (v int8_hamming_ops)", "42804"),
        ("CREATE INDEX ON items USING lsh (v lshvec_l2_ops (seed = 1))", "22023"),
        ("CLUSTER items USING items_v_idx", "0A000"),
        ("ALTER INDEX items_v_idx SET (recall = 2)", "22023"),
        ("ALTER INDEX items_v_idx SET (family = nonsense)", "22023"),
        ("INSERT INTO items VALUES (0, '[1,2,3]')", "22000"),
        ("SELECT FROM items ORDER BY v <-> '[1,2,3]' LIMIT 1", "22000"),
        ("SELECT FROM items ORDER BY v <-> '[1,NaN]' LIMIT 1", "22000"),
        ("SET lsh.recall = 0", "22023"),
        ("SET lsh.recall = 95", "22023"),
        ("SET lsh.recall = 'NaN'", "22023"),
        ("SET lsh.radius_recall = 1.5", "22023"),
        ("SET lsh.max_scan_rows = -1", "22023"),
        ("SET lsh.simd = sse", "22023"),
        ("SET lsh.recal = 0.9", "42602"),
        ("SELECT lsh_measure_recall('items_v_idx', 0)", "22023"),
        ("SELECT lsh_measure_recall('items_v_idx', 10, -1)", "22023"),
        ("SELECT lsh_measure_recall('items_v_idx', 2147483647, 2147483647)", "22023"),
        *(
            (f"SELECT {function}({index})", "42809")
            for function in ("lsh_index_info", "lsh_index_check", "lsh_measure_recall")
            for index in ("'items'", "'pg_class_oid_index'", "0", "4000000000::oid")
        ),
    ],
)
def test_bad_input_is_refused_and_the_connection_goes_on(module_db, statement, sqlstate):
    with module_db.transaction(force_rollback=True):
        table = Table.indexed(module_db, L2, 50)
        with refused(sqlstate), module_db.transaction():
            module_db.execute(statement)
        table.assert_exact(QUERIES[:1])


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("l2", ["[1,2]", "[1,2,3]"]),
        ("cosine", ["[0,0]", "[0,0,0]"]),
        ("hamming", ["0101", "01011"]),
        ("bytea", [r"\x00", r"\x0000"]),
    ],
)
def test_rows_of_mixed_sizes_are_refused_by_a_build_and_by_an_insert(db, name, values):
    table = Table.create(db, SPACES[name])
    steps = [f"INSERT INTO items VALUES (0, '{values[0]}'), (1, '{values[1]}')", table.definition()]
    for order in steps, steps[::-1]:
        with refused("22000", r"\b[248]\b.*\b(3|5|16)\b") as caught:
            db.execute(";".join(order))
        assert "partial index" in caught.value.diag.message_hint


def test_mixed_sizes_get_a_hint_whose_cures_work(db):
    table = Table.create(db).build().load(L2.points(5, dims=96))
    wider = L2.points(5, dims=128)
    for attempt in lambda: table.load(wider), lambda: table.search(wider[0]):
        with refused("22000", "expected 96 dimensions, not 128") as caught:
            attempt()
        assert "partial index" in caught.value.diag.message_hint
        assert "REINDEX" in caught.value.diag.message_hint
    db.execute("DELETE FROM items")
    db.execute("REINDEX INDEX items_v_idx")
    table.load(wider).assert_sound()

    db.execute("DROP INDEX items_v_idx")
    table.load(L2.points(5, dims=96), 5)
    for dims in 96, 128:
        db.execute(f"CREATE INDEX ON items USING lsh (v) WHERE vector_dims(v) = {dims}")
    assert len(table.search(wider[0], where="vector_dims(v) = 128")) == 5


def test_a_column_that_declares_its_size_gets_no_such_hint(db):
    db.execute("CREATE TABLE items (id int, v lshvec(96))")
    table = Table(db).load(L2.points(5, dims=96)).build()
    with refused("22000") as caught:
        table.search("[1,2]")
    assert "partial index" not in caught.value.diag.message_hint


@pytest.mark.parametrize("value", ["''::bytea", "repeat('a', 200000)::bytea"])
def test_byte_strings_of_no_length_or_too_great_a_one_are_refused(db, value):
    table = Table.create(db, SPACES["bytea"])
    steps = [f"INSERT INTO items VALUES (0, {value})", table.definition()]
    for order in steps, steps[::-1]:
        with pytest.raises(db.Error) as caught:
            db.execute(";".join(order))
        assert caught.value.sqlstate in ("22000", "22023", "54000"), caught.value


def test_options_too_large_for_the_column_are_refused_before_the_first_row(db):
    db.execute("CREATE TABLE items (v lshvec(16000))")
    with refused("54000"):
        Table(db).build("family = pstable, tables = 255, hashes = 56")


def test_the_most_tables(db):
    table = Table.create(db, COSINE).build("family = hyperplane, tables = 255, hashes = 1")
    table.load(COSINE.points(40)).assert_sound()


def test_options_that_shape_the_index_apply_from_the_next_reindex(db):
    table = Table.indexed(db, L2, 1500)
    db.execute("ALTER INDEX items_v_idx SET (family = pstable, tables = 2, seed = 5)")
    table.load(L2.points(1000, seed=2), 1500).assert_sound()
    assert table.info().family == "voronoi"
    db.execute("REINDEX INDEX items_v_idx")
    info = table.info()
    assert (info.family, info.tables, info.seed) == ("pstable", 2, 5)
    table.assert_sound()


def test_one_seed_gives_one_index_however_many_threads_build_it(db):
    table = Table.create(db, L2, L2.points(12_000))

    def answers(seed, workers):
        with db.transaction(force_rollback=True):
            db.execute(f"SET LOCAL max_parallel_maintenance_workers = {workers}")
            table.build(f"seed = {seed}, recall = 0.1")
            return [(table.search(query), last_scan(db)) for query in QUERIES]

    assert answers(1, 0) == answers(1, 3) != answers(2, 0)


def target(db):
    return one(db, "SELECT target FROM lsh_measure_recall('items_v_idx', 1, 1)")


def test_the_setting_outranks_the_option_only_while_it_is_set(db):
    table = Table.indexed(db, L2, 12_000)

    def work():
        return [(table.search(query), last_scan(db)) for query in QUERIES]

    at_default = work()
    assert target(db) == 0.95
    db.execute("ALTER INDEX items_v_idx SET (recall = 0.3)")
    at_option = work()
    assert (target(db), at_option != at_default) == (0.3, True)
    set_recall(db, 0.95)
    assert (target(db), work()) == (0.95, at_default)
    for undo in "RESET lsh.recall", "SET lsh.recall TO DEFAULT", "RESET ALL":
        set_recall(db, 0.7)
        db.execute(undo)
        assert target(db) == 0.3
    for scope, rollback in ("LOCAL", False), ("SESSION", True):
        with db.transaction(force_rollback=rollback):
            db.execute(f"SET {scope} lsh.recall = 0.8")
            assert target(db) == 0.8
        assert target(db) == 0.3
    db.execute(
        """CREATE FUNCTION inside() RETURNS float8 SET lsh.recall = 0.6 LANGUAGE sql
           AS $$ SELECT target FROM lsh_measure_recall('items_v_idx', 1, 1) $$"""
    )
    assert (one(db, "SELECT inside()"), target(db)) == (0.6, 0.3)
    db.execute("ALTER INDEX items_v_idx RESET (recall)")
    assert target(db) == 0.95


def test_the_setting_may_be_given_before_the_library_loads(db, connect):
    Table.indexed(db, L2, 100, "recall = 0.3")
    for steps, inside, after in [
        ("SET lsh.recall = 0.95; BEGIN", 0.95, 0.95),
        ("BEGIN; SET LOCAL lsh.recall = 0.8", 0.8, 0.3),
        ("SET lsh.recall = 0.8; RESET lsh.recall; BEGIN", 0.3, 0.3),
        ("SET lsh.recall = 7; BEGIN", 0.3, 0.3),
    ]:
        fresh = connect()
        fresh.execute(steps)
        assert target(fresh) == inside, steps
        fresh.execute("COMMIT")
        assert target(fresh) == after, steps
    assert target(connect(options="-c lsh.recall=0.6")) == 0.6
    db.execute(f"ALTER DATABASE {db.info.dbname} SET lsh.recall = 0.7")
    fresh = connect()
    fresh.execute("SET lsh.recall = 0.5; RESET lsh.recall")
    assert target(fresh) == 0.7


def test_a_parallel_worker_follows_the_option_and_the_setting(server, db):
    table = Table.indexed(db, L2, 12_000, "recall = 0.01")
    setting = "debug_parallel_query" if server.major >= 16 else "force_parallel_mode"
    db.execute("RESET max_parallel_workers_per_gather")
    for step in "RESET lsh.recall", "SET lsh.recall = 0.95":
        answers = []
        for parallel in "off", "on":
            db.execute(f"{step}; SET {setting} = {parallel}")
            answers.append([table.search(query) for query in QUERIES])
        assert answers[0] == answers[1]


def test_a_new_connection_s_first_query_is_not_a_sweep(db, connect):
    table, fresh = Table.indexed(db, L2, 12_000), connect()
    rows = fresh.execute(table.select(QUERIES[0])).fetchall()
    assert (rows, last_scan(fresh)) == (table.search(QUERIES[0]), last_scan(db))


def test_info_tells_what_the_index_holds(db):
    table = Table.create(db, COSINE).build()
    empty = table.info()
    assert (empty.metric, empty.rows, empty.buckets, empty.dimensions) == ("cosine", 0, 0, None)
    table.load(COSINE.points(5000))
    db.execute("INSERT INTO items SELECT generate_series(1, 7)")
    info = table.info()
    assert (info.family, info.tables, info.dimensions) == ("voronoi", 1, 24)
    assert (info.rows, info.format_version) == (5007, 1)
    assert info.bytes == one(db, "SELECT pg_relation_size('items_v_idx')") > info.free_bytes
    assert info.skew == pytest.approx(info.largest_bucket * info.buckets / 5000)
    assert 1 <= info.skew < 3

    keyed = Table.indexed(db, INT8, 3000, name="hashes").info()
    assert (keyed.family, keyed.tables, keyed.rows) == ("bit_sampling", 4, 3000)


def test_statistics_count_the_rows_and_the_scans(db):
    table = Table.indexed(db, INT8)
    rows = "SELECT reltuples FROM pg_class WHERE relname = 'items_v_idx'"
    assert one(db, rows) == 3000
    db.execute("DELETE FROM items WHERE id >= 1000")
    db.execute("VACUUM items")
    assert one(db, rows) == 1000
    for query in INT8.queries(3):
        table.search(query)
    db.execute("SELECT pg_stat_force_next_flush()")
    assert one(db, "SELECT idx_scan FROM pg_stat_user_indexes") == 3


def test_last_scan_shows_each_stage_narrowing_the_rows(db, connect):
    table = Table.indexed(db, L2, 15_000)
    assert last_scan(connect()) is None
    scans = []
    for recall in 0.5, 0.99, 1:
        set_recall(db, recall)
        table.search(QUERIES[0])
        scan = last_scan(db)
        assert scan.index == table.index
        assert 10 <= scan.rows_checked <= scan.codes_compared <= 15_000
        scans.append(scan)
    assert scans[0].buckets_probed < scans[1].buckets_probed <= table.info().buckets
    assert scans[0].codes_compared < scans[0].sketches_compared < scans[1].sketches_compared
    db.execute("DROP INDEX items_v_idx")
    assert last_scan(db) is None


def test_measured_recall_is_what_searches_get(db):
    table = Table.indexed(db, L2, 15_000)
    db.execute("DELETE FROM items WHERE id % 10 = 0")
    measure = "SELECT * FROM lsh_measure_recall('items_v_idx', 10, 300)"
    set_recall(db, 0.4)
    measured = record(db, measure)
    found = [fraction_found(table.search(query), table.truth(query)) for query in L2.queries(150)]
    assert measured.recall == pytest.approx(np.mean(found), abs=0.08)
    assert measured.recall < 0.95
    assert (measured.target, measured.samples) == (0.4, 300)
    assert measured.index_ms > 0 and measured.exact_ms > 0
    assert record(db, measure).recall == measured.recall
    set_recall(db, 1)
    assert record(db, measure).recall == 1


def test_recall_is_measured_on_the_users_own_queries(db):
    table = Table.indexed(db, L2, 15_000)
    # They are unlike the rows, so the rows themselves would measure another recall.
    queries = -2 * L2.queries(120)
    Table.create(db, L2, queries, "asked")
    db.execute("INSERT INTO asked VALUES (-1, NULL)")
    set_recall(db, 0.4)
    measure = "SELECT * FROM lsh_measure_recall('items_v_idx', samples => %s, queries => %s)"
    measured = record(db, measure, [500, "SELECT id, v FROM asked"])
    found = [fraction_found(table.search(query), table.truth(query)) for query in queries]
    assert (measured.samples, measured.recall) == (120, pytest.approx(np.mean(found)))
    assert measured.recall < 0.99
    assert record(db, measure, [7, "SELECT id, v FROM asked"]).samples == 7
    for sqlstate, samples, text in [
        ("22000", 5, "SELECT 1, '[1,2]'::lshvec"),
        ("42804", 5, "SELECT 1, 5::bigint"),
        ("42804", 5, "SELECT v FROM asked"),
        ("22023", 10_001, "SELECT id, v FROM asked"),
    ]:
        with refused(sqlstate):
            db.execute(measure, [samples, text])


def test_recall_of_too_few_rows_is_unknown(db):
    table = Table.create(db).build()
    measure = "SELECT recall, samples FROM lsh_measure_recall('items_v_idx')"
    assert db.execute(measure).fetchone() == (None, 0)
    db.execute("INSERT INTO items VALUES (0, NULL)")
    table.load(L2.points(3))
    assert db.execute(measure).fetchone() == (1, 3)
