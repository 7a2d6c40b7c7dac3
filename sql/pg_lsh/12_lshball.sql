-- A centre and a radius: the right operand of every threshold operator.

CREATE TYPE lshball;

CREATE FUNCTION lshball_in(cstring) RETURNS lshball
    AS 'MODULE_PATHNAME', 'lshball_in_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION lshball_out(lshball) RETURNS cstring
    AS 'MODULE_PATHNAME', 'lshball_out_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION lshball_recv(internal) RETURNS lshball
    AS 'MODULE_PATHNAME', 'lshball_recv_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION lshball_send(lshball) RETURNS bytea
    AS 'MODULE_PATHNAME', 'lshball_send_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;

CREATE TYPE lshball (
    INPUT = lshball_in, OUTPUT = lshball_out, RECEIVE = lshball_recv, SEND = lshball_send,
    STORAGE = external
);

CREATE FUNCTION lsh_ball(centre lshvec, radius float8) RETURNS lshball
    AS 'MODULE_PATHNAME', 'lsh_ball_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION lsh_ball(centre bitstring, radius float8) RETURNS lshball
    AS 'MODULE_PATHNAME', 'lsh_ball_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION lsh_ball(centre bit, radius float8) RETURNS lshball
    AS 'MODULE_PATHNAME', 'lsh_ball_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION lsh_ball(centre varbit, radius float8) RETURNS lshball
    AS 'MODULE_PATHNAME', 'lsh_ball_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION lsh_ball(centre bigint, radius float8) RETURNS lshball
    AS 'MODULE_PATHNAME', 'lsh_ball_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION lsh_ball(centre bytea, radius float8) RETURNS lshball
    AS 'MODULE_PATHNAME', 'lsh_ball_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;

-- Among overloads, PostgreSQL gives an untyped literal or parameter to the one for text.
CREATE FUNCTION lsh_ball(centre text, radius float8) RETURNS lshball
    AS 'MODULE_PATHNAME', 'lsh_ball_text_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 50;
