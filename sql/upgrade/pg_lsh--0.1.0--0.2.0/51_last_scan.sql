-- lsh_last_scan() gains columns, so it must be made anew. If a view or a function depends on the old
-- one, that stays under another name, outside the extension so that dumps hold it.
DO $$
BEGIN
    DROP FUNCTION @extschema@.lsh_last_scan();
EXCEPTION WHEN dependent_objects_still_exist THEN
    ALTER EXTENSION pg_lsh DROP FUNCTION @extschema@.lsh_last_scan();
    ALTER FUNCTION @extschema@.lsh_last_scan() RENAME TO lsh_last_scan_0_1_0;
    RAISE WARNING 'objects that depend on lsh_last_scan() now use lsh_last_scan_0_1_0()'
        USING HINT = 'Create them again to get the new columns, and then drop lsh_last_scan_0_1_0().';
END
$$;

CREATE FUNCTION lsh_last_scan() RETURNS TABLE (
    index regclass, buckets_probed bigint, sketches_compared bigint, codes_compared bigint,
    rows_checked bigint, rounds bigint, recall float8, exact_because text, table_pass boolean,
    cut_short boolean
)
    AS 'MODULE_PATHNAME', 'lsh_last_scan_report_wrapper' LANGUAGE c PARALLEL RESTRICTED ROWS 1;
COMMENT ON FUNCTION lsh_last_scan() IS 'the work and the recall of this connection''s latest lsh index scan';
