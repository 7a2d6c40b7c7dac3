-- The operators, functions and aggregates of bit, for bitstring.

CREATE FUNCTION bitstring_and(bitstring, bitstring) RETURNS bitstring
    AS 'MODULE_PATHNAME', 'bitstring_and_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION bitstring_and(bitstring, bitstring) IS 'bitwise and';
CREATE OPERATOR & (
    LEFTARG = bitstring, RIGHTARG = bitstring, FUNCTION = bitstring_and, COMMUTATOR = &
);
COMMENT ON OPERATOR & (bitstring, bitstring) IS 'bitwise and';
CREATE AGGREGATE bit_and(bitstring) (
    STYPE = bitstring, SFUNC = bitstring_and, COMBINEFUNC = bitstring_and, PARALLEL = SAFE
);
COMMENT ON AGGREGATE bit_and(bitstring) IS 'bitwise and of the values that are not NULL';

CREATE FUNCTION bitstring_or(bitstring, bitstring) RETURNS bitstring
    AS 'MODULE_PATHNAME', 'bitstring_or_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION bitstring_or(bitstring, bitstring) IS 'bitwise or';
CREATE OPERATOR | (
    LEFTARG = bitstring, RIGHTARG = bitstring, FUNCTION = bitstring_or, COMMUTATOR = |
);
COMMENT ON OPERATOR | (bitstring, bitstring) IS 'bitwise or';
CREATE AGGREGATE bit_or(bitstring) (
    STYPE = bitstring, SFUNC = bitstring_or, COMBINEFUNC = bitstring_or, PARALLEL = SAFE
);
COMMENT ON AGGREGATE bit_or(bitstring) IS 'bitwise or of the values that are not NULL';

CREATE FUNCTION bitstring_xor(bitstring, bitstring) RETURNS bitstring
    AS 'MODULE_PATHNAME', 'bitstring_xor_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION bitstring_xor(bitstring, bitstring) IS 'bitwise exclusive or';
CREATE OPERATOR # (
    LEFTARG = bitstring, RIGHTARG = bitstring, FUNCTION = bitstring_xor, COMMUTATOR = #
);
COMMENT ON OPERATOR # (bitstring, bitstring) IS 'bitwise exclusive or';
CREATE AGGREGATE bit_xor(bitstring) (
    STYPE = bitstring, SFUNC = bitstring_xor, COMBINEFUNC = bitstring_xor, PARALLEL = SAFE
);
COMMENT ON AGGREGATE bit_xor(bitstring) IS 'bitwise exclusive or of the values that are not NULL';

CREATE FUNCTION bitstring_not(bitstring) RETURNS bitstring
    AS 'MODULE_PATHNAME', 'bitstring_not_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION bitstring_not(bitstring) IS 'bitwise not';
CREATE OPERATOR ~ (RIGHTARG = bitstring, FUNCTION = bitstring_not);
COMMENT ON OPERATOR ~ (NONE, bitstring) IS 'bitwise not';

CREATE FUNCTION bitstring_shift_left(bitstring, integer) RETURNS bitstring
    AS 'MODULE_PATHNAME', 'bitstring_shift_left_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION bitstring_shift_left(bitstring, integer) IS 'shift left, keeping the length';
CREATE OPERATOR << (LEFTARG = bitstring, RIGHTARG = integer, FUNCTION = bitstring_shift_left);
COMMENT ON OPERATOR << (bitstring, integer) IS 'shift left, keeping the length';

CREATE FUNCTION bitstring_shift_right(bitstring, integer) RETURNS bitstring
    AS 'MODULE_PATHNAME', 'bitstring_shift_right_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION bitstring_shift_right(bitstring, integer) IS 'shift right, keeping the length';
CREATE OPERATOR >> (LEFTARG = bitstring, RIGHTARG = integer, FUNCTION = bitstring_shift_right);
COMMENT ON OPERATOR >> (bitstring, integer) IS 'shift right, keeping the length';

-- An operator on bitstring itself would claim the untyped literal in 'hash: ' || bits, which joins
-- text. One on a domain takes only operands that are typed as bits.
CREATE DOMAIN bitstring_operand AS bitstring;
COMMENT ON DOMAIN bitstring_operand IS 'the operands of ||; not for columns';
CREATE FUNCTION bitstring_concat(bitstring_operand, bitstring_operand) RETURNS bitstring
    AS 'MODULE_PATHNAME', 'bitstring_concat_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION bitstring_concat(bitstring_operand, bitstring_operand) IS 'one bit string after the other';
CREATE OPERATOR || (
    LEFTARG = bitstring_operand, RIGHTARG = bitstring_operand, FUNCTION = bitstring_concat
);
COMMENT ON OPERATOR || (bitstring_operand, bitstring_operand) IS 'one bit string after the other';

-- No argument matches a domain exactly, so an untyped first one still means a bit or a bytea.
CREATE DOMAIN bitstring_index AS bigint;
COMMENT ON DOMAIN bitstring_index IS 'the index of a bit, which counts from 0';
CREATE FUNCTION get_bit(bitstring, bitstring_index) RETURNS integer
    AS 'MODULE_PATHNAME', 'bitstring_get_bit_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION get_bit(bitstring, bitstring_index) IS 'the bit at an index, which counts from 0';
CREATE FUNCTION set_bit(bitstring, bitstring_index, integer) RETURNS bitstring
    AS 'MODULE_PATHNAME', 'bitstring_set_bit_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION set_bit(bitstring, bitstring_index, integer) IS 'the string with one bit set to 0 or 1';
CREATE FUNCTION "substring"(bitstring, integer, integer) RETURNS bitstring
    AS 'MODULE_PATHNAME', 'bitstring_substring_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION "substring"(bitstring, integer, integer) IS 'so many bits from a start, counted from 1';
CREATE FUNCTION "substring"(bitstring, integer) RETURNS bitstring
    AS 'MODULE_PATHNAME', 'bitstring_suffix_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION "substring"(bitstring, integer) IS 'the bits from a start, counted from 1';
