-- Similarity joins. Each runs a query that it is given, so it is volatile and stays out of
-- parallel workers, and none is SECURITY DEFINER: the query has the caller's rights.

CREATE FUNCTION lsh_pairs(
    query text, r float8, metric text,
    recall float8 DEFAULT 0.99, seed bigint DEFAULT 0
) RETURNS TABLE (a bigint, b bigint, distance float8)
AS 'MODULE_PATHNAME', 'lsh_pairs_wrapper'
LANGUAGE c VOLATILE STRICT PARALLEL UNSAFE COST 1000000 ROWS 10000;
COMMENT ON FUNCTION lsh_pairs IS 'each pair of rows within r, once, with a < b';

CREATE FUNCTION lsh_pairs_as(
    id_type anyelement, query text, r float8, metric text,
    recall float8 DEFAULT 0.99, seed bigint DEFAULT 0
) RETURNS TABLE (a anyelement, b anyelement, distance float8)
AS 'MODULE_PATHNAME', 'lsh_pairs_as_wrapper'
LANGUAGE c VOLATILE PARALLEL UNSAFE COST 1000000 ROWS 10000;
COMMENT ON FUNCTION lsh_pairs_as IS 'lsh_pairs for ids of any type';

CREATE FUNCTION lsh_join(
    query_a text, query_b text, r float8, metric text,
    recall float8 DEFAULT 0.99, seed bigint DEFAULT 0
) RETURNS TABLE (a bigint, b bigint, distance float8)
AS 'MODULE_PATHNAME', 'lsh_join_wrapper'
LANGUAGE c VOLATILE STRICT PARALLEL UNSAFE COST 1000000 ROWS 10000;
COMMENT ON FUNCTION lsh_join IS 'each row of query_a with each row of query_b within r';

CREATE FUNCTION lsh_join_as(
    id_type anyelement, query_a text, query_b text, r float8, metric text,
    recall float8 DEFAULT 0.99, seed bigint DEFAULT 0
) RETURNS TABLE (a anyelement, b anyelement, distance float8)
AS 'MODULE_PATHNAME', 'lsh_join_as_wrapper'
LANGUAGE c VOLATILE PARALLEL UNSAFE COST 1000000 ROWS 10000;
COMMENT ON FUNCTION lsh_join_as IS 'lsh_join for ids of any type';

CREATE FUNCTION lsh_clusters(
    query text, r float8, metric text,
    recall float8 DEFAULT 0.99, seed bigint DEFAULT 0
) RETURNS TABLE (id bigint, cluster bigint)
AS 'MODULE_PATHNAME', 'lsh_clusters_wrapper'
LANGUAGE c VOLATILE STRICT PARALLEL UNSAFE COST 1000000 ROWS 10000;
COMMENT ON FUNCTION lsh_clusters IS 'each row with the least id that it is connected to by steps within r';

CREATE FUNCTION lsh_clusters_as(
    id_type anyelement, query text, r float8, metric text,
    recall float8 DEFAULT 0.99, seed bigint DEFAULT 0
) RETURNS TABLE (id anyelement, cluster anyelement)
AS 'MODULE_PATHNAME', 'lsh_clusters_as_wrapper'
LANGUAGE c VOLATILE PARALLEL UNSAFE COST 1000000 ROWS 10000;
COMMENT ON FUNCTION lsh_clusters_as IS 'lsh_clusters for ids of any type';

CREATE FUNCTION lsh_pair_count(query text, r float8, metric text, seed bigint DEFAULT 0)
RETURNS TABLE (estimate bigint, low bigint, high bigint)
AS 'MODULE_PATHNAME', 'lsh_pair_count_wrapper'
LANGUAGE c VOLATILE STRICT PARALLEL UNSAFE COST 1000000 ROWS 1;
COMMENT ON FUNCTION lsh_pair_count IS 'about how many pairs are within r, with a 95% interval';
