-- An operand of Jaccard distance that has no type is a bitstring, as in '1100' <%> '1010'. The
-- overloads for arrays would make that ambiguous. PostgreSQL gives an untyped argument to an overload
-- for a string type if there is one, so these take the calls and pass them on.

CREATE DOMAIN bitstring_literal AS text;
COMMENT ON DOMAIN bitstring_literal IS 'an argument with no cast, on its way to being a bitstring';

CREATE FUNCTION jaccard_distance(bitstring_literal, bitstring_literal) RETURNS float8
    IMMUTABLE STRICT PARALLEL SAFE RETURN jaccard_distance($1::bitstring, $2::bitstring);
COMMENT ON FUNCTION jaccard_distance(bitstring_literal, bitstring_literal) IS
    'Jaccard distance between bit strings that have no casts';
CREATE OPERATOR <%> (
    LEFTARG = bitstring_literal, RIGHTARG = bitstring_literal, FUNCTION = jaccard_distance
);
COMMENT ON OPERATOR <%> (bitstring_literal, bitstring_literal) IS
    'Jaccard distance between bit strings that have no casts';

CREATE FUNCTION lsh_jaccard_within(bitstring_literal, lshball) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE RETURN lsh_jaccard_within($1::bitstring, $2);
COMMENT ON FUNCTION lsh_jaccard_within(bitstring_literal, lshball) IS 'implementation of <<%>>';
CREATE OPERATOR <<%>> (LEFTARG = bitstring_literal, RIGHTARG = lshball, FUNCTION = lsh_jaccard_within);
COMMENT ON OPERATOR <<%>> (bitstring_literal, lshball) IS
    'whether a bit string that has no cast is within the ball by Jaccard distance';
