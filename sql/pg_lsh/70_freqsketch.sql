-- A frequency sketch, its arithmetic and its estimates. Costs are for the default size.

CREATE TYPE freqsketch;

CREATE FUNCTION freqsketch_in(cstring) RETURNS freqsketch
    AS 'MODULE_PATHNAME', 'freqsketch_in_wrapper'
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100000;
CREATE FUNCTION freqsketch_out(freqsketch) RETURNS cstring
    AS 'MODULE_PATHNAME', 'lsh_sketch_out_wrapper'
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100000;
CREATE FUNCTION freqsketch_recv(internal) RETURNS freqsketch
    AS 'MODULE_PATHNAME', 'freqsketch_recv_wrapper'
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100000;
CREATE FUNCTION freqsketch_send(freqsketch) RETURNS bytea
    AS 'byteasend' LANGUAGE internal IMMUTABLE STRICT PARALLEL SAFE;

-- The format is already compact, and compressing it would take longer than any update.
CREATE TYPE freqsketch (
    INPUT = freqsketch_in, OUTPUT = freqsketch_out, RECEIVE = freqsketch_recv,
    SEND = freqsketch_send, STORAGE = external
);

CREATE FUNCTION freqsketch(bytea) RETURNS freqsketch
    AS 'MODULE_PATHNAME', 'freqsketch_from_bytea_wrapper'
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100000;
CREATE CAST (bytea AS freqsketch) WITH FUNCTION freqsketch(bytea) AS ASSIGNMENT;
CREATE CAST (freqsketch AS bytea) WITHOUT FUNCTION AS ASSIGNMENT;

-- Equal sketches have equal bytes.
CREATE FUNCTION freqsketch_eq(freqsketch, freqsketch) RETURNS boolean
    AS 'byteaeq' LANGUAGE internal IMMUTABLE STRICT PARALLEL SAFE;
CREATE FUNCTION freqsketch_ne(freqsketch, freqsketch) RETURNS boolean
    AS 'byteane' LANGUAGE internal IMMUTABLE STRICT PARALLEL SAFE;
CREATE OPERATOR = (
    LEFTARG = freqsketch, RIGHTARG = freqsketch, FUNCTION = freqsketch_eq,
    COMMUTATOR = =, NEGATOR = <>, RESTRICT = eqsel, JOIN = eqjoinsel
);
CREATE OPERATOR <> (
    LEFTARG = freqsketch, RIGHTARG = freqsketch, FUNCTION = freqsketch_ne,
    COMMUTATOR = <>, NEGATOR = =, RESTRICT = neqsel, JOIN = neqjoinsel
);

CREATE FUNCTION lsh_freq_empty(
    epsilon float8 DEFAULT 0.01, delta float8 DEFAULT 0.01, method text DEFAULT 'count',
    seed bigint DEFAULT 0
) RETURNS freqsketch
    AS 'MODULE_PATHNAME', 'lsh_freq_empty_wrapper'
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000;
CREATE FUNCTION lsh_freq_add(sketch freqsketch, x anycompatible, weight bigint DEFAULT 1)
    RETURNS freqsketch
    AS 'MODULE_PATHNAME', 'lsh_freq_add_wrapper' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000;

-- An aggregate over no rows can be NULL, and adding that must not wipe out a stored sketch.
CREATE FUNCTION freqsketch_plus(freqsketch, freqsketch) RETURNS freqsketch
    AS 'MODULE_PATHNAME', 'freqsketch_plus_wrapper' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000;
CREATE FUNCTION freqsketch_minus(freqsketch, freqsketch) RETURNS freqsketch
    AS 'MODULE_PATHNAME', 'freqsketch_minus_wrapper' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000;
CREATE FUNCTION freqsketch_times(freqsketch, bigint) RETURNS freqsketch
    AS 'MODULE_PATHNAME', 'freqsketch_times_wrapper'
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100000;
CREATE OPERATOR + (
    LEFTARG = freqsketch, RIGHTARG = freqsketch, FUNCTION = freqsketch_plus, COMMUTATOR = +
);
CREATE OPERATOR - (LEFTARG = freqsketch, RIGHTARG = freqsketch, FUNCTION = freqsketch_minus);
CREATE OPERATOR * (LEFTARG = freqsketch, RIGHTARG = bigint, FUNCTION = freqsketch_times);

CREATE FUNCTION lsh_f2(sketch freqsketch) RETURNS float8
    AS 'MODULE_PATHNAME', 'lsh_f2_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100000;
CREATE FUNCTION lsh_f2_bounds(
    sketch freqsketch, OUT estimate float8, OUT low float8, OUT high float8
)
    AS 'MODULE_PATHNAME', 'lsh_f2_bounds_wrapper'
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100000;

CREATE FUNCTION lsh_join_size(a freqsketch, b freqsketch) RETURNS float8
    AS 'MODULE_PATHNAME', 'lsh_join_size_wrapper'
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100000;
CREATE FUNCTION lsh_join_size_bounds(
    a freqsketch, b freqsketch, OUT estimate float8, OUT low float8, OUT high float8
)
    AS 'MODULE_PATHNAME', 'lsh_join_size_bounds_wrapper'
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100000;

CREATE FUNCTION lsh_frequency(sketch freqsketch, x anycompatible) RETURNS float8
    AS 'MODULE_PATHNAME', 'lsh_frequency_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 50;
CREATE FUNCTION lsh_frequency_bounds(
    sketch freqsketch, x anycompatible, OUT estimate float8, OUT low float8, OUT high float8
)
    AS 'MODULE_PATHNAME', 'lsh_frequency_bounds_wrapper'
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100000;

CREATE FUNCTION lsh_freq_info(
    sketch freqsketch, OUT method text, OUT epsilon float8, OUT delta float8, OUT seed bigint,
    OUT rows integer, OUT width integer, OUT holds text
)
    AS 'MODULE_PATHNAME', 'lsh_freq_info_wrapper'
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10000;
