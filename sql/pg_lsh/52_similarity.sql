-- What the planner derives from arithmetic on a distance, such as 1 - (v <=> q) > t.

CREATE FUNCTION lsh_bounding_radius(formula text, numbers float8[]) RETURNS float8
    AS 'MODULE_PATHNAME', 'lsh_bounding_radius_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20;
COMMENT ON FUNCTION lsh_bounding_radius(text, float8[]) IS
    'for the planner: the greatest distance that may pass a comparison of arithmetic on it';

CREATE FUNCTION lsh_cosine_within_or_nan(anyelement, lshball) RETURNS boolean
    AS 'MODULE_PATHNAME', 'lsh_cosine_within_or_nan_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 20 SUPPORT lsh_distance_support;
COMMENT ON FUNCTION lsh_cosine_within_or_nan(anyelement, lshball) IS 'implementation of <<=>>~';
CREATE OPERATOR <<=>>~ (
    LEFTARG = anyelement, RIGHTARG = lshball, FUNCTION = lsh_cosine_within_or_nan,
    RESTRICT = lsh_threshold_sel, JOIN = lsh_threshold_joinsel
);
COMMENT ON OPERATOR <<=>>~ (anyelement, lshball) IS
    'within the ball by cosine distance, or at a NaN distance from its centre';

ALTER OPERATOR FAMILY lshvec_cosine_ops USING lsh ADD OPERATOR 22 <<=>>~ (anyelement, lshball);
