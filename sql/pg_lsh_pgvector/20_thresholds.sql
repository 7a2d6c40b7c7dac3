-- The threshold operators on pgvector's types.

CREATE FUNCTION lsh_l2_within(vector, lshball) RETURNS boolean
    AS 'MODULE_PATHNAME', 'vector_l2_within_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 20 SUPPORT lsh_distance_support;
CREATE OPERATOR <<->> (
    LEFTARG = vector, RIGHTARG = lshball, FUNCTION = lsh_l2_within,
    RESTRICT = lsh_threshold_sel, JOIN = lsh_threshold_joinsel
);

CREATE FUNCTION lsh_cosine_within(vector, lshball) RETURNS boolean
    AS 'MODULE_PATHNAME', 'vector_cosine_within_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 20 SUPPORT lsh_distance_support;
CREATE OPERATOR <<=>> (
    LEFTARG = vector, RIGHTARG = lshball, FUNCTION = lsh_cosine_within,
    RESTRICT = lsh_threshold_sel, JOIN = lsh_threshold_joinsel
);

CREATE FUNCTION lsh_ip_within(vector, lshball) RETURNS boolean
    AS 'MODULE_PATHNAME', 'vector_ip_within_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 20 SUPPORT lsh_distance_support;
CREATE OPERATOR <<#>> (
    LEFTARG = vector, RIGHTARG = lshball, FUNCTION = lsh_ip_within,
    RESTRICT = lsh_threshold_sel, JOIN = lsh_threshold_joinsel
);

CREATE FUNCTION lsh_l1_within(vector, lshball) RETURNS boolean
    AS 'MODULE_PATHNAME', 'vector_l1_within_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 20 SUPPORT lsh_distance_support;
CREATE OPERATOR <<+>> (
    LEFTARG = vector, RIGHTARG = lshball, FUNCTION = lsh_l1_within,
    RESTRICT = lsh_threshold_sel, JOIN = lsh_threshold_joinsel
);

CREATE FUNCTION lsh_l2_within(halfvec, lshball) RETURNS boolean
    AS 'MODULE_PATHNAME', 'halfvec_l2_within_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 20 SUPPORT lsh_distance_support;
CREATE OPERATOR <<->> (
    LEFTARG = halfvec, RIGHTARG = lshball, FUNCTION = lsh_l2_within,
    RESTRICT = lsh_threshold_sel, JOIN = lsh_threshold_joinsel
);

CREATE FUNCTION lsh_cosine_within(halfvec, lshball) RETURNS boolean
    AS 'MODULE_PATHNAME', 'halfvec_cosine_within_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 20 SUPPORT lsh_distance_support;
CREATE OPERATOR <<=>> (
    LEFTARG = halfvec, RIGHTARG = lshball, FUNCTION = lsh_cosine_within,
    RESTRICT = lsh_threshold_sel, JOIN = lsh_threshold_joinsel
);

CREATE FUNCTION lsh_ip_within(halfvec, lshball) RETURNS boolean
    AS 'MODULE_PATHNAME', 'halfvec_ip_within_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 20 SUPPORT lsh_distance_support;
CREATE OPERATOR <<#>> (
    LEFTARG = halfvec, RIGHTARG = lshball, FUNCTION = lsh_ip_within,
    RESTRICT = lsh_threshold_sel, JOIN = lsh_threshold_joinsel
);

CREATE FUNCTION lsh_l1_within(halfvec, lshball) RETURNS boolean
    AS 'MODULE_PATHNAME', 'halfvec_l1_within_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 20 SUPPORT lsh_distance_support;
CREATE OPERATOR <<+>> (
    LEFTARG = halfvec, RIGHTARG = lshball, FUNCTION = lsh_l1_within,
    RESTRICT = lsh_threshold_sel, JOIN = lsh_threshold_joinsel
);

CREATE FUNCTION lsh_hamming_within(bit, lshball) RETURNS boolean
    AS 'MODULE_PATHNAME', 'bitstring_hamming_within_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 4 SUPPORT lsh_distance_support;
CREATE OPERATOR <<~>> (
    LEFTARG = bit, RIGHTARG = lshball, FUNCTION = lsh_hamming_within,
    RESTRICT = lsh_threshold_sel, JOIN = lsh_threshold_joinsel
);

CREATE FUNCTION lsh_jaccard_within(bit, lshball) RETURNS boolean
    AS 'MODULE_PATHNAME', 'bit_jaccard_within_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 4 SUPPORT lsh_distance_support;
CREATE OPERATOR <<%>> (
    LEFTARG = bit, RIGHTARG = lshball, FUNCTION = lsh_jaccard_within,
    RESTRICT = lsh_threshold_sel, JOIN = lsh_threshold_joinsel
);
