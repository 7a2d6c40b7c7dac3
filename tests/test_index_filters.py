"""An ordered scan applies the WHERE clause itself. Only its speed may show that it does."""

import pytest
from index_support import L2, Table, assert_same, ordering_indexes, refused, set_recall
from planner_support import plan_nodes

QUERIES = L2.queries(3)


@pytest.fixture(scope="module")
def shared_table(module_db):
    table = Table.indexed(module_db, L2, 3000, suffix="WITH (fillfactor = 50)")
    module_db.execute(
        """ALTER TABLE items ADD note text, ALTER note SET STORAGE EXTERNAL;
           UPDATE items SET tag = id % 7, note = repeat(id::text, id % 50 / 49 * 2000);
           INSERT INTO items (id, tag) SELECT -n, n % 7 FROM generate_series(1, 20) n;
           ALTER TABLE items ADD later int DEFAULT 5;
           CREATE FUNCTION nearest_other(of int, q lshvec) RETURNS int STABLE LANGUAGE plpgsql AS $$
               BEGIN RETURN (SELECT id FROM items WHERE id <> of ORDER BY v <-> q LIMIT 1); END $$;
           ANALYZE items"""
    )
    return table


@pytest.fixture
def items(shared_table):
    with shared_table.db.transaction(force_rollback=True):
        set_recall(shared_table.db, 1)
        yield shared_table


@pytest.mark.parametrize(
    "where",
    [
        "tag = 3",
        "tag = 3 AND id % 300 < 0",
        "nullif(tag, 3) > 4",
        "later = 5 AND length(note) > 1000",
        "items::text LIKE '(1%'",
        "tableoid = 'items'::regclass AND ctid::text LIKE '%,7)'",
        "tag = (SELECT max(tag) FROM items)",
        "id NOT IN (SELECT id FROM items WHERE tag > 0)",
        "id > (SELECT 2900 + items.tag)",
        "v <=> (SELECT v FROM items WHERE id = 1) < 0.5",
        "CASE WHEN id % 100 = 1 THEN nearest_other(id, v) % 2 = 0 END",
    ],
)
def test_any_filter_gives_what_a_sequential_scan_does(items, where):
    items.assert_exact(QUERIES, where=where)
    items.assert_complete(QUERIES[0], where)


@pytest.mark.parametrize("tag", ["q.tag", "(SELECT q.tag)"])
def test_a_filter_that_changes_with_each_outer_row(items, tag):
    select = f"""
        SELECT q.id, near.id FROM items q, LATERAL (
            SELECT id FROM items WHERE tag = {tag} AND id <> q.id ORDER BY (v <-> q.v){{}} LIMIT 3
        ) near WHERE q.id BETWEEN 0 AND 20"""
    assert ordering_indexes(items.db, select.format(""))
    assert list(items.db.execute(select.format(""))) == list(items.db.execute(select.format("+ 0")))


def test_a_volatile_filter_is_asked_once_about_a_row(items):
    items.db.execute("CREATE TEMP SEQUENCE asked")
    rows = items.search(QUERIES[0], where="nextval('asked') % 2 = 0")
    assert rows == items.truth(QUERIES[0], "LIMIT 20")[1::2]


def test_explain_counts_the_rows_that_the_filter_removed(items):
    select = items.select(QUERIES[0], "", "id >= 100")
    [[[explained]]] = items.db.execute(f"EXPLAIN (ANALYZE, FORMAT json) {select}")
    [scan] = [node for node in plan_nodes(explained["Plan"]) if "Order By" in node]
    assert (scan["Actual Rows"], scan["Rows Removed by Filter"]) == (2900, 120)


@pytest.mark.parametrize("where", ["objects(id)", "(SELECT objects(1)) = (id > 0)"])
def test_a_filter_s_error_reaches_the_client_whole(items, where):
    items.db.execute(
        """CREATE FUNCTION objects(int) RETURNS bool STABLE LANGUAGE plpgsql AS $$ BEGIN
               RAISE 'no' USING ERRCODE = 'AB123', DETAIL = 'why', HINT = 'how', COLUMN = 'which';
           END $$"""
    )
    with refused("AB123") as caught, items.db.transaction():
        items.search(QUERIES[0], where=where)
    error = caught.value.diag
    assert error.message_detail.startswith("why")
    assert (error.message_primary, error.message_hint, error.column_name) == ("no", "how", "which")
    assert "objects" in error.context
    assert_same(items.search(QUERIES[0]), items.truth(QUERIES[0]))


def test_a_filter_is_not_shown_rows_that_a_policy_or_a_barrier_hides(db, connect):
    table, name = Table.indexed(db), f"reader_{db.info.dbname}"
    even = table.select(QUERIES[0], "", "id % 2 = 0")
    db.execute(
        f"""CREATE ROLE {name} LOGIN;
            CREATE VIEW even WITH (security_barrier) AS {even};
            GRANT SELECT ON items, even TO {name};
            ALTER TABLE items ENABLE ROW LEVEL SECURITY;
            CREATE POLICY even ON items USING (id % 2 = 0);
            CREATE FUNCTION noted(int) RETURNS bool STABLE COST 0.001 LANGUAGE plpgsql
                AS $$ BEGIN RAISE NOTICE '%', $1; RETURN true; END $$"""
    )
    reader, shown = table.via(connect(user=name)), set()
    reader.db.add_notice_handler(lambda notice: shown.add(int(notice.message_primary) % 2))
    assert len(reader.search(QUERIES[0], where="noted(id)")) == 10
    assert reader.db.execute("SELECT FROM even WHERE noted(id) LIMIT 10").rowcount == 10
    assert shown == {0}
