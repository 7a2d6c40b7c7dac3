-- A vector of float32.

CREATE TYPE lshvec;

CREATE FUNCTION lshvec_in(cstring, oid, integer) RETURNS lshvec
    AS 'MODULE_PATHNAME', 'lshvec_in_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION lshvec_out(lshvec) RETURNS cstring
    AS 'MODULE_PATHNAME', 'lshvec_out_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION lshvec_recv(internal, oid, integer) RETURNS lshvec
    AS 'MODULE_PATHNAME', 'lshvec_recv_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION lshvec_send(lshvec) RETURNS bytea
    AS 'MODULE_PATHNAME', 'lshvec_send_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION lshvec_typmod_in(cstring[]) RETURNS integer
    AS 'MODULE_PATHNAME', 'lshvec_typmod_in_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;

-- Floats seldom compress, so none is tried.
CREATE TYPE lshvec (
    INPUT = lshvec_in, OUTPUT = lshvec_out, RECEIVE = lshvec_recv, SEND = lshvec_send,
    TYPMOD_IN = lshvec_typmod_in, STORAGE = external
);

CREATE FUNCTION lshvec(lshvec, integer, boolean) RETURNS lshvec
    AS 'MODULE_PATHNAME', 'lshvec_fit_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE CAST (lshvec AS lshvec) WITH FUNCTION lshvec(lshvec, integer, boolean) AS IMPLICIT;
