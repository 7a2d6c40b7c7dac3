-- lsh_measure_recall gains an argument. An overload would make the old calls ambiguous, so it is made
-- anew, in the same way as lsh_last_scan().
DO $$
BEGIN
    DROP FUNCTION @extschema@.lsh_measure_recall(regclass, integer, integer, bigint);
EXCEPTION WHEN dependent_objects_still_exist THEN
    ALTER EXTENSION pg_lsh DROP FUNCTION @extschema@.lsh_measure_recall(regclass, integer, integer, bigint);
    ALTER FUNCTION @extschema@.lsh_measure_recall(regclass, integer, integer, bigint)
        RENAME TO lsh_measure_recall_0_1_0;
    RAISE WARNING 'objects that depend on lsh_measure_recall now use lsh_measure_recall_0_1_0'
        USING HINT = 'Create them again, and then drop lsh_measure_recall_0_1_0.';
END
$$;

CREATE FUNCTION lsh_measure_recall(
    index regclass, k integer DEFAULT 10, samples integer DEFAULT 100, seed bigint DEFAULT 0,
    queries text DEFAULT ''
) RETURNS TABLE (recall float8, target float8, index_ms float8, exact_ms float8, samples integer)
    AS 'MODULE_PATHNAME', 'lsh_measure_recall_of_wrapper' LANGUAGE c STRICT COST 1000000 ROWS 1;
COMMENT ON FUNCTION lsh_measure_recall(regclass, integer, integer, bigint, text) IS
    'the recall and the time of an lsh index, on its own rows or on your queries';
