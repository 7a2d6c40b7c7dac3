-- What the planner calls.

CREATE FUNCTION lsh_distance_support(internal) RETURNS internal
    AS 'MODULE_PATHNAME', 'lsh_distance_support_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION lsh_threshold_sel(internal, oid, internal, integer) RETURNS float8
    AS 'MODULE_PATHNAME', 'lsh_threshold_sel_wrapper' LANGUAGE c STABLE STRICT PARALLEL SAFE;
CREATE FUNCTION lsh_threshold_joinsel(internal, oid, internal, smallint, internal) RETURNS float8
    AS 'MODULE_PATHNAME', 'lsh_threshold_joinsel_wrapper' LANGUAGE c STABLE STRICT PARALLEL SAFE;

-- The ball of the index condition that is derived from a plain comparison such as v <-> q < r.
CREATE FUNCTION lsh_bounding_ball(anyelement, float8) RETURNS lshball
    AS 'MODULE_PATHNAME', 'lsh_bounding_ball_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
