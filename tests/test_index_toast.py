"""A scan reads toasted values from their pages, and leaves whatever is unusual to PostgreSQL."""

import struct
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psycopg
import pytest
from index_support import (
    L2,
    Table,
    assert_same,
    calls_and_pages,
    last_scan,
    one,
    ordering_indexes,
    refused,
    set_recall,
)

from harness.server import wait_until

BLOCK = 8192
WIDE = 1100
QUERIES = L2.queries(3, WIDE)


def toast_of(table):
    """The names of the TOAST table and of its valid index."""
    names = """SELECT indrelid::regclass::text, indexrelid::regclass::text FROM pg_index, pg_class
               WHERE indrelid = reltoastrelid AND oid = %s::regclass AND indisvalid"""
    return table.db.execute(names, [table.name]).fetchone()


def toasted(db, points, storage="EXTERNAL", **more):
    table = Table.create(db, L2, **more)
    db.execute(f"ALTER TABLE {table.name} ALTER v SET STORAGE {storage}")
    return table.load(points)


def fetches(table, query):
    """Checks a scan of every row. Gives the values that it fetched, and the chunks that PostgreSQL
    found on its behalf: the scan's own reads count as index scans that return nothing."""
    db, index = table.db, toast_of(table)[1]
    counts = """SELECT pg_stat_get_xact_numscans(i), pg_stat_get_xact_tuples_returned(i)
                FROM CAST(%s AS regclass) i"""
    with db.transaction():
        before = np.array(db.execute(counts, [index]).fetchone())
        rows = table.search(query, "")
        after = np.array(db.execute(counts, [index]).fetchone())
        assert_same(rows, table.truth(query, ""))
    return tuple(after - before)


# A chunk holds 1,996 bytes, so 997 dimensions just fill two.
@pytest.mark.parametrize("dims", [600, 996, 997, 998, 16_000])
def test_values_of_any_size_are_read_from_their_pages(db, dims):
    table = toasted(db, L2.points(60, dims=dims)).build()
    assert fetches(table, L2.queries(1, dims)[0]) == (60, 0)


@pytest.mark.parametrize("method", ["pglz", "lz4"])
def test_compressed_inline_and_null_values_in_one_table(db, method):
    methods = "SELECT enumvals FROM pg_settings WHERE name = 'default_toast_compression'"
    if method not in one(db, methods):
        pytest.skip(f"this PostgreSQL has no {method}")
    db.execute(f"SET default_toast_compression = {method}")
    points = L2.points(90, dims=WIDE)
    points[:30, 20:], points[30:60, :400] = 0, 0
    table = toasted(db, points, "EXTENDED").build()
    db.execute("INSERT INTO items VALUES (-1, NULL)")
    assert one(db, "SELECT count(pg_column_compression(v)) FROM items") == 60
    assert fetches(table, QUERIES[0]) == (60, 0)


def test_a_deep_toast_index_with_uneven_ids(db):
    table = toasted(db, L2.points(0, dims=4000))
    for batch in range(6):
        table.load(L2.points(260, seed=batch, dims=4000), first_id=260 * batch)
        db.execute("SELECT lo_unlink(lo_create(0)) FROM generate_series(1, %s)", [4**batch])
    index = toast_of(table)[1]
    db.execute("SET allow_system_table_mods = on")
    db.execute(f"ALTER INDEX {index} SET (fillfactor = 10)")
    db.execute(f"REINDEX INDEX {index}")
    # More leaves than the root can name, and values that lie across two of them.
    assert one(db, "SELECT pg_relation_size(%s)", [index]) > 330 * BLOCK
    values, left = fetches(table.build(), L2.queries(1, 4000)[0])
    assert (values, left) == (last_scan(db).rows_checked, 0) and values >= 1560


@pytest.mark.parametrize("prefix", ["TEMP", "UNLOGGED"])
def test_temporary_and_unlogged_tables(db, prefix):
    table = toasted(db, L2.points(200, dims=WIDE), prefix=prefix).build()
    assert fetches(table, QUERIES[0]) == (200, 0)


def test_pages_that_a_connection_has_met_before_and_a_file_that_was_cut_short(db, connect):
    table, other = toasted(db, L2.points(300, dims=WIDE)).build(), connect()
    size = f"SELECT pg_relation_size('{toast_of(table)[0]}')"
    for _ in range(4):
        assert fetches(table, QUERIES[0]) == (300, 0)
    before = one(db, size)
    other.execute("DELETE FROM items WHERE id >= 100")
    other.execute("VACUUM items")
    assert one(db, size) < before / 2
    assert fetches(table, QUERIES[0]) == (100, 0)
    table.via(other).load(L2.points(300, seed=2, dims=WIDE), first_id=100)
    assert fetches(table, QUERIES[0]) == (400, 0)


def test_another_table_access_method_is_left_to_postgresql(db):
    db.execute("CREATE ACCESS METHOD other TYPE TABLE HANDLER heap_tableam_handler")
    table = toasted(db, L2.points(50, dims=WIDE), suffix="USING other").build()
    assert fetches(table, QUERIES[0]) == (50, 150)


def test_expressions_that_give_a_pointer_or_a_new_value(db):
    toasted(db, L2.points(50, dims=WIDE))
    toasted(db, L2.points(50, seed=2, dims=WIDE), name="others")
    db.execute("""CREATE FUNCTION other(int) RETURNS lshvec IMMUTABLE
                  RETURN (SELECT v FROM public.others WHERE id = $1)""")
    for value in "coalesce(v, v)", "(v + v)", "other(id)":
        table = Table(db, L2, value=value).build()
        table.assert_complete(QUERIES[0])
        db.execute(f"DROP INDEX {table.index}")


def test_chunks_that_are_scattered_rewritten_and_not_yet_committed(db):
    table = toasted(db, L2.points(300, dims=WIDE)).build()
    # With many dead rows the scan would change to a pass over the table, so few are changed.
    with db.transaction(force_rollback=True):
        db.execute("UPDATE items SET v = v + v WHERE id % 4 = 0")
        assert fetches(table, QUERIES[0]) == (300, 0)
    for statement in (
        "UPDATE items SET v = v + v WHERE id % 3 = 0",
        "VACUUM items",
        "UPDATE items SET v = v + v WHERE id % 5 = 0",
        "REINDEX TABLE CONCURRENTLY items",
        f"VACUUM FULL {toast_of(table)[0]}",
        "VACUUM FULL items",
    ):
        db.execute(statement)
        assert fetches(table, QUERIES[0]) == (300, 0), statement


def test_a_cursor_outlasts_writes_and_vacuums_and_then_holds_no_lock(db, connect):
    table, other = toasted(db, L2.points(400, dims=WIDE)).build(), connect()
    locks = f"SELECT count(*) FROM pg_locks WHERE relation = '{toast_of(table)[0]}'::regclass"
    set_recall(db, 1)
    truth = table.truth(QUERIES[0], "")
    with db.transaction():
        db.execute(f"DECLARE c CURSOR FOR {table.select(QUERIES[0], '')}")
        rows = []
        for _ in range(4):
            with db.transaction(force_rollback=True):
                rows += db.execute("FETCH 100 FROM c").fetchall()
            other.execute("UPDATE items SET v = v + v")
            other.execute("VACUUM items")
        db.execute("CLOSE c")
        assert one(db, locks) == 0
    assert_same(rows, truth)


def test_a_cursor_outlasts_splits_of_the_root_and_holds_up_a_concurrent_reindex(db, connect):
    table, other = toasted(db, L2.points(100, dims=WIDE)).build(), connect()
    index, truth = toast_of(table)[1], table.truth(QUERIES[0], "")
    waits = "SELECT count(*) FROM pg_locks WHERE NOT granted AND pid = %s"
    assert one(db, "SELECT pg_relation_size(%s)", [index]) == 2 * BLOCK
    with ThreadPoolExecutor(1) as pool:
        with db.transaction():
            db.execute(f"DECLARE c CURSOR WITH HOLD FOR {table.select(QUERIES[0], '')}")
            rows = db.execute("FETCH 1 FROM c").fetchall()
            table.via(other).load(L2.points(400, seed=2, dims=WIDE), first_id=100)
            rows += db.execute("FETCH 30 FROM c").fetchall()
            reindex = pool.submit(other.execute, f"REINDEX INDEX CONCURRENTLY {index}")
            wait_until(lambda: one(db, waits, [other.info.backend_pid]), "REINDEX to wait")
            rows += db.execute("FETCH 30 FROM c").fetchall()
        reindex.result()
    assert_same(rows + db.execute("FETCH ALL FROM c").fetchall(), truth)


@pytest.mark.parametrize("command", ["REINDEX INDEX {1}", "CLUSTER {0} USING {2}"])
def test_a_cursor_outlasts_a_new_file_that_is_rolled_back(db, command):
    table = toasted(db, L2.points(60, dims=WIDE)).build()
    (chunks, index), truth = toast_of(table), table.truth(QUERIES[0], "")
    with db.transaction():
        db.execute(f"DECLARE c CURSOR FOR {table.select(QUERIES[0], '')}")
        with db.transaction(force_rollback=True):
            db.execute(command.format(chunks, index, index.removeprefix("pg_toast.")))
            rows = db.execute("FETCH 1 FROM c").fetchall()
        assert_same(rows + db.execute("FETCH ALL FROM c").fetchall(), truth)


def test_errors_and_rescans_leave_nothing_open(db):
    table, notices = toasted(db, L2.points(100, dims=WIDE)).build(), []
    db.add_notice_handler(lambda notice: notices.append(notice.message_primary))
    nearest = """SELECT count(*) FROM items q, LATERAL (SELECT id FROM items
                 WHERE 1 / (id - %s) < 2 ORDER BY v <-> q.v LIMIT 1) n WHERE n.id = q.id"""
    set_recall(db, 1)
    assert ordering_indexes(db, nearest % -1) == [table.index]
    with db.transaction():
        with refused("22012"), db.transaction():
            db.execute(nearest % 50)
        assert one(db, nearest % -1) == 100
        # This is refused while the connection has the index open.
        db.execute(f"REINDEX INDEX {toast_of(table)[1]}")
    assert not notices


def test_scans_are_exact_beside_updates_and_upkeep(db, connect):
    table, other = toasted(db, L2.points(300, dims=WIDE)).build(), connect()

    def write():
        for turn in range(12):
            other.execute("UPDATE items SET v = v + v WHERE id %% 3 = %s", [turn % 3])
            upkeep = ["VACUUM", "VACUUM", "REINDEX TABLE CONCURRENTLY", "VACUUM FULL"]
            other.execute(f"{upkeep[turn % 4]} items")

    with ThreadPoolExecutor(1) as pool:
        writer, scans = pool.submit(write), 0
        while not writer.done() or not scans:
            with db.transaction():
                db.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
                db.execute("LOCK items IN ACCESS SHARE MODE")
                table.assert_complete(QUERIES[0])
            scans += 1
        writer.result()


def test_a_standby_reads_chunks_from_their_pages(new_server):
    primary = new_server()
    name = primary.create_database()
    standby = new_server(standby_of=primary)
    with primary.connect(name) as db, standby.connect(name) as replica:
        table = toasted(db, L2.points(200, dims=WIDE)).build()
        for statement in "UPDATE items SET v = v + v WHERE id % 20 = 0", "VACUUM items":
            db.execute(statement)
            primary.wait_for_replay(standby)
            assert fetches(table.via(replica), QUERIES[0]) == (200, 0)
            assert not last_scan(replica).table_pass


def item(file, page, number):
    """Where an item's line pointer is in a file, and where its bytes are."""
    pointer = page * BLOCK + 20 + 4 * number
    return pointer, page * BLOCK + (struct.unpack_from("I", file, pointer)[0] & 0x7FFF)


#: Whether each is in the index, the item of page 1, the offset in it (or None for its line
#: pointer), and the bytes to write there.
DAMAGE = {
    "unused item": (False, 2, None, bytes(4)),
    "aborted insert": (False, 2, 20, struct.pack("H", 0x0A02)),
    "wrong number": (False, 2, 28, struct.pack("I", 7)),
    "wrong size": (False, 2, 32, struct.pack("I", 1000 << 2)),
    "compressed chunk": (False, 2, 32, struct.pack("I", 2000 << 2 | 2)),
    "entry past the end": (True, 5, 0, struct.pack("HH", 0, 9999)),
    "entry of another chunk": (True, 5, 4, struct.pack("H", 3)),
    "extra entry": (True, 4, 8, None),
}


def test_damage_gives_the_errors_of_postgresql(new_server):
    server = new_server()
    name, tables = server.create_database(), {}
    with server.connect(name) as db:
        for number, (kind, (in_index, *_)) in enumerate(DAMAGE.items()):
            table = toasted(db, L2.points(20, dims=WIDE), name=f"t{number}").build()
            path = one(db, "SELECT pg_relation_filepath(%s)", [toast_of(table)[in_index]])
            tables[kind] = table, server.data / path
    server.stop()
    if server.major >= 18:
        server.installation.run_as_server("pg_checksums", "--disable", "--no-sync", server.data)
    for kind, (_, path) in tables.items():
        (_, number, offset, new), file = DAMAGE[kind], bytearray(path.read_bytes())
        pointer, start = item(file, 1, number)
        if new is None:
            new = file[item(file, 1, number - 1)[1] + 8 :][:4] + struct.pack("I", 3)
        at = pointer if offset is None else start + offset
        file[at : at + len(new)] = new
        path.write_bytes(file)
    with server.start().connect(name) as db:
        for kind, (table, _) in tables.items():
            messages = []
            for search in table.via(db).search, table.via(db).truth:
                # The extra entry leaves the next value without its first chunk.
                with pytest.raises(psycopg.errors.InternalError) as caught:
                    search(QUERIES[0], "", "id <> 1" if kind == "extra entry" else "true")
                messages.append((caught.value.sqlstate, caught.value.diag.message_primary))
            assert messages[0] == messages[1], kind


def test_pages_of_chunks_are_read_from_disk_together(new_server):
    server = new_server({"shared_buffers": "16MB"})
    if server.major < 18:
        pytest.skip("pg_stat_io counts read calls from PostgreSQL 18 on")
    # Each value fills four pages. A short last chunk would be put in a gap elsewhere.
    name, dims = server.create_database(), 7983
    with server.connect(name) as db:
        table = toasted(db, L2.points(400, dims=dims)).build()
        chunks = toast_of(table)[0]
    server.restart()
    with server.connect(name) as db:
        table = table.via(db)
        db.execute("CREATE EXTENSION pg_prewarm")

        def counts():
            calls, read = calls_and_pages(db)
            pages = "SELECT pg_stat_get_blocks_fetched(t) - pg_stat_get_blocks_hit(t)"
            return np.array([read - calls, one(db, f"{pages} FROM to_regclass(%s) t", [chunks])])

        # Only the TOAST table and its index are then left on disk.
        db.execute("SELECT pg_prewarm('items'), pg_prewarm(%s)", [table.index])
        table.search(L2.queries(1, dims)[0], "LIMIT 1")
        counts()
        before = counts()
        table.search(L2.points(1, seed=5, dims=dims)[0], "LIMIT 40")
        calls_spared, pages = counts() - before
        assert pages >= 4 * 38
        assert calls_spared >= pages / 2
