-- An index that stores a frequency sketch of its columns for the planner, and is never scanned.

CREATE FUNCTION lsh_stats_handler(internal) RETURNS index_am_handler
    AS 'MODULE_PATHNAME', 'lsh_stats_handler_wrapper' LANGUAGE c;
COMMENT ON FUNCTION lsh_stats_handler(internal) IS 'handler of the lsh_stats access method';

CREATE ACCESS METHOD lsh_stats TYPE INDEX HANDLER lsh_stats_handler;
COMMENT ON ACCESS METHOD lsh_stats IS 'a frequency sketch from which the planner takes join sizes';

-- A class must list something, and this one has no operator.
CREATE OPERATOR CLASS lsh_stats_ops DEFAULT FOR TYPE anyelement USING lsh_stats AS
    STORAGE anyelement;
COMMENT ON OPERATOR CLASS lsh_stats_ops USING lsh_stats IS 'sketches a column of any hashable type';

CREATE FUNCTION lsh_stats_info(index regclass) RETURNS TABLE (
    sketch freqsketch, rows bigint, refreshed timestamptz, age interval, changed_rows bigint
)
    AS 'MODULE_PATHNAME', 'lsh_stats_info_wrapper'
    LANGUAGE c STRICT PARALLEL RESTRICTED COST 100000 ROWS 1;
COMMENT ON FUNCTION lsh_stats_info(regclass) IS 'the sketch in an lsh_stats index, and its age';
