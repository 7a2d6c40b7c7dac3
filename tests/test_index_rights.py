"""A role learns nothing through the index's functions that it could not have selected."""

import pytest
from index_support import L2, Table, last_scan, one, refused

QUERY = L2.queries(1)[0]
CALLS = [
    "lsh_index_info('{}')",
    "lsh_index_check('{}')",
    "lsh_index_check('{}', true)",
    "lsh_measure_recall('{}', 1, 1)",
]


@pytest.fixture
def role(db):
    """Makes a role that is named after the database, as roles outlive it."""

    def create(name):
        name = f"{name}_{db.info.dbname}"
        db.execute(f"CREATE ROLE {name} LOGIN; GRANT CREATE ON SCHEMA public TO {name}")
        return name

    return create


@pytest.fixture
def reader(connect, role):
    return connect(user=role("reader"))


def assert_allowed(db, index="items_v_idx"):
    for call in CALLS:
        assert db.execute(f"SELECT {call.format(index)}").rowcount == 1


def assert_denied(db, index="items_v_idx"):
    for call in CALLS:
        with refused("42501", "permission denied"):
            db.execute(f"SELECT {call.format(index)}")


def test_the_functions_need_the_right_to_select(db, reader):
    Table.indexed(db, L2, 100)
    assert_denied(reader)
    db.execute(f"GRANT INSERT, UPDATE, DELETE, TRUNCATE ON items TO {reader.info.user}")
    assert_denied(reader)
    db.execute(f"GRANT SELECT ON items TO {reader.info.user}")
    assert_allowed(reader)
    db.execute(f"REVOKE SELECT ON items FROM {reader.info.user}")
    assert_denied(reader)


def test_a_right_on_the_column_covers_only_an_index_that_reads_no_other(db, reader):
    Table.indexed(db, L2, 100)
    db.execute(
        f"""CREATE INDEX partial ON items USING lsh (v) WHERE tag > 0;
            CREATE INDEX expression ON items USING lsh ((CASE WHEN tag > 0 THEN v END));
            GRANT SELECT (id) ON items TO {reader.info.user}"""
    )
    assert_denied(reader)
    db.execute(f"GRANT SELECT (v) ON items TO {reader.info.user}")
    assert_allowed(reader)
    assert_denied(reader, "partial")
    assert_denied(reader, "expression")


def test_row_security_shuts_the_functions_and_filters_the_scans(db, reader):
    table = Table.indexed(db).via(reader)
    db.execute(
        f"""GRANT SELECT ON items TO {reader.info.user};
            ALTER TABLE items ENABLE ROW LEVEL SECURITY;
            CREATE POLICY few ON items USING (id % 100 = 0)"""
    )
    table.assert_exact([QUERY])
    assert [id % 100 for id, _ in table.search(QUERY)] == [0] * 10
    assert last_scan(reader) is None
    assert_denied(reader)
    reader.execute("SET row_security = off")
    assert_denied(reader)
    db.execute(f"ALTER ROLE {reader.info.user} BYPASSRLS")
    assert_allowed(reader)


def test_forced_row_security_binds_the_owner(reader):
    Table.indexed(reader, L2, 100)
    reader.execute("ALTER TABLE items ENABLE ROW LEVEL SECURITY")
    assert_allowed(reader)
    reader.execute("ALTER TABLE items FORCE ROW LEVEL SECURITY")
    assert_denied(reader)


def test_a_partition_is_not_opened_by_a_right_on_its_parent(db, reader):
    table = Table.create(db, suffix="PARTITION BY RANGE (id)")
    db.execute("CREATE TABLE part PARTITION OF items DEFAULT")
    table.load(L2.points(100)).build()
    db.execute(f"GRANT SELECT ON items TO {reader.info.user}")
    assert len(table.via(reader).search(QUERY)) == 10
    assert last_scan(reader) is None
    assert_denied(reader, "part_v_idx")


def test_counters_do_not_tell_of_a_scan_made_with_another_s_rights(db, reader):
    table = Table.indexed(db)
    select = table.select(QUERY, where="id % 100 = 0")
    db.execute(
        f"""CREATE VIEW some_items AS {select};
            CREATE FUNCTION some_ids() RETURNS SETOF int SECURITY DEFINER LANGUAGE sql
                AS $$ SELECT id FROM some_items $$;
            GRANT SELECT ON some_items TO {reader.info.user}"""
    )
    table.via(reader)
    for source in "some_items", "some_ids()":
        assert reader.execute(f"SELECT FROM {source}").rowcount == 10
        assert last_scan(reader) is None
    db.execute(f"GRANT SELECT ON items TO {reader.info.user}")
    assert last_scan(reader).index == table.index


def test_an_owner_s_expression_never_runs_with_the_caller_s_rights(db, reader):
    owner = reader.info.user
    reader.execute(
        """CREATE FUNCTION noted(v lshvec) RETURNS lshvec IMMUTABLE LANGUAGE plpgsql AS $$ BEGIN
               RAISE NOTICE '%', current_user;
               PERFORM set_config('application_name', 'changed', false);
               RETURN v;
           END $$"""
    )
    Table.create(reader, L2, L2.points(5))
    reader.execute("CREATE INDEX owned ON items USING lsh (noted(v)) WHERE noted(v) IS NOT NULL")
    users = set()
    db.add_notice_handler(lambda notice: users.add(notice.message_primary))
    before = db.execute("SELECT current_user, current_setting('application_name')").fetchone()
    assert_allowed(db, "owned")
    db.execute("REINDEX INDEX owned")
    assert users == {owner}
    assert (
        db.execute("SELECT current_user, current_setting('application_name')").fetchone() == before
    )

    reader.execute(
        """CREATE OR REPLACE FUNCTION noted(v lshvec) RETURNS lshvec IMMUTABLE LANGUAGE plpgsql
           AS $$ BEGIN PERFORM set_config('role', 'none', false); RETURN v; END $$"""
    )
    with db.transaction():
        with refused("42501", "security-restricted|security-definer"), db.transaction():
            db.execute("SELECT lsh_index_check('owned', true)")
        assert one(db, "SELECT current_user") == before[0]
