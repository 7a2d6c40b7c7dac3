-- Threshold sketches.

CREATE TYPE lshsketch;

CREATE FUNCTION lshsketch_in(cstring) RETURNS lshsketch
    AS 'MODULE_PATHNAME', 'lshsketch_in_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION lshsketch_out(lshsketch) RETURNS cstring
    AS 'MODULE_PATHNAME', 'lsh_sketch_out_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION lshsketch_recv(internal) RETURNS lshsketch
    AS 'MODULE_PATHNAME', 'lshsketch_recv_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION lshsketch_send(lshsketch) RETURNS bytea
    AS 'byteasend' LANGUAGE internal IMMUTABLE STRICT PARALLEL SAFE;

-- Random bits do not compress, so none is tried.
CREATE TYPE lshsketch (
    INPUT = lshsketch_in, OUTPUT = lshsketch_out, RECEIVE = lshsketch_recv,
    SEND = lshsketch_send, STORAGE = external
);

CREATE FUNCTION lshsketch(bytea) RETURNS lshsketch
    AS 'MODULE_PATHNAME', 'lshsketch_from_bytea_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
CREATE CAST (bytea AS lshsketch) WITH FUNCTION lshsketch(bytea) AS ASSIGNMENT;
CREATE CAST (lshsketch AS bytea) WITHOUT FUNCTION AS ASSIGNMENT;

-- Equal sketches have equal bytes.
CREATE FUNCTION lshsketch_eq(lshsketch, lshsketch) RETURNS boolean
    AS 'byteaeq' LANGUAGE internal IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION lshsketch_ne(lshsketch, lshsketch) RETURNS boolean
    AS 'byteane' LANGUAGE internal IMMUTABLE STRICT PARALLEL SAFE;
CREATE OPERATOR = (
    LEFTARG = lshsketch, RIGHTARG = lshsketch, FUNCTION = lshsketch_eq,
    COMMUTATOR = =, NEGATOR = <>, RESTRICT = eqsel, JOIN = eqjoinsel
);
CREATE OPERATOR <> (
    LEFTARG = lshsketch, RIGHTARG = lshsketch, FUNCTION = lshsketch_ne,
    COMMUTATOR = <>, NEGATOR = =, RESTRICT = neqsel, JOIN = neqjoinsel
);

CREATE FUNCTION bitstring(lshsketch) RETURNS bitstring
    AS 'MODULE_PATHNAME', 'lshsketch_to_bitstring_wrapper'
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 5;
CREATE CAST (lshsketch AS bitstring) WITH FUNCTION bitstring(lshsketch) AS ASSIGNMENT;

CREATE FUNCTION lsh_sketch(
    x anyelement, r float8, epsilon float8 DEFAULT 1, delta float8 DEFAULT 0.01,
    seed bigint DEFAULT 0
) RETURNS lshsketch
    AS 'MODULE_PATHNAME', 'lsh_sketch_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000;
CREATE FUNCTION lsh_sketch_near(a lshsketch, b lshsketch) RETURNS boolean
    AS 'MODULE_PATHNAME', 'lsh_sketch_near_wrapper'
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10;
CREATE FUNCTION lsh_sketch_info(
    sketch lshsketch, OUT metric text, OUT dims integer, OUT near bigint, OUT far bigint,
    OUT scheme text, OUT bits integer, OUT cutoff integer, OUT miss float8, OUT false_match float8,
    OUT seed bigint
)
    AS 'MODULE_PATHNAME', 'lsh_sketch_info_wrapper'
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100;
