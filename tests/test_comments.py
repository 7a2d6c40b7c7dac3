"""Every type, function, operator, class and access method of both extensions has a comment."""

UNCOMMENTED = """
    SELECT pg_describe_object(classid, objid, 0)
    FROM pg_depend JOIN pg_extension AS extension ON extension.oid = refobjid
    WHERE deptype = 'e' AND extname LIKE 'pg\\_lsh%'
        AND classid NOT IN ('pg_cast'::regclass, 'pg_opfamily'::regclass)
        -- PostgreSQL makes the array types, and psql does not list them.
        AND NOT (classid = 'pg_type'::regclass AND objid IN (SELECT typarray FROM pg_type))
        AND NOT EXISTS (SELECT FROM pg_description WHERE (classoid, objoid) = (classid, objid))
"""


def test_every_object_has_a_comment(server, db):
    if server.has_extension("vector"):
        db.execute("CREATE EXTENSION pg_lsh_pgvector CASCADE")
    assert db.execute(UNCOMMENTED).fetchall() == []


def test_a_missing_comment_of_each_kind_is_found(db):
    for what in (
        "TYPE lshvec",
        "FUNCTION vector_dims(lshvec)",
        "AGGREGATE avg(lshvec)",
        "OPERATOR <-> (lshvec, lshvec)",
        "OPERATOR CLASS lshvec_l2_ops USING lsh",
        "ACCESS METHOD lsh",
    ):
        before = db.execute(UNCOMMENTED).rowcount
        db.execute(f"COMMENT ON {what} IS NULL")
        assert db.execute(UNCOMMENTED).rowcount == before + 1, what
