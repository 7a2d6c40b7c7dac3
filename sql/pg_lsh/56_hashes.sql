-- Hashes as people have them: in hex, as unsigned numbers, in shorter integers and in bit(n).

CREATE FUNCTION bitstring_from_hex(text) RETURNS bitstring
    AS 'MODULE_PATHNAME', 'bitstring_from_hex_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION bitstring_from_hex(text) IS 'reads hex digits, with or without a prefix';

-- As an overload of bitstring_from, it would make a call with an integer ambiguous.
CREATE FUNCTION bitstring_from_numeric(numeric) RETURNS bitstring
    AS 'MODULE_PATHNAME', 'bitstring_from_numeric_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION bitstring_from_numeric(numeric) IS 'the 64 bits of a signed or unsigned number';
CREATE CAST (numeric AS bitstring) WITH FUNCTION bitstring_from_numeric(numeric) AS ASSIGNMENT;
COMMENT ON CAST (numeric AS bitstring) IS 'the 64 bits of a signed or unsigned number';
CREATE FUNCTION bitstring_to_numeric(bitstring) RETURNS numeric
    AS 'MODULE_PATHNAME', 'bitstring_to_numeric_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION bitstring_to_numeric(bitstring) IS 'the unsigned number of up to 64 bits';
CREATE CAST (bitstring AS numeric) WITH FUNCTION bitstring_to_numeric(bitstring) AS ASSIGNMENT;
COMMENT ON CAST (bitstring AS numeric) IS 'the unsigned number of up to 64 bits';

CREATE FUNCTION hamming_distance(integer, integer) RETURNS float8
    AS 'MODULE_PATHNAME', 'int4_hamming_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 2 SUPPORT lsh_distance_support;
COMMENT ON FUNCTION hamming_distance(integer, integer) IS 'Hamming distance over 32 bits';
CREATE OPERATOR <~> (
    LEFTARG = integer, RIGHTARG = integer, FUNCTION = hamming_distance, COMMUTATOR = <~>
);
COMMENT ON OPERATOR <~> (integer, integer) IS 'Hamming distance over 32 bits';
CREATE FUNCTION lsh_hamming_within(integer, lshball) RETURNS boolean
    AS 'MODULE_PATHNAME', 'int4_hamming_within_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 2 SUPPORT lsh_distance_support;
COMMENT ON FUNCTION lsh_hamming_within(integer, lshball) IS 'whether the Hamming distance is within a ball';
CREATE OPERATOR <<~>> (
    LEFTARG = integer, RIGHTARG = lshball, FUNCTION = lsh_hamming_within,
    RESTRICT = lsh_threshold_sel, JOIN = lsh_threshold_joinsel
);
COMMENT ON OPERATOR <<~>> (integer, lshball) IS 'whether the Hamming distance is within a ball';

-- Without operators of its own, a smallint would be ambiguous between integer and bigint.
CREATE FUNCTION hamming_distance(smallint, smallint) RETURNS float8
    AS 'MODULE_PATHNAME', 'int2_hamming_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 2 SUPPORT lsh_distance_support;
COMMENT ON FUNCTION hamming_distance(smallint, smallint) IS 'Hamming distance over 16 bits';
CREATE OPERATOR <~> (
    LEFTARG = smallint, RIGHTARG = smallint, FUNCTION = hamming_distance, COMMUTATOR = <~>
);
COMMENT ON OPERATOR <~> (smallint, smallint) IS 'Hamming distance over 16 bits';
CREATE FUNCTION lsh_hamming_within(smallint, lshball) RETURNS boolean
    AS 'MODULE_PATHNAME', 'int2_hamming_within_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 2 SUPPORT lsh_distance_support;
COMMENT ON FUNCTION lsh_hamming_within(smallint, lshball) IS 'whether the Hamming distance is within a ball';
CREATE OPERATOR <<~>> (
    LEFTARG = smallint, RIGHTARG = lshball, FUNCTION = lsh_hamming_within,
    RESTRICT = lsh_threshold_sel, JOIN = lsh_threshold_joinsel
);
COMMENT ON OPERATOR <<~>> (smallint, lshball) IS 'whether the Hamming distance is within a ball';

CREATE OPERATOR CLASS int4_hamming_ops FOR TYPE integer USING lsh AS
    OPERATOR 6 <~> (integer, integer) FOR ORDER BY pg_catalog.float_ops,
    OPERATOR 16 <<~>> (integer, lshball);
COMMENT ON OPERATOR CLASS int4_hamming_ops USING lsh IS 'Hamming distance over 32 bits';

-- The classes of bit and varbit columns. pgvector owns <~> and <%> on bit, and pg_lsh_pgvector the
-- classes for that type. So these are for varbit, with operators that only the planner writes: it
-- puts them in place of pgvector's, or of those on bitstring.

CREATE FUNCTION varbit_hamming(varbit, varbit) RETURNS float8
    AS 'MODULE_PATHNAME', 'bitstring_hamming_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 4 SUPPORT lsh_distance_support;
COMMENT ON FUNCTION varbit_hamming(varbit, varbit) IS 'written by the planner';
CREATE OPERATOR <~~> (LEFTARG = varbit, RIGHTARG = varbit, FUNCTION = varbit_hamming);
COMMENT ON OPERATOR <~~> (varbit, varbit) IS 'written by the planner';
CREATE FUNCTION varbit_hamming_within(varbit, lshball) RETURNS boolean
    AS 'MODULE_PATHNAME', 'bitstring_hamming_within_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 4 SUPPORT lsh_distance_support;
COMMENT ON FUNCTION varbit_hamming_within(varbit, lshball) IS 'written by the planner';
CREATE OPERATOR <<~~>> (
    LEFTARG = varbit, RIGHTARG = lshball, FUNCTION = varbit_hamming_within,
    RESTRICT = lsh_threshold_sel, JOIN = lsh_threshold_joinsel
);
COMMENT ON OPERATOR <<~~>> (varbit, lshball) IS 'written by the planner';
CREATE OPERATOR CLASS varbit_hamming_ops DEFAULT FOR TYPE varbit USING lsh AS
    OPERATOR 6 <~~> (varbit, varbit) FOR ORDER BY pg_catalog.float_ops,
    OPERATOR 16 <<~~>> (varbit, lshball);
COMMENT ON OPERATOR CLASS varbit_hamming_ops USING lsh IS 'Hamming distance on bit and varbit';

CREATE FUNCTION varbit_jaccard(varbit, varbit) RETURNS float8
    AS 'MODULE_PATHNAME', 'bitstring_jaccard_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 4 SUPPORT lsh_distance_support;
COMMENT ON FUNCTION varbit_jaccard(varbit, varbit) IS 'written by the planner';
CREATE OPERATOR <%%> (LEFTARG = varbit, RIGHTARG = varbit, FUNCTION = varbit_jaccard);
COMMENT ON OPERATOR <%%> (varbit, varbit) IS 'written by the planner';
CREATE FUNCTION varbit_jaccard_within(varbit, lshball) RETURNS boolean
    AS 'MODULE_PATHNAME', 'bitstring_jaccard_within_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 4 SUPPORT lsh_distance_support;
COMMENT ON FUNCTION varbit_jaccard_within(varbit, lshball) IS 'written by the planner';
CREATE OPERATOR <<%%>> (
    LEFTARG = varbit, RIGHTARG = lshball, FUNCTION = varbit_jaccard_within,
    RESTRICT = lsh_threshold_sel, JOIN = lsh_threshold_joinsel
);
COMMENT ON OPERATOR <<%%>> (varbit, lshball) IS 'written by the planner';
CREATE OPERATOR CLASS varbit_jaccard_ops FOR TYPE varbit USING lsh AS
    OPERATOR 7 <%%> (varbit, varbit) FOR ORDER BY pg_catalog.float_ops,
    OPERATOR 17 <<%%>> (varbit, lshball);
COMMENT ON OPERATOR CLASS varbit_jaccard_ops USING lsh IS 'Jaccard distance on bit and varbit';
