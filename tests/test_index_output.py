"""An ordered scan hands its distances to the plan's output, and reads ahead from disk."""

import pytest
from index_support import COSINE, L2, Table, last_scan, one, ordering_indexes, set_recall

WIDE = 700
OUTPUTS = [
    "{d}",
    "1 - {d}",
    "CASE id % 2 WHEN 0 THEN {d} ELSE -{d} END",
    "({d})::small",
    "ARRAY[{d}, v <=> v]::small[]",
    "(SELECT {d} + 1)",
    "v <=> (SELECT v FROM items WHERE id = 3)",
]


@pytest.mark.parametrize("tail", ["LIMIT 20", "LIMIT 5 OFFSET 7", "LIMIT 20 FOR UPDATE", ""])
def test_the_output_holds_what_a_sequential_scan_computes(db, tail):
    points = COSINE.points(300, dims=WIDE)
    points[::50] = 0
    table = Table.create(db, COSINE, points).build()
    db.execute("INSERT INTO items VALUES (-1, NULL)")
    db.execute("CREATE DOMAIN small AS float8 CHECK (VALUE < 3 OR VALUE = 'NaN')")
    set_recall(db, 1)
    distance = table.distance(COSINE.queries(1, WIDE)[0])
    output = ", ".join(OUTPUTS).format(d=distance)
    for columns in output, *(each.format(d=distance) for each in OUTPUTS):
        select = f"SELECT id, ROW({columns})::text FROM items ORDER BY {distance} {{}} {tail}"
        assert ordering_indexes(db, select.format(""))
        assert sorted(db.execute(select.format(""))) == sorted(db.execute(select.format("+ 0")))


def test_a_returned_row_is_detoasted_once(db):
    table = Table.create(db, COSINE, COSINE.points(2000, dims=WIDE)).build()
    searches = """SELECT pg_stat_get_xact_numscans(indexrelid) FROM pg_index
                  WHERE indrelid = (SELECT reltoastrelid FROM pg_class WHERE relname = 'items')"""
    with db.transaction():
        for query in COSINE.queries(5, WIDE):
            select = table.select(query)
            db.execute(select)
            before = one(db, searches)
            assert len(db.execute(select).fetchall()) == 10
            assert one(db, searches) - before == last_scan(db).rows_checked


def test_searches_and_upkeep_from_disk(new_server):
    server = new_server({"shared_buffers": "1MB"})
    with server.connect(server.create_database()) as db:
        table = Table.create(db, L2, L2.points(4000, dims=WIDE)).build()
        queries = L2.queries(8, WIDE)
        explained = db.execute(
            f"EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) {table.select(queries[0])}"
        )
        assert explained.fetchone()[0][0]["Plan"]["Shared Read Blocks"] > 20
        table.assert_exact(queries)
        db.execute("DELETE FROM items WHERE id % 3 = 0")
        db.execute("VACUUM items")
        table.assert_sound()
