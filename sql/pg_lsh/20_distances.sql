-- The distance operators. A COST is used only where the size of the operands is not known.

CREATE FUNCTION l2_distance(lshvec, lshvec) RETURNS float8
    AS 'MODULE_PATHNAME', 'lshvec_l2_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 20 SUPPORT lsh_distance_support;
CREATE OPERATOR <-> (
    LEFTARG = lshvec, RIGHTARG = lshvec, FUNCTION = l2_distance, COMMUTATOR = <->
);

CREATE FUNCTION cosine_distance(lshvec, lshvec) RETURNS float8
    AS 'MODULE_PATHNAME', 'lshvec_cosine_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 20 SUPPORT lsh_distance_support;
CREATE OPERATOR <=> (
    LEFTARG = lshvec, RIGHTARG = lshvec, FUNCTION = cosine_distance, COMMUTATOR = <=>
);

CREATE FUNCTION lshvec_negative_inner_product(lshvec, lshvec) RETURNS float8
    AS 'MODULE_PATHNAME', 'lshvec_ip_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 20 SUPPORT lsh_distance_support;
CREATE OPERATOR <#> (
    LEFTARG = lshvec, RIGHTARG = lshvec, FUNCTION = lshvec_negative_inner_product, COMMUTATOR = <#>
);

CREATE FUNCTION l1_distance(lshvec, lshvec) RETURNS float8
    AS 'MODULE_PATHNAME', 'lshvec_l1_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 20 SUPPORT lsh_distance_support;
CREATE OPERATOR <+> (
    LEFTARG = lshvec, RIGHTARG = lshvec, FUNCTION = l1_distance, COMMUTATOR = <+>
);

CREATE FUNCTION linf_distance(lshvec, lshvec) RETURNS float8
    AS 'MODULE_PATHNAME', 'lshvec_linf_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 20 SUPPORT lsh_distance_support;
CREATE OPERATOR <|> (
    LEFTARG = lshvec, RIGHTARG = lshvec, FUNCTION = linf_distance, COMMUTATOR = <|>
);

CREATE FUNCTION hamming_distance(bitstring, bitstring) RETURNS float8
    AS 'MODULE_PATHNAME', 'bitstring_hamming_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 4 SUPPORT lsh_distance_support;
CREATE OPERATOR <~> (
    LEFTARG = bitstring, RIGHTARG = bitstring, FUNCTION = hamming_distance, COMMUTATOR = <~>
);

CREATE FUNCTION jaccard_distance(bitstring, bitstring) RETURNS float8
    AS 'MODULE_PATHNAME', 'bitstring_jaccard_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 4 SUPPORT lsh_distance_support;
CREATE OPERATOR <%> (
    LEFTARG = bitstring, RIGHTARG = bitstring, FUNCTION = jaccard_distance, COMMUTATOR = <%>
);

CREATE FUNCTION hamming_distance(bigint, bigint) RETURNS float8
    AS 'MODULE_PATHNAME', 'int8_hamming_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 2 SUPPORT lsh_distance_support;
CREATE OPERATOR <~> (
    LEFTARG = bigint, RIGHTARG = bigint, FUNCTION = hamming_distance, COMMUTATOR = <~>
);

CREATE FUNCTION hamming_distance(bytea, bytea) RETURNS float8
    AS 'MODULE_PATHNAME', 'bytea_hamming_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 4 SUPPORT lsh_distance_support;
CREATE OPERATOR <~> (
    LEFTARG = bytea, RIGHTARG = bytea, FUNCTION = hamming_distance, COMMUTATOR = <~>
);
