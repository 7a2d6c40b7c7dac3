"""`lsh_last_scan()` gained columns after release 0.1.0, which must not cost a user's objects."""

from index_support import last_scan, record
from test_upgrade import RELEASES, STAGE, installation_of

from harness import snapshot


def test_a_view_on_the_old_function_survives_the_update_and_a_dump(new_server):
    server = new_server(installation=installation_of(STAGE))
    database, _ = snapshot.restore(server, RELEASES[0], "pg_lsh")
    with server.connect(database) as db:
        db.execute(
            """CREATE VIEW work AS SELECT * FROM lsh_last_scan();
               CREATE TABLE t AS SELECT ARRAY[i, 1]::lshvec v FROM generate_series(1, 50) i;
               CREATE INDEX ON t USING lsh (v lshvec_cosine_ops); SET enable_seqscan = off"""
        )
        floored = "SELECT FROM t WHERE 1 - (v <=> '[0,1]') > (SELECT 0.4)"
        for query in floored, f"{floored} ORDER BY 1 - (v <=> '[0,1]') DESC LIMIT 5":
            assert db.execute(query).rowcount == 2
        assert len(last_scan(db)) == 6

        warnings = []
        db.add_notice_handler(lambda notice: warnings.append(notice.message_primary))
        db.execute("ALTER EXTENSION pg_lsh UPDATE")
        assert any("lsh_last_scan_0_1_0" in warning for warning in warnings)
        assert record(db, "TABLE work") == last_scan(db)[:6]
        assert last_scan(db).recall == 0.95
    dump = server.run("pg_dump", "--schema-only", dbname=database)
    server.psql(dump, server.create_database(pg_lsh=False))
