-- The schema that this extension goes into comes first in the search path. Another role's object
-- there could take the place of one that this script means, and be bound to a C function.
DO $$
DECLARE
    saved text := pg_catalog.current_setting('search_path');
    schemas name[] := pg_catalog.current_schemas(false);
    stranger text;
BEGIN
    PERFORM pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true);
    WITH objects (class, id, namespace, signature) AS (
        SELECT 'pg_type'::regclass, oid, typnamespace, typname::text FROM pg_type
        UNION ALL
        SELECT 'pg_proc'::regclass, oid, pronamespace, format('%s(%s)', proname, proargtypes) FROM pg_proc
        UNION ALL
        SELECT 'pg_operator'::regclass, oid, oprnamespace, format('%s(%s %s)', oprname, oprleft, oprright)
        FROM pg_operator
    ), in_path AS MATERIALIZED (
        SELECT class, id, signature, EXISTS (
            SELECT FROM pg_depend JOIN pg_extension AS extension ON extension.oid = refobjid
            WHERE classid = class AND objid = id AND deptype = 'e' AND extname IN ('pg_lsh', 'vector')
        ) AS meant
        FROM objects JOIN pg_namespace ON pg_namespace.oid = namespace
        WHERE nspname = ANY (schemas)
    )
    SELECT pg_describe_object(other.class, other.id, 0) INTO stranger
    FROM in_path AS other JOIN in_path AS ours USING (class, signature)
    WHERE ours.meant AND NOT other.meant;

    IF stranger IS NOT NULL THEN
        RAISE duplicate_object USING
            MESSAGE = format('%s has the name of an object of pg_lsh or pgvector', stranger),
            HINT = 'Rename it, or install pg_lsh_pgvector in another schema.';
    END IF;
    PERFORM set_config('search_path', saved, true);
END
$$;
