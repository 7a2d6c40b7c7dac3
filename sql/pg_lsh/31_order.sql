-- Equality, order and hashing.

CREATE FUNCTION lshvec_lt(lshvec, lshvec) RETURNS boolean
    AS 'MODULE_PATHNAME', 'lshvec_lt_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE OPERATOR < (
    LEFTARG = lshvec, RIGHTARG = lshvec, FUNCTION = lshvec_lt, COMMUTATOR = >, NEGATOR = >=,
    RESTRICT = scalarltsel, JOIN = scalarltjoinsel
);

CREATE FUNCTION lshvec_le(lshvec, lshvec) RETURNS boolean
    AS 'MODULE_PATHNAME', 'lshvec_le_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE OPERATOR <= (
    LEFTARG = lshvec, RIGHTARG = lshvec, FUNCTION = lshvec_le, COMMUTATOR = >=, NEGATOR = >,
    RESTRICT = scalarlesel, JOIN = scalarlejoinsel
);

CREATE FUNCTION lshvec_eq(lshvec, lshvec) RETURNS boolean
    AS 'MODULE_PATHNAME', 'lshvec_eq_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE OPERATOR = (
    LEFTARG = lshvec, RIGHTARG = lshvec, FUNCTION = lshvec_eq, COMMUTATOR = =, NEGATOR = <>,
    RESTRICT = eqsel, JOIN = eqjoinsel, HASHES, MERGES
);

CREATE FUNCTION lshvec_ge(lshvec, lshvec) RETURNS boolean
    AS 'MODULE_PATHNAME', 'lshvec_ge_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE OPERATOR >= (
    LEFTARG = lshvec, RIGHTARG = lshvec, FUNCTION = lshvec_ge, COMMUTATOR = <=, NEGATOR = <,
    RESTRICT = scalargesel, JOIN = scalargejoinsel
);

CREATE FUNCTION lshvec_gt(lshvec, lshvec) RETURNS boolean
    AS 'MODULE_PATHNAME', 'lshvec_gt_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE OPERATOR > (
    LEFTARG = lshvec, RIGHTARG = lshvec, FUNCTION = lshvec_gt, COMMUTATOR = <, NEGATOR = <=,
    RESTRICT = scalargtsel, JOIN = scalargtjoinsel
);

CREATE FUNCTION lshvec_ne(lshvec, lshvec) RETURNS boolean
    AS 'MODULE_PATHNAME', 'lshvec_ne_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE OPERATOR <> (
    LEFTARG = lshvec, RIGHTARG = lshvec, FUNCTION = lshvec_ne, COMMUTATOR = <>, NEGATOR = =,
    RESTRICT = neqsel, JOIN = neqjoinsel
);

CREATE FUNCTION lshvec_cmp(lshvec, lshvec) RETURNS integer
    AS 'MODULE_PATHNAME', 'lshvec_cmp_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE OPERATOR CLASS lshvec_ops DEFAULT FOR TYPE lshvec USING btree AS
    OPERATOR 1 <, OPERATOR 2 <=, OPERATOR 3 =, OPERATOR 4 >=, OPERATOR 5 >,
    FUNCTION 1 lshvec_cmp(lshvec, lshvec);

CREATE FUNCTION lshvec_hash(lshvec) RETURNS integer
    AS 'MODULE_PATHNAME', 'lshvec_hash_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION lshvec_hash_extended(lshvec, bigint) RETURNS bigint
    AS 'MODULE_PATHNAME', 'lshvec_hash_extended_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE OPERATOR CLASS lshvec_ops DEFAULT FOR TYPE lshvec USING hash AS
    OPERATOR 1 =,
    FUNCTION 1 lshvec_hash(lshvec), FUNCTION 2 lshvec_hash_extended(lshvec, bigint);

CREATE FUNCTION bitstring_lt(bitstring, bitstring) RETURNS boolean
    AS 'MODULE_PATHNAME', 'bitstring_lt_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE OPERATOR < (
    LEFTARG = bitstring, RIGHTARG = bitstring, FUNCTION = bitstring_lt, COMMUTATOR = >, NEGATOR = >=,
    RESTRICT = scalarltsel, JOIN = scalarltjoinsel
);

CREATE FUNCTION bitstring_le(bitstring, bitstring) RETURNS boolean
    AS 'MODULE_PATHNAME', 'bitstring_le_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE OPERATOR <= (
    LEFTARG = bitstring, RIGHTARG = bitstring, FUNCTION = bitstring_le, COMMUTATOR = >=, NEGATOR = >,
    RESTRICT = scalarlesel, JOIN = scalarlejoinsel
);

CREATE FUNCTION bitstring_eq(bitstring, bitstring) RETURNS boolean
    AS 'MODULE_PATHNAME', 'bitstring_eq_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE OPERATOR = (
    LEFTARG = bitstring, RIGHTARG = bitstring, FUNCTION = bitstring_eq, COMMUTATOR = =, NEGATOR = <>,
    RESTRICT = eqsel, JOIN = eqjoinsel, HASHES, MERGES
);

CREATE FUNCTION bitstring_ge(bitstring, bitstring) RETURNS boolean
    AS 'MODULE_PATHNAME', 'bitstring_ge_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE OPERATOR >= (
    LEFTARG = bitstring, RIGHTARG = bitstring, FUNCTION = bitstring_ge, COMMUTATOR = <=, NEGATOR = <,
    RESTRICT = scalargesel, JOIN = scalargejoinsel
);

CREATE FUNCTION bitstring_gt(bitstring, bitstring) RETURNS boolean
    AS 'MODULE_PATHNAME', 'bitstring_gt_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE OPERATOR > (
    LEFTARG = bitstring, RIGHTARG = bitstring, FUNCTION = bitstring_gt, COMMUTATOR = <, NEGATOR = <=,
    RESTRICT = scalargtsel, JOIN = scalargtjoinsel
);

CREATE FUNCTION bitstring_ne(bitstring, bitstring) RETURNS boolean
    AS 'MODULE_PATHNAME', 'bitstring_ne_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE OPERATOR <> (
    LEFTARG = bitstring, RIGHTARG = bitstring, FUNCTION = bitstring_ne, COMMUTATOR = <>, NEGATOR = =,
    RESTRICT = neqsel, JOIN = neqjoinsel
);

CREATE FUNCTION bitstring_cmp(bitstring, bitstring) RETURNS integer
    AS 'MODULE_PATHNAME', 'bitstring_cmp_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE OPERATOR CLASS bitstring_ops DEFAULT FOR TYPE bitstring USING btree AS
    OPERATOR 1 <, OPERATOR 2 <=, OPERATOR 3 =, OPERATOR 4 >=, OPERATOR 5 >,
    FUNCTION 1 bitstring_cmp(bitstring, bitstring);

CREATE FUNCTION bitstring_hash(bitstring) RETURNS integer
    AS 'MODULE_PATHNAME', 'bitstring_hash_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION bitstring_hash_extended(bitstring, bigint) RETURNS bigint
    AS 'MODULE_PATHNAME', 'bitstring_hash_extended_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE OPERATOR CLASS bitstring_ops DEFAULT FOR TYPE bitstring USING hash AS
    OPERATOR 1 =,
    FUNCTION 1 bitstring_hash(bitstring), FUNCTION 2 bitstring_hash_extended(bitstring, bigint);
