-- The nearest-neighbour join, and the plan of a similarity join. Like the other joins, they run a
-- query that they are given, with the caller's rights.

CREATE FUNCTION lsh_knn_join(
    query_a text, query_b text, k integer, metric text,
    recall float8 DEFAULT 0.95, seed bigint DEFAULT 0
) RETURNS TABLE (a bigint, b bigint, distance float8)
AS 'MODULE_PATHNAME', 'lsh_knn_join_wrapper'
LANGUAGE c VOLATILE STRICT PARALLEL UNSAFE COST 1000000 ROWS 100000;
COMMENT ON FUNCTION lsh_knn_join IS 'each row of query_a with its k nearest rows of query_b';

CREATE FUNCTION lsh_knn_join_as(
    id_type anyelement, query_a text, query_b text, k integer, metric text,
    recall float8 DEFAULT 0.95, seed bigint DEFAULT 0
) RETURNS TABLE (a anyelement, b anyelement, distance float8)
AS 'MODULE_PATHNAME', 'lsh_knn_join_as_wrapper'
LANGUAGE c VOLATILE PARALLEL UNSAFE COST 1000000 ROWS 100000;
COMMENT ON FUNCTION lsh_knn_join_as IS 'lsh_knn_join for ids of any type';

CREATE FUNCTION lsh_join_plan(
    query text, r float8, metric text,
    recall float8 DEFAULT 0.99, seed bigint DEFAULT 0
) RETURNS jsonb
AS 'MODULE_PATHNAME', 'lsh_join_plan_wrapper'
LANGUAGE c VOLATILE STRICT PARALLEL UNSAFE COST 1000000;
COMMENT ON FUNCTION lsh_join_plan IS 'the plan that lsh_pairs would use, and its expected work';
