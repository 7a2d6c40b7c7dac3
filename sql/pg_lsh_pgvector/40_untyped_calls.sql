-- pgvector has one vector_norm and one of each distance on bits, so their arguments need no casts:
-- vector_norm('[3,4]'), '01' <~> '11'. pg_lsh's overloads would make such calls ambiguous.
--
-- PostgreSQL gives an untyped argument to an overload for a string type, if there is one. So these
-- overloads take the calls, and pass them on to pgvector. Their type is not text, because users
-- often have a hamming_distance(text, text) of their own. No typed value becomes one implicitly.

CREATE TYPE lsh_untyped;

CREATE FUNCTION lsh_untyped_in(cstring) RETURNS lsh_untyped
    AS 'textin' LANGUAGE internal IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION lsh_untyped_out(lsh_untyped) RETURNS cstring
    AS 'textout' LANGUAGE internal IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION lsh_untyped_recv(internal) RETURNS lsh_untyped
    AS 'textrecv' LANGUAGE internal STABLE STRICT PARALLEL SAFE;
CREATE FUNCTION lsh_untyped_send(lsh_untyped) RETURNS bytea
    AS 'textsend' LANGUAGE internal STABLE STRICT PARALLEL SAFE;

CREATE TYPE lsh_untyped (
    INPUT = lsh_untyped_in, OUTPUT = lsh_untyped_out, RECEIVE = lsh_untyped_recv,
    SEND = lsh_untyped_send, STORAGE = extended, CATEGORY = 'S'
);

-- The overloads also take the calls that are meant for pg_lsh, where pgvector is not in the search
-- path. So they read pg_lsh's spellings too, such as {3,4} and 0xF0.
CREATE FUNCTION lsh_untyped_to_bit(lsh_untyped) RETURNS "bit" IMMUTABLE STRICT PARALLEL SAFE
    RETURN CASE
        WHEN $1::pg_catalog.text COLLATE pg_catalog."C" OPERATOR(pg_catalog.~) '^([bB][01]*|[xX]|)$'
        THEN $1::pg_catalog."bit"
        ELSE $1::bitstring::pg_catalog."bit"
    END;

CREATE FUNCTION vector_norm(lsh_untyped) RETURNS float8 IMMUTABLE STRICT PARALLEL SAFE
    RETURN vector_norm($1::lshvec::vector);

CREATE FUNCTION hamming_distance(lsh_untyped, lsh_untyped) RETURNS float8 IMMUTABLE STRICT PARALLEL SAFE
    RETURN hamming_distance(lsh_untyped_to_bit($1), lsh_untyped_to_bit($2));
CREATE OPERATOR <~> (LEFTARG = lsh_untyped, RIGHTARG = lsh_untyped, FUNCTION = hamming_distance);

-- pg_lsh has such an overload for Jaccard distance too. A preferred type on the left wins over that,
-- and the other on the right still loses to a user's own overload for text.
CREATE TYPE lsh_untyped_first;
CREATE FUNCTION lsh_untyped_first_in(cstring) RETURNS lsh_untyped_first
    AS 'textin' LANGUAGE internal IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION lsh_untyped_first_out(lsh_untyped_first) RETURNS cstring
    AS 'textout' LANGUAGE internal IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION lsh_untyped_first_recv(internal) RETURNS lsh_untyped_first
    AS 'textrecv' LANGUAGE internal STABLE STRICT PARALLEL SAFE;
CREATE FUNCTION lsh_untyped_first_send(lsh_untyped_first) RETURNS bytea
    AS 'textsend' LANGUAGE internal STABLE STRICT PARALLEL SAFE;
CREATE TYPE lsh_untyped_first (
    INPUT = lsh_untyped_first_in, OUTPUT = lsh_untyped_first_out, RECEIVE = lsh_untyped_first_recv,
    SEND = lsh_untyped_first_send, STORAGE = extended, CATEGORY = 'S', PREFERRED = true
);

CREATE FUNCTION jaccard_distance(lsh_untyped_first, lsh_untyped) RETURNS float8 IMMUTABLE STRICT PARALLEL SAFE
    RETURN jaccard_distance(lsh_untyped_to_bit($1::lsh_untyped), lsh_untyped_to_bit($2));
CREATE OPERATOR <%> (LEFTARG = lsh_untyped_first, RIGHTARG = lsh_untyped, FUNCTION = jaccard_distance);

COMMENT ON TYPE lsh_untyped_first IS 'as lsh_untyped, but preferred to other overloads';
COMMENT ON FUNCTION lsh_untyped_first_in(cstring) IS 'reads lsh_untyped_first from text';
COMMENT ON FUNCTION lsh_untyped_first_out(lsh_untyped_first) IS 'writes lsh_untyped_first as text';
COMMENT ON FUNCTION lsh_untyped_first_recv(internal) IS 'reads lsh_untyped_first from its binary form';
COMMENT ON FUNCTION lsh_untyped_first_send(lsh_untyped_first) IS 'writes lsh_untyped_first in its binary form';
COMMENT ON TYPE lsh_untyped IS 'an argument with no cast, on its way to a function of pgvector';
COMMENT ON FUNCTION lsh_untyped_in(cstring) IS 'reads lsh_untyped from text';
COMMENT ON FUNCTION lsh_untyped_out(lsh_untyped) IS 'writes lsh_untyped as text';
COMMENT ON FUNCTION lsh_untyped_recv(internal) IS 'reads lsh_untyped from its binary form';
COMMENT ON FUNCTION lsh_untyped_send(lsh_untyped) IS 'writes lsh_untyped in its binary form';
COMMENT ON FUNCTION lsh_untyped_to_bit(lsh_untyped) IS 'reads an argument with no cast as a bit string';
COMMENT ON FUNCTION vector_norm(lsh_untyped) IS 'pgvector''s vector_norm, for an argument with no cast';
COMMENT ON FUNCTION hamming_distance(lsh_untyped, lsh_untyped) IS
    'pgvector''s hamming_distance, for arguments with no casts';
COMMENT ON FUNCTION jaccard_distance(lsh_untyped_first, lsh_untyped) IS
    'pgvector''s jaccard_distance, for arguments with no casts';
COMMENT ON OPERATOR <~> (lsh_untyped, lsh_untyped) IS 'pgvector''s Hamming distance, for operands with no casts';
COMMENT ON OPERATOR <%> (lsh_untyped_first, lsh_untyped) IS 'pgvector''s Jaccard distance, for operands with no casts';
