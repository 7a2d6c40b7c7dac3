-- Functions that look into an index. Each checks the caller's rights on the index's table.

CREATE FUNCTION lsh_index_info(index regclass) RETURNS TABLE (
    family text, metric text, dimensions integer, tables integer, hashes integer, seed bigint,
    rows bigint, buckets bigint, largest_bucket bigint, skew float8, levels integer,
    calibration_queries integer, bytes bigint, free_bytes bigint, format_version integer
)
    AS 'MODULE_PATHNAME', 'lsh_index_info_wrapper' LANGUAGE c STRICT PARALLEL RESTRICTED COST 10000 ROWS 1;

CREATE FUNCTION lsh_index_check(index regclass, against_table boolean DEFAULT false) RETURNS void
    AS 'MODULE_PATHNAME', 'lsh_index_check_wrapper' LANGUAGE c STRICT COST 1000000;

CREATE FUNCTION lsh_measure_recall(
    index regclass, k integer DEFAULT 10, samples integer DEFAULT 100, seed bigint DEFAULT 0,
    queries text DEFAULT ''
) RETURNS TABLE (recall float8, target float8, index_ms float8, exact_ms float8, samples integer)
    AS 'MODULE_PATHNAME', 'lsh_measure_recall_of_wrapper' LANGUAGE c STRICT COST 1000000 ROWS 1;
COMMENT ON FUNCTION lsh_measure_recall(regclass, integer, integer, bigint, text) IS
    'the recall and the time of an lsh index, on its own rows or on your queries';

CREATE FUNCTION lsh_last_scan() RETURNS TABLE (
    index regclass, buckets_probed bigint, sketches_compared bigint, codes_compared bigint,
    rows_checked bigint, rounds bigint, recall float8, exact_because text, table_pass boolean,
    cut_short boolean
)
    AS 'MODULE_PATHNAME', 'lsh_last_scan_report_wrapper' LANGUAGE c PARALLEL RESTRICTED ROWS 1;
COMMENT ON FUNCTION lsh_last_scan() IS 'the work and the recall of this connection''s latest lsh index scan';
