-- The threshold operators: true where the distance to the ball's centre is at most its radius.

CREATE FUNCTION lsh_l2_within(lshvec, lshball) RETURNS boolean
    AS 'MODULE_PATHNAME', 'lshvec_l2_within_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 20 SUPPORT lsh_distance_support;
CREATE OPERATOR <<->> (
    LEFTARG = lshvec, RIGHTARG = lshball, FUNCTION = lsh_l2_within,
    RESTRICT = lsh_threshold_sel, JOIN = lsh_threshold_joinsel
);

CREATE FUNCTION lsh_cosine_within(lshvec, lshball) RETURNS boolean
    AS 'MODULE_PATHNAME', 'lshvec_cosine_within_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 20 SUPPORT lsh_distance_support;
CREATE OPERATOR <<=>> (
    LEFTARG = lshvec, RIGHTARG = lshball, FUNCTION = lsh_cosine_within,
    RESTRICT = lsh_threshold_sel, JOIN = lsh_threshold_joinsel
);

CREATE FUNCTION lsh_ip_within(lshvec, lshball) RETURNS boolean
    AS 'MODULE_PATHNAME', 'lshvec_ip_within_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 20 SUPPORT lsh_distance_support;
CREATE OPERATOR <<#>> (
    LEFTARG = lshvec, RIGHTARG = lshball, FUNCTION = lsh_ip_within,
    RESTRICT = lsh_threshold_sel, JOIN = lsh_threshold_joinsel
);

CREATE FUNCTION lsh_l1_within(lshvec, lshball) RETURNS boolean
    AS 'MODULE_PATHNAME', 'lshvec_l1_within_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 20 SUPPORT lsh_distance_support;
CREATE OPERATOR <<+>> (
    LEFTARG = lshvec, RIGHTARG = lshball, FUNCTION = lsh_l1_within,
    RESTRICT = lsh_threshold_sel, JOIN = lsh_threshold_joinsel
);

CREATE FUNCTION lsh_linf_within(lshvec, lshball) RETURNS boolean
    AS 'MODULE_PATHNAME', 'lshvec_linf_within_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 20 SUPPORT lsh_distance_support;
CREATE OPERATOR <<|>> (
    LEFTARG = lshvec, RIGHTARG = lshball, FUNCTION = lsh_linf_within,
    RESTRICT = lsh_threshold_sel, JOIN = lsh_threshold_joinsel
);

CREATE FUNCTION lsh_hamming_within(bitstring, lshball) RETURNS boolean
    AS 'MODULE_PATHNAME', 'bitstring_hamming_within_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 4 SUPPORT lsh_distance_support;
CREATE OPERATOR <<~>> (
    LEFTARG = bitstring, RIGHTARG = lshball, FUNCTION = lsh_hamming_within,
    RESTRICT = lsh_threshold_sel, JOIN = lsh_threshold_joinsel
);

CREATE FUNCTION lsh_jaccard_within(bitstring, lshball) RETURNS boolean
    AS 'MODULE_PATHNAME', 'bitstring_jaccard_within_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 4 SUPPORT lsh_distance_support;
CREATE OPERATOR <<%>> (
    LEFTARG = bitstring, RIGHTARG = lshball, FUNCTION = lsh_jaccard_within,
    RESTRICT = lsh_threshold_sel, JOIN = lsh_threshold_joinsel
);

CREATE FUNCTION lsh_hamming_within(bigint, lshball) RETURNS boolean
    AS 'MODULE_PATHNAME', 'int8_hamming_within_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 2 SUPPORT lsh_distance_support;
CREATE OPERATOR <<~>> (
    LEFTARG = bigint, RIGHTARG = lshball, FUNCTION = lsh_hamming_within,
    RESTRICT = lsh_threshold_sel, JOIN = lsh_threshold_joinsel
);

CREATE FUNCTION lsh_hamming_within(bytea, lshball) RETURNS boolean
    AS 'MODULE_PATHNAME', 'bytea_hamming_within_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 4 SUPPORT lsh_distance_support;
CREATE OPERATOR <<~>> (
    LEFTARG = bytea, RIGHTARG = lshball, FUNCTION = lsh_hamming_within,
    RESTRICT = lsh_threshold_sel, JOIN = lsh_threshold_joinsel
);
