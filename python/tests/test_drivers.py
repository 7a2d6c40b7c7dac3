"""psycopg and asyncpg carry NumPy arrays, and run the package's SQL."""

import asyncio

import asyncpg
import numpy as np
import psycopg
import pytest
from searches import FILTERED, FLOOR, OWN, VECTORS, Judge, K, copy_the_rest, definition, metadata

import pg_lsh.asyncpg
import pg_lsh.psycopg
from pg_lsh import create_extensions_sql, create_index_sql, set_recall_sql

VECTOR = np.array([0.1, -3e38, 1e-45, 7], np.float32)
BITS = np.random.default_rng(2).random(13) < 0.5
INDEX = create_index_sql(
    "items_lsh", "items", "v", "lshvec_cosine_ops", tenants=["shop"], filters=["year"], recall=0.9
)


def assert_same(got, *arrays):
    for one, other in zip(got, arrays, strict=True):
        assert one.dtype == other.dtype and np.array_equal(one, other)


@pytest.fixture
def hidden(bare):
    """pg_lsh in a schema that is not in the search path."""
    bare.execute('CREATE SCHEMA "A b"; CREATE EXTENSION pg_lsh SCHEMA "A b"')
    bare.execute('CREATE TABLE t (v "A b".lshvec, b "A b".bitstring)')
    return bare


@pytest.fixture
def asynchronous(bare):
    """`run`, which awaits, and an asyncpg connection to the database of `bare`."""
    info = bare.info
    with asyncio.Runner() as runner:
        connection = runner.run(
            asyncpg.connect(host=info.host, user=info.user, database=info.dbname)
        )
        yield runner.run, connection
        runner.run(connection.close())


@pytest.mark.parametrize("binary", [True, False])
def test_psycopg_round_trips(hidden, binary):
    pg_lsh.psycopg.register(hidden)
    mark = "%s" if binary else "%t"
    hidden.execute(f"INSERT INTO t VALUES ({mark}, {mark})", [VECTOR, BITS])
    with hidden.cursor().copy(
        f"COPY t FROM STDIN (FORMAT {'binary' if binary else 'text'})"
    ) as copy:
        copy.set_types(["lshvec", "bitstring"])
        copy.write_row((VECTOR.astype(np.float64), BITS.astype(np.uint8)))
    rows = hidden.execute("SELECT v, b, b::text FROM t", binary=binary).fetchall()
    assert len(rows) == 2
    for *arrays, text in rows:
        assert_same(arrays, VECTOR, BITS)
        assert text == "".join("01"[int(bit)] for bit in BITS)


def test_psycopg_async_leaves_no_transaction_open(server, hidden):
    async def round_trip():
        conninfo = server.conninfo(hidden.info.dbname)
        async with await psycopg.AsyncConnection.connect(
            conninfo, row_factory=psycopg.rows.dict_row
        ) as db:
            await pg_lsh.psycopg.register_async(db)
            assert db.info.transaction_status == psycopg.pq.TransactionStatus.IDLE
            cursor = await db.execute("SELECT %s AS v, %s AS b", [VECTOR, BITS], binary=True)
            return (await cursor.fetchone()).values()

    assert_same(asyncio.run(round_trip()), VECTOR, BITS)


def test_asyncpg_round_trips(hidden, asynchronous):
    run, db = asynchronous
    run(pg_lsh.asyncpg.register(db))
    run(db.execute("INSERT INTO t VALUES ($1, $2)", VECTOR.tolist(), BITS))
    run(db.copy_records_to_table("t", records=[(VECTOR, BITS.astype(int))]))
    first, second = run(db.fetch("SELECT v, b FROM t"))
    assert_same([*first, *second], VECTOR, BITS, VECTOR, BITS)
    with pytest.raises(asyncpg.DataError, match="unpackbits"):
        run(db.execute("INSERT INTO t (b) VALUES ($1)", np.packbits(BITS)))


@pytest.mark.parametrize(
    ("array", "error"),
    [
        (np.ones((1, 3)), ValueError),
        (np.ones(70_000), ValueError),
        (np.ones(3, complex), TypeError),
        (np.array([np.nan]), psycopg.DataError),
        (np.ones(0), psycopg.DataError),
    ],
)
def test_an_array_that_is_no_vector_is_refused(db, array, error):
    pg_lsh.psycopg.register(db)
    with pytest.raises(error):
        db.execute("SELECT %s", [array])


def test_registering_needs_the_extension(bare, asynchronous):
    run, connection = asynchronous
    with pytest.raises(LookupError, match="CREATE EXTENSION"):
        pg_lsh.psycopg.register(bare)
    with pytest.raises(LookupError, match="CREATE EXTENSION"):
        run(pg_lsh.asyncpg.register(connection))


def check_searches(sql, mark):
    def searcher(where):
        query = f"SELECT id FROM items WHERE {where} ORDER BY v <=> {mark} LIMIT {K}"
        return lambda vector: [id for (id,) in sql(query, np.array(vector))]

    judge = Judge(sql, "items_lsh")
    sql("BEGIN")
    sql(set_recall_sql(0.97))
    judge.check(searcher("true"), 0.97)
    sql("COMMIT")
    judge.check(searcher("shop = 'north' AND year >= 2015"), 0.9, among=FILTERED)
    judge.check(searcher(f"1 - (v <=> {mark}) > {FLOOR}"), 0.9, floor=FLOOR)


def test_searches(bare, asynchronous):
    run, connection = asynchronous
    bare.execute(create_extensions_sql(pgvector=False))
    pg_lsh.psycopg.register(bare)
    run(pg_lsh.asyncpg.register(connection))
    bare.execute("CREATE TABLE items (id int, v lshvec(48), shop text, year int)")
    rows = [(row, VECTORS[row], *metadata(row).values()) for row in OWN]
    run(connection.copy_records_to_table("items", records=rows))
    copy_the_rest(bare, f"INSERT INTO items SELECT id, v, shop, year FROM rest; {INDEX}")

    def by_psycopg(query, vector=None):
        cursor = bare.execute(query, {"v": vector})
        return cursor.description and cursor.fetchall()

    check_searches(by_psycopg, "%(v)s")
    check_searches(lambda query, *vector: run(connection.fetch(query, *vector)), "$1")


def test_names_and_numbers_never_become_sql(db):
    db.execute('CREATE SCHEMA "s.s"; CREATE TABLE "s.s"."a""b" ("t); --" int, "V" lshvec)')
    db.execute(create_index_sql("i", 'a"b', "V", "lshvec_ip_ops", tenants=["t); --"], schema="s.s"))
    assert definition(db, '"s.s".i') == 'lsh ("t); --", "V" lshvec_ip_ops)'
    with pytest.raises(ValueError):
        create_index_sql("i", "t", "v", "lshvec_ip_ops); --")
    with pytest.raises(TypeError):
        create_index_sql("i", "t", "v", "lshvec_ip_ops", filters="year")
    for recall in None, 0, 95, float("nan"), "1'; --":
        with pytest.raises(ValueError):
            set_recall_sql(recall)
