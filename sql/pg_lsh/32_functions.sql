-- pgvector's functions, operators and aggregates, as overloads that can share a schema with them.

CREATE FUNCTION vector_dims(lshvec) RETURNS integer
    AS 'MODULE_PATHNAME', 'lshvec_dims_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION vector_norm(lshvec) RETURNS float8
    AS 'MODULE_PATHNAME', 'lshvec_norm_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20;
CREATE FUNCTION inner_product(lshvec, lshvec) RETURNS float8
    AS 'MODULE_PATHNAME', 'lshvec_inner_product_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20;
CREATE FUNCTION l2_normalize(lshvec) RETURNS lshvec
    AS 'MODULE_PATHNAME', 'lshvec_normalize_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 40;
CREATE FUNCTION binary_quantize(lshvec) RETURNS bitstring
    AS 'MODULE_PATHNAME', 'lshvec_binary_quantize_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20;
CREATE FUNCTION subvector(lshvec, start integer, count integer) RETURNS lshvec
    AS 'MODULE_PATHNAME', 'lshvec_subvector_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10;

CREATE FUNCTION length(bitstring) RETURNS integer
    AS 'MODULE_PATHNAME', 'bitstring_length_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION bit_count(bitstring) RETURNS bigint
    AS 'MODULE_PATHNAME', 'bitstring_bit_count_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;

CREATE FUNCTION lshvec_add(lshvec, lshvec) RETURNS lshvec
    AS 'MODULE_PATHNAME', 'lshvec_add_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20;
CREATE OPERATOR + (LEFTARG = lshvec, RIGHTARG = lshvec, FUNCTION = lshvec_add, COMMUTATOR = +);

CREATE FUNCTION lshvec_sub(lshvec, lshvec) RETURNS lshvec
    AS 'MODULE_PATHNAME', 'lshvec_sub_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20;
CREATE OPERATOR - (LEFTARG = lshvec, RIGHTARG = lshvec, FUNCTION = lshvec_sub);

CREATE FUNCTION lshvec_mul(lshvec, lshvec) RETURNS lshvec
    AS 'MODULE_PATHNAME', 'lshvec_mul_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20;
CREATE OPERATOR * (LEFTARG = lshvec, RIGHTARG = lshvec, FUNCTION = lshvec_mul, COMMUTATOR = *);

CREATE FUNCTION lshvec_concat(lshvec, lshvec) RETURNS lshvec
    AS 'MODULE_PATHNAME', 'lshvec_concat_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20;
CREATE OPERATOR || (LEFTARG = lshvec, RIGHTARG = lshvec, FUNCTION = lshvec_concat);

CREATE FUNCTION lshvec_accum(float8[], lshvec) RETURNS float8[]
    AS 'MODULE_PATHNAME', 'lshvec_accum_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20;
CREATE FUNCTION lshvec_combine(float8[], float8[]) RETURNS float8[]
    AS 'MODULE_PATHNAME', 'lshvec_combine_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20;

CREATE FUNCTION lshvec_avg(float8[]) RETURNS lshvec
    AS 'MODULE_PATHNAME', 'lshvec_avg_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20;
CREATE AGGREGATE avg(lshvec) (
    STYPE = float8[], INITCOND = '{0}', SSPACE = 4096, SFUNC = lshvec_accum,
    COMBINEFUNC = lshvec_combine, FINALFUNC = lshvec_avg, PARALLEL = SAFE
);

CREATE FUNCTION lshvec_sum(float8[]) RETURNS lshvec
    AS 'MODULE_PATHNAME', 'lshvec_sum_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20;
CREATE AGGREGATE sum(lshvec) (
    STYPE = float8[], INITCOND = '{0}', SSPACE = 4096, SFUNC = lshvec_accum,
    COMBINEFUNC = lshvec_combine, FINALFUNC = lshvec_sum, PARALLEL = SAFE
);
