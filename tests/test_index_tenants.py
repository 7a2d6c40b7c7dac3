"""Tenants and filters: what a search reads, its recall, its plan, and the index's size."""

from dataclasses import replace

import numpy as np
import pytest
from columns_support import BITMAP, SEQUENTIAL, has_filter, index_conditions, under, zipf
from index_support import COSINE, Table, assert_same, last_scan, one, ordering_indexes, record

SPACE = replace(COSINE, dims=96)
ROWS = 60_000
QUERIES = SPACE.queries(40)
USUAL = {0.95: 0.94}


@pytest.fixture(scope="module")
def source(module_db):
    """Rows in order of topic. Shop 0 has a fifth of them, which are unlike all the others."""
    points = SPACE.points(ROWS, by_topic=True)
    points[::5] = np.random.default_rng(5).standard_normal((ROWS // 5, SPACE.dims)) + 0.3
    Table.create(module_db, SPACE, points, "loaded")
    module_db.execute(f"""
        CREATE TABLE source AS
        SELECT id, v, CASE WHEN id % 5 = 0 THEN 0 ELSE {zipf("id", 500)} END AS shop,
            abs(hashint4(-id)) % 1000 AS luck, jsonb_build_object('topic', id / 2000) AS metadata
        FROM loaded
    """)
    return module_db


def indexed(db, name, columns, grown=False):
    index = f"CREATE INDEX {name}_v_idx ON {name} USING lsh ({columns})"
    fill = f"INSERT INTO {name} SELECT * FROM source ORDER BY hashint4(id + 1)"
    db.execute(
        f"CREATE TABLE {name} (LIKE source); {'; '.join([index, fill] if grown else [fill, index])}"
    )
    db.execute(f"ANALYZE {name}")
    return Table(db, SPACE, name)


@pytest.fixture(scope="module")
def filtered(source):
    return indexed(source, "filtered", "v lshvec_cosine_ops, luck, id, metadata")


@pytest.fixture(scope="module", params=["built", "grown"])
def shops(source, request):
    return indexed(
        source, request.param, "shop, v lshvec_cosine_ops, luck", request.param == "grown"
    )


@pytest.mark.parametrize(
    "where",
    [f"luck < {n}" for n in (500, 100, 10, 1)]
    + [f"id BETWEEN 20000 AND {20000 + n}" for n in (30000, 6000, 600, 60)]
    + ["""metadata @> '{"topic": 7}'"""],
)
def test_recall_holds_among_the_rows_that_pass_and_few_are_fetched(filtered, where):
    filtered.assert_recall(QUERIES, where=where, targets=USUAL)
    filtered.search(QUERIES[0], where=where)
    scan = last_scan(filtered.db)
    assert scan.rows_checked <= 20 and not scan.table_pass


def test_a_filter_that_passes_many_rows_probes_a_minority_of_buckets(filtered):
    probed = []
    for query in QUERIES:
        filtered.search(query, where="luck < 500")
        probed.append(last_scan(filtered.db).buckets_probed)
    assert np.mean(probed) < filtered.info().buckets / 2


def test_each_tenant_has_its_recall_and_reads_only_its_own_buckets(shops):
    shops.check()
    unlike = np.random.default_rng(6).standard_normal((40, SPACE.dims)) + 0.3
    for shop, queries in (0, unlike), (1, QUERIES), (9, QUERIES), (400, QUERIES):
        shops.assert_recall(queries, where=f"shop = {shop}", targets=USUAL)
        rows = one(shops.db, f"SELECT count(*) FROM {shops.name} WHERE shop = {shop}")
        under(shops.db, BITMAP, f"SELECT id FROM {shops.name} WHERE shop = {shop}")
        scan = last_scan(shops.db)
        assert scan.rows_checked == rows and scan.buckets_probed <= 1 + rows / 200
    assert (
        record(shops.db, "SELECT * FROM lsh_measure_recall(%s, 10, 60)", [shops.index]).recall
        >= 0.94
    )


@pytest.mark.parametrize(
    "where", ["true", "shop IN (1, 9, 400)", "shop > 3 AND luck < 100", "shop IS NULL"]
)
def test_a_search_of_several_tenants_or_of_none_is_right(shops, where):
    shops.assert_exact(QUERIES[:3], where=where)
    if where != "shop IS NULL":
        shops.assert_recall(QUERIES[:20], where=where, targets=USUAL)


def test_a_search_that_names_no_tenant_costs_more(shops):
    def cost(where):
        [([plan],)] = shops.db.execute(
            f"EXPLAIN (FORMAT json) {shops.select(QUERIES[0], where=where)}"
        )
        return plan["Plan"]["Startup Cost"]

    assert cost("true") > 5 * cost("shop = 1")


def test_parameters_joins_and_generic_plans_give_index_conditions(shops):
    db, query = shops.db, SPACE.text(QUERIES[0])
    with db.transaction(force_rollback=True):
        db.execute("SET LOCAL lsh.recall = 1; SET LOCAL plan_cache_mode = force_generic_plan")
        db.execute(f"""PREPARE find(bigint, int[], lshvec) AS SELECT id, v <=> $3 FROM {shops.name}
                       WHERE shop = $1 AND luck = ANY ($2) ORDER BY v <=> $3 LIMIT 10""")
        run = f"EXECUTE find(2, '{set(range(200))}', '{query}')"
        assert "$1" in index_conditions(db, run) and not has_filter(db, run)
        assert_same(db.execute(run).fetchall(), shops.truth(query, where="shop = 2 AND luck < 200"))
        assert db.execute(f"EXECUTE find(NULL, '{{1}}', '{query}')").fetchall() == []
        db.execute("DEALLOCATE find")

        join = f"""
            SELECT q.id, n.id FROM source q, LATERAL (
                SELECT id FROM {shops.name} t WHERE t.shop = q.shop ORDER BY t.v <=> q.v LIMIT 3) n
            WHERE q.id < 12"""
        assert "q.shop" in index_conditions(db, join)
        assert sorted(db.execute(join)) == sorted(under(db, SEQUENTIAL, join))


def test_a_policy_becomes_an_index_condition(pgvector, connect):
    db = pgvector
    Table.create(db, SPACE, SPACE.points(6000), "loaded")
    db.execute(f"""
        CREATE EXTENSION pg_lsh_pgvector;
        CREATE TABLE docs AS
            SELECT id, md5({zipf("id", 50)}::text)::uuid AS tenant_id,
                v::vector(96) AS embedding, id % 2 = 0 AS live
            FROM loaded;
        CREATE INDEX ON docs USING lsh (tenant_id, embedding vector_cosine_ops, live);
        ALTER TABLE docs ENABLE ROW LEVEL SECURITY;
        CREATE POLICY own ON docs USING (tenant_id = current_setting('app.tenant')::uuid);
        CREATE ROLE tenant_reader LOGIN; GRANT SELECT ON docs TO tenant_reader; ANALYZE docs
    """)
    reader, query = connect(user="tenant_reader"), SPACE.text(QUERIES[0])
    select = f"SELECT id, embedding <=> '{query}' FROM docs WHERE live ORDER BY 2 LIMIT 10"
    for tenant in 1, 40, 99:
        reader.execute("SELECT set_config('app.tenant', md5(%s)::uuid::text, false)", [str(tenant)])
        assert "app.tenant" in index_conditions(reader, select) and not has_filter(reader, select)
        reader.execute("SET lsh.recall = 1")
        assert reader.execute(select).fetchall() == under(reader, SEQUENTIAL, select)
        reader.execute("RESET lsh.recall")


def test_the_planner_takes_a_btree_only_for_a_handful_of_rows(filtered):
    with filtered.db.transaction(force_rollback=True):
        filtered.db.execute("SET LOCAL enable_sort = on")
        filtered.db.execute(
            "CREATE INDEX by_luck ON filtered (luck); CREATE INDEX by_id ON filtered (id)"
        )
        for where, ordered in ("luck < 500", True), ("luck < 10", True), ("id < 5", False):
            assert (
                bool(ordering_indexes(filtered.db, filtered.select(QUERIES[0], where=where)))
                == ordered
            )
        assert "lsh" not in str(
            filtered.db.execute("EXPLAIN SELECT * FROM filtered WHERE id = 5").fetchall()
        )


def test_small_tenants_and_filters_take_little_room(source):
    def size(columns):
        with source.transaction(force_rollback=True):
            source.execute(f"CREATE INDEX sized ON source USING lsh ({columns})")
            return one(source, "SELECT pg_relation_size('sized')")

    plain = size("v lshvec_cosine_ops")
    assert size("(md5((id / 5)::text)::uuid), v lshvec_cosine_ops") <= 1.5 * plain
    assert size("v lshvec_cosine_ops, (id::bigint), luck, metadata") <= plain + 32 * ROWS


def test_vacuum_takes_back_the_room_of_tenants_that_left(db):
    table = Table.create(db, SPACE)
    db.execute("CREATE INDEX items_v_idx ON items USING lsh ((id / 1000), v lshvec_cosine_ops)")
    sizes = []
    for turn in range(4):
        table.load(SPACE.points(8000, seed=turn), 8000 * turn)
        sizes.append(table.info().bytes)
        db.execute("DELETE FROM items")
        db.execute("VACUUM items")
        table.check()
        assert table.info().buckets <= 20
    assert sizes[-1] <= 1.3 * sizes[0]
