-- A string of bits.

CREATE TYPE bitstring;

CREATE FUNCTION bitstring_in(cstring, oid, integer) RETURNS bitstring
    AS 'MODULE_PATHNAME', 'bitstring_in_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION bitstring_out(bitstring) RETURNS cstring
    AS 'MODULE_PATHNAME', 'bitstring_out_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION bitstring_recv(internal, oid, integer) RETURNS bitstring
    AS 'MODULE_PATHNAME', 'bitstring_recv_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION bitstring_send(bitstring) RETURNS bytea
    AS 'MODULE_PATHNAME', 'bitstring_send_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION bitstring_typmod_in(cstring[]) RETURNS integer
    AS 'MODULE_PATHNAME', 'bitstring_typmod_in_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;

-- Hashes do not compress, so none is tried.
CREATE TYPE bitstring (
    INPUT = bitstring_in, OUTPUT = bitstring_out, RECEIVE = bitstring_recv, SEND = bitstring_send,
    TYPMOD_IN = bitstring_typmod_in, STORAGE = external
);

CREATE FUNCTION bitstring(bitstring, integer, boolean) RETURNS bitstring
    AS 'MODULE_PATHNAME', 'bitstring_fit_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE CAST (bitstring AS bitstring) WITH FUNCTION bitstring(bitstring, integer, boolean) AS IMPLICIT;
