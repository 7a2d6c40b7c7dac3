"""The docs' recipes that delete or store are right on tables that the pages do not show."""

import pytest
from index_support import one, refused

from harness import pages
from harness.installation import REPOSITORY


def example(page, holding):
    [block] = [b for b in pages.blocks(REPOSITORY / "docs" / page) if holding in b.code]
    return block.code


@pytest.fixture
def uploads(db):
    """200 distinct hashes and one duplicate, in two partitions whose ctids overlap."""
    db.execute(
        """CREATE TABLE uploads (month int, phash bigint) PARTITION BY LIST (month);
           CREATE TABLE uploads_1 PARTITION OF uploads FOR VALUES IN (1);
           CREATE TABLE uploads_2 PARTITION OF uploads FOR VALUES IN (2);
           INSERT INTO uploads VALUES (1, 0), (1, 0);
           INSERT INTO uploads SELECT 2, hashint8extended(i, 0) FROM generate_series(1, 199) i"""
    )
    return db


def test_deleting_by_address_keeps_the_unique_rows_of_a_partitioned_table(uploads):
    uploads.execute(example("joins.md", "CREATE TYPE row_address"))
    counts = uploads.execute("SELECT count(*), count(DISTINCT phash) FROM uploads").fetchone()
    assert counts == (200, 200)


def test_clusters_refuse_the_ctids_of_a_partitioned_table(uploads):
    with refused("22000", r"id \(0,1\) more than once") as caught:
        query = "SELECT ctid, phash FROM uploads"
        uploads.execute("SELECT FROM lsh_clusters_as(NULL::tid, %s, 4, 'hamming')", [query])
    assert "partition" in caught.value.diag.message_hint


@pytest.mark.parametrize(
    ("function", "id"),
    [
        ("lsh_clusters(", "i"),
        ("lsh_clusters(", "-i::bigint"),
        ("lsh_clusters_as(NULL::text, ", "md5(i::text)"),
        # Equal, though their bytes differ.
        ("lsh_clusters_as(NULL::numeric, ", "round(i, n)"),
    ],
)
def test_clusters_refuse_an_id_that_comes_twice_even_with_a_null_value(db, function, id):
    db.execute("SET lsh.join_memory = '1MB'")  # The sort of the ids spills.
    rows = "SELECT i, 0 n, hashint8extended(i, 0) h FROM generate_series(1, 20000) i"
    call = f"SELECT count(*) FROM {function}$$SELECT {id}, h FROM ({{}}) r$$, 1, 'hamming')"
    assert one(db, call.format(rows)) == 20_000
    with refused("22000", "more than once"):
        db.execute(call.format(f"{rows} UNION ALL SELECT 777, 2, NULL"))


def test_the_sketch_triggers_follow_every_kind_of_write(db):
    db.execute("CREATE TABLE orders (id int PRIMARY KEY, customer int, day int)")
    db.execute(example("join-sizes.md", "CREATE TABLE sketches"))
    db.execute("INSERT INTO orders VALUES (0, 0, 0)")
    db.execute(example("join-sizes.md", "CREATE TRIGGER"))
    db.execute("SET search_path = pg_catalog")
    is_current = """SELECT public.lsh_f2(sketch) = (
                        SELECT coalesce(sum(n * n), 0) FROM (
                            SELECT count(*) n FROM public.orders GROUP BY customer) counts)
                    FROM public.sketches WHERE name = 'orders'"""
    for statement in [
        "INSERT INTO public.orders SELECT i, i % 3, 0 FROM generate_series(1, 50) i",
        "INSERT INTO public.orders VALUES (1, 7), (99, 7)"
        " ON CONFLICT (id) DO UPDATE SET customer = 8",
        "DELETE FROM public.orders WHERE false",
        "TRUNCATE public.orders",
        "INSERT INTO public.orders VALUES (1, 1, 1)",
        "DELETE FROM public.orders",
    ]:
        db.execute(statement)
        assert one(db, is_current), statement
