-- The answer table.

-- The query may be anything, so nothing is promised about volatility or parallel safety.
CREATE FUNCTION lsh_answer_table(
    query text, r float8, bits integer, epsilon float8 DEFAULT 1, seed bigint DEFAULT 0
) RETURNS TABLE (sketch integer, id bigint, miss float8, false_match float8)
    AS 'MODULE_PATHNAME', 'lsh_answer_table_wrapper' LANGUAGE c STRICT COST 100000 ROWS 100000;
CREATE FUNCTION lsh_answer_key(
    x anyelement, r float8, bits integer, epsilon float8 DEFAULT 1, seed bigint DEFAULT 0
) RETURNS integer
    AS 'MODULE_PATHNAME', 'lsh_answer_key_wrapper'
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 50;
CREATE FUNCTION lsh_answer_error(
    x anyelement, r float8, bits integer, epsilon float8 DEFAULT 1,
    OUT miss float8, OUT false_match float8
)
    AS 'MODULE_PATHNAME', 'lsh_answer_error_wrapper'
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000;
