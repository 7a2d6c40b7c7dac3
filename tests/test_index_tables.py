"""The index on every kind of table, and under the commands that rewrite one."""

import pytest
from index_support import (
    COSINE,
    INT8,
    L2,
    SPACES,
    Table,
    each_layout,
    one,
    ordering_indexes,
    refused,
)

from harness import wait_until

QUERIES = L2.queries(3)


def test_a_partial_index_holds_only_its_rows(db):
    table = Table.create(db, L2, L2.points(3000))
    db.execute(f"{table.definition()} WHERE id % 3 = 0")
    table.load(L2.points(3000, seed=2), 3000)
    db.execute("UPDATE items SET id = id + 10001 WHERE id < 1500")
    db.execute("VACUUM ANALYZE items")
    table.check()
    assert table.info().rows == one(db, "SELECT count(*) FROM items WHERE id % 3 = 0")
    table.assert_exact(QUERIES, where="id % 3 = 0")
    table.assert_complete(QUERIES[0], where="id % 3 = 0")
    assert not ordering_indexes(db, table.select(QUERIES[0]))


@each_layout
def test_a_partial_index_gives_all_its_rows_when_it_is_the_only_way(db, space, options):
    table = Table.create(db, space, space.points(2000))
    db.execute("UPDATE items SET v = NULL WHERE id < 100")
    db.execute(f"{table.definition(options)} WHERE id % 2 = 0")
    db.execute("SET enable_seqscan = off")
    for scans in "enable_indexscan", "enable_bitmapscan":
        db.execute(f"SET {scans} = off")
        assert one(db, "SELECT count(*) FROM items WHERE id % 2 = 0") == 1000
        select = table.select(space.queries(1)[0], "", "id % 2 = 0")
        assert len(db.execute(select, prepare=False).fetchall()) == 1000
        db.execute(f"RESET {scans}")
    assert one(db, "SELECT count(*) FROM items") == 2000


@pytest.mark.parametrize(
    ("space", "value", "dims"),
    [
        (L2, "subvector(v, 1, 8)", 8),
        (L2, "v::real[]::lshvec(24)", 24),
        (COSINE, "CASE WHEN id % 5 > 0 THEN v + v END", 24),
        (SPACES["hamming"], "lsh_simhash(v, 256)", 256),
        (INT8, "hashint8extended(id, 0)", 64),
    ],
    ids=["prefix", "cast", "nulls", "simhash", "hash"],
)
def test_an_expression_index(db, space, value, dims):
    stored = Table.create(db, L2, L2.points(1000))
    table = Table(db, space, value=value).build()
    stored.load(L2.points(1000, seed=2), 1000)
    db.execute("UPDATE items SET v = v + v WHERE id % 4 = 0")
    assert table.info().dimensions == dims
    table.assert_sound()


def test_a_generated_column_a_domain_and_a_dropped_column(db):
    db.execute(
        """CREATE DOMAIN embedding AS lshvec(24);
           CREATE TABLE items (gone text, id int, v embedding,
                               w lshvec GENERATED ALWAYS AS (v + v) STORED);
           ALTER TABLE items DROP gone"""
    )
    tables = [Table(db, value=column).build() for column in "vw"]
    tables[0].load(L2.points(1500))
    for table in tables:
        table.assert_sound()


def test_a_column_added_with_a_default(db):
    Table.create(db, L2, L2.points(1000))
    db.execute("ALTER TABLE items ADD w lshvec DEFAULT '[1,2,3]'")
    db.execute("UPDATE items SET w = subvector(v, 1, 3) WHERE id % 2 = 0")
    Table(db, value="w").build().assert_sound()


def test_a_partitioned_table(db):
    table = Table.create(db, suffix="PARTITION BY RANGE (id)")
    db.execute(
        """CREATE TABLE low PARTITION OF items FOR VALUES FROM (0) TO (2000);
           CREATE TABLE empty PARTITION OF items FOR VALUES FROM (-9) TO (0);
           CREATE TABLE high (tag int, v lshvec, id int)"""
    )
    table.load(L2.points(2000)).build("recall = 0.99")
    Table(db, name="high").load(L2.points(2000, seed=2), 2000)
    db.execute("ALTER TABLE items ATTACH PARTITION high FOR VALUES FROM (2000) TO (MAXVALUE)")
    db.execute("UPDATE items SET id = id + 5000 WHERE id % 3 = 0")
    db.execute("UPDATE items SET v = NULL WHERE id % 50 = 0")
    db.execute("VACUUM ANALYZE items")
    assert len(ordering_indexes(db, table.select(QUERIES[0]))) == 3
    table.assert_recall(L2.queries(40))
    db.execute("REINDEX INDEX items_v_idx")
    table.assert_exact(QUERIES)
    table.assert_complete(QUERIES[0])
    for name in "low", "empty", "high":
        Table(db, name=name).check()
    with refused("42809", "partitioned"):
        table.info()


def test_temporary_tables(db, connect):
    db.execute("SET temp_buffers = '800kB'")
    table = Table.create(db, prefix="TEMP").build().load(L2.points(20_000))
    db.execute("DELETE FROM items WHERE id % 4 > 0")
    db.execute("VACUUM items")
    table.assert_sound()
    with refused("55000", "another session"):
        connect().execute(
            "SELECT lsh_index_check(%s)", [one(db, "SELECT 'items_v_idx'::regclass::oid")]
        )

    passing = Table.create(
        db, name="passing", prefix="TEMP", suffix="ON COMMIT DELETE ROWS"
    ).build()
    for dims in 24, 5:
        with db.transaction():
            passing.load(L2.points(1000, dims=dims)).assert_sound()
        assert passing.info().rows == 0


def test_a_materialized_view(db):
    source = Table.create(db, L2, L2.points(1500), "source")
    db.execute("CREATE MATERIALIZED VIEW items AS TABLE source; CREATE UNIQUE INDEX ON items (id)")
    table = Table(db).build()
    for turn, how in enumerate(["CONCURRENTLY", ""], 1):
        source.load(L2.points(1000, seed=turn + 1), 2000 * turn)
        db.execute(f"REFRESH MATERIALIZED VIEW {how} items")
        table.assert_sound()


def test_hot_chains_before_and_after_the_build(db):
    table = Table.create(db, L2, L2.points(2000), suffix="WITH (fillfactor = 30)")
    # These chains are broken for the index: their rows differ in its column.
    db.execute("UPDATE items SET v = v + v WHERE id % 2 = 0")
    table.build()
    for tag in range(4):
        db.execute("UPDATE items SET tag = %s", [tag])
        table.assert_sound()
    assert table.info().rows == 2000
    db.execute("DELETE FROM items WHERE id % 3 = 0")
    db.execute("VACUUM items")
    table.assert_sound()


def test_an_index_built_after_a_snapshot_was_taken(db, connect):
    table = Table.create(db, L2, L2.points(2000), suffix="WITH (fillfactor = 30)")
    reader = table.via(connect())
    reader.db.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT")
    truth = table.truth(QUERIES[0])
    db.execute("DELETE FROM items WHERE id % 2 = 0")
    table.build()
    reader.assert_sound()
    assert reader.truth(QUERIES[0]) == truth


@pytest.mark.parametrize("storage", ["EXTERNAL", "EXTENDED", "MAIN"])
def test_toasted_values_as_rows_and_as_queries(db, storage):
    table, points = Table.create(db), L2.points(600, dims=1500)
    points[:, 300:] = 0  # So that they compress.
    db.execute(f"ALTER TABLE items ALTER v SET STORAGE {storage}")
    table.load(points[:300]).build().load(points[300:], 300)
    db.execute("UPDATE items SET v = v + v WHERE id % 3 = 1; DELETE FROM items WHERE id % 3 = 2")
    # The dead rows' values go, while the index still lists the rows.
    db.execute("VACUUM (INDEX_CLEANUP off) items")
    table.assert_sound()
    nearest = "SELECT id FROM items ORDER BY v <-> q.v LIMIT 1"
    assert one(db, f"SELECT bool_and(id = ({nearest})) FROM items q WHERE id < 60")


@pytest.mark.parametrize(
    "command",
    [
        "CLUSTER items USING by_id",
        "VACUUM FULL items",
        "REINDEX TABLE items",
        "REINDEX TABLE CONCURRENTLY items",
        "ALTER TABLE items SET UNLOGGED; ALTER TABLE items SET LOGGED",
        "ALTER TABLE items ALTER v TYPE lshvec(24)",
        "ALTER TABLE items ALTER v TYPE lshvec USING v + v",
        "ALTER TABLE items ALTER id TYPE int USING id + 1",
        "BEGIN; TRUNCATE items; ROLLBACK",
        "BEGIN; REINDEX INDEX items_v_idx; ROLLBACK",
        "BEGIN; DROP INDEX items_v_idx; ROLLBACK",
        "VACUUM (FREEZE, ANALYZE, DISABLE_PAGE_SKIPPING, PARALLEL 1) items",
    ],
)
def test_commands_that_rewrite(db, command):
    table = Table.indexed(db, L2, 2000)
    db.execute("CREATE INDEX by_id ON items (id DESC); CREATE INDEX ON items (tag)")
    db.execute("DELETE FROM items WHERE id % 4 = 0; SET min_parallel_index_scan_size = 0")
    table.search(QUERIES[0])
    db.execute(command)
    table.load(L2.points(1000, seed=2), 3000).assert_sound()


def test_truncate_forgets_the_rows_and_their_dimensions(db, connect):
    table = Table.indexed(db)
    other = table.via(connect())
    other.search(QUERIES[0])
    db.execute("TRUNCATE items")
    assert other.search(QUERIES[0]) == []
    other.load(L2.points(1500, dims=7))
    table.assert_sound()
    with db.transaction():
        # In a file that is new in this transaction, TRUNCATE works in place.
        for dims in 3, 40:
            db.execute("TRUNCATE items")
            table.load(L2.points(1500, dims=dims)).assert_sound()


def test_an_index_moves_to_another_tablespace(db):
    table = Table.indexed(db)
    db.execute("SET allow_in_place_tablespaces = on")
    db.execute(f"CREATE TABLESPACE for_{db.info.dbname} LOCATION ''")
    db.execute(f"ALTER INDEX items_v_idx SET TABLESPACE for_{db.info.dbname}")
    table.load(L2.points(1500, seed=2), 3000).assert_sound()


def test_upserts_and_rolled_back_inserts(db):
    table = Table.indexed(db, L2, 1500)
    db.execute("ALTER TABLE items ADD PRIMARY KEY (id)")
    db.execute(
        """INSERT INTO items SELECT id + 700, v + v FROM items
           ON CONFLICT (id) DO UPDATE SET v = excluded.v"""
    )
    with db.transaction(force_rollback=True):
        table.load(L2.points(3000, seed=2), 5000)
    table.assert_sound()
    db.execute("VACUUM items")
    assert table.info().rows == 2200


def test_operator_classes_are_valid(db):
    classes = "pg_opclass c JOIN pg_am a ON a.oid = opcmethod WHERE amname = 'lsh'"
    valid = dict(db.execute(f"SELECT opcname, amvalidate(c.oid) FROM {classes}").fetchall())
    assert all(valid.values())
    assert valid.keys() >= {space.opclass for space in SPACES.values()} | {"int4_ops", "jsonb_ops"}


@pytest.mark.parametrize(
    ("column", "members"),
    [
        ("lshvec", "OPERATOR 11 <<->> (lshvec, lshball)"),
        ("lshvec", "OPERATOR 6 <-> (lshvec, lshvec) FOR ORDER BY float_ops"),
        ("point", "OPERATOR 1 <-> (point, point) FOR ORDER BY float_ops"),
    ],
)
def test_an_unsound_operator_class_is_not_valid_and_builds_nothing(db, column, members):
    db.execute(f"CREATE OPERATOR CLASS odd FOR TYPE {column} USING lsh AS {members}")
    assert not one(db, "SELECT amvalidate(oid) FROM pg_opclass WHERE opcname = 'odd'")
    db.execute(f"CREATE TABLE items (v {column})")
    with pytest.raises(db.ProgrammingError):
        db.execute("CREATE INDEX ON items USING lsh (v odd)")


def test_dump_and_restore_with_the_extension_in_another_schema(server):
    source, target = (server.create_database(pg_lsh=False) for _ in range(2))
    path = '''SET search_path = public, "Near Things"'''
    with server.connect(source) as db:
        db.execute('CREATE SCHEMA "Near Things"; CREATE EXTENSION pg_lsh SCHEMA "Near Things"')
        db.execute(path)
        table = Table.indexed(db, COSINE, options="family = hyperplane, tables = 3, seed = -7")
        Table(db, SPACES["hamming"], value="lsh_simhash(v, 64)").build("recall = 0.9")
        info, answer = table.info(), table.search(QUERIES[0])
    server.psql(server.run("pg_dump", dbname=source), target)
    with server.connect(target) as db:
        select = f"""SELECT id, d FROM public.items, LATERAL (
            SELECT v OPERATOR("Near Things".<=>) '{L2.text(QUERIES[0])}' d) _ ORDER BY d LIMIT 10"""
        db.execute("SET search_path = ''; SET enable_sort = off")
        assert ordering_indexes(db, select)
        assert db.execute(select).fetchall() == answer
        db.execute("""SELECT "Near Things".lsh_index_check('public.items_expression_idx', true)""")
        db.execute(path)
        assert table.via(db).info() == info


def test_the_extension_can_be_dropped_and_made_again(db):
    for _ in range(2):
        Table.indexed(db, L2, 1000).assert_sound()
        db.execute("DROP EXTENSION pg_lsh CASCADE; DROP TABLE items; CREATE EXTENSION pg_lsh")


def test_autovacuum_cleans_the_index_with_no_preload(new_server):
    server = new_server({"autovacuum": "on", "autovacuum_naptime": 1})
    with server.connect(server.create_database()) as db:
        table = Table.indexed(db, L2, 6000)
        db.execute("DELETE FROM items WHERE id >= 1000")
        db.execute("SELECT pg_stat_force_next_flush()")
        wait_until(lambda: table.info().rows == 1000, "autovacuum")
        table.assert_sound()
