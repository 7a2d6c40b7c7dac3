-- The aggregates that build a frequency sketch. An aggregate takes no defaults, so each list of
-- options has its own declaration.
--
-- SSPACE, the default sketch's size, guides the planner. At run time each state is charged to its
-- group's memory context, so that a hash aggregate holds no more of them than work_mem allows.

CREATE FUNCTION lsh_freq_combine(internal, internal) RETURNS internal
    AS 'MODULE_PATHNAME', 'lsh_freq_combine_wrapper' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10000;
CREATE FUNCTION lsh_freq_serial(internal) RETURNS bytea
    AS 'MODULE_PATHNAME', 'lsh_freq_encode_wrapper'
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10000;
CREATE FUNCTION lsh_freq_deserial(bytea, internal) RETURNS internal
    AS 'MODULE_PATHNAME', 'lsh_freq_decode_wrapper'
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10000;
CREATE FUNCTION lsh_freq_final(internal) RETURNS freqsketch
    AS 'MODULE_PATHNAME', 'lsh_freq_encode_wrapper'
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10000;
CREATE FUNCTION lsh_freq_default_final(internal) RETURNS freqsketch
    AS 'MODULE_PATHNAME', 'lsh_freq_default_final_wrapper'
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10000;
CREATE FUNCTION lsh_self_join_final(internal) RETURNS float8
    AS 'MODULE_PATHNAME', 'lsh_self_join_final_wrapper'
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10000;

CREATE FUNCTION lsh_freq_sum_step(internal, freqsketch) RETURNS internal
    AS 'MODULE_PATHNAME', 'lsh_freq_sum_step_wrapper' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10000;
CREATE AGGREGATE sum(freqsketch) (
    SFUNC = lsh_freq_sum_step, FINALFUNC = lsh_freq_final,
    STYPE = internal, SSPACE = 9200000, PARALLEL = SAFE,
    COMBINEFUNC = lsh_freq_combine, SERIALFUNC = lsh_freq_serial, DESERIALFUNC = lsh_freq_deserial
);

CREATE FUNCTION lsh_freq_step(internal, anycompatible) RETURNS internal
    AS 'MODULE_PATHNAME', 'lsh_freq_step_wrapper' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 2;
CREATE AGGREGATE lsh_self_join_size(x anycompatible) (
    SFUNC = lsh_freq_step, FINALFUNC = lsh_self_join_final,
    STYPE = internal, SSPACE = 9200000, PARALLEL = SAFE,
    COMBINEFUNC = lsh_freq_combine, SERIALFUNC = lsh_freq_serial, DESERIALFUNC = lsh_freq_deserial
);
CREATE AGGREGATE lsh_freq_sketch(x anycompatible) (
    SFUNC = lsh_freq_step, FINALFUNC = lsh_freq_default_final,
    STYPE = internal, SSPACE = 9200000, PARALLEL = SAFE,
    COMBINEFUNC = lsh_freq_combine, SERIALFUNC = lsh_freq_serial, DESERIALFUNC = lsh_freq_deserial
);

CREATE FUNCTION lsh_freq_step(internal, anycompatible, float8, float8) RETURNS internal
    AS 'MODULE_PATHNAME', 'lsh_freq_step_wrapper' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 2;
CREATE AGGREGATE lsh_self_join_size(x anycompatible, epsilon float8, delta float8) (
    SFUNC = lsh_freq_step, FINALFUNC = lsh_self_join_final,
    STYPE = internal, SSPACE = 9200000, PARALLEL = SAFE,
    COMBINEFUNC = lsh_freq_combine, SERIALFUNC = lsh_freq_serial, DESERIALFUNC = lsh_freq_deserial
);

CREATE FUNCTION lsh_freq_step(internal, anycompatible, float8, float8, bigint) RETURNS internal
    AS 'MODULE_PATHNAME', 'lsh_freq_step_wrapper' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 2;
CREATE AGGREGATE lsh_self_join_size(x anycompatible, epsilon float8, delta float8, seed bigint) (
    SFUNC = lsh_freq_step, FINALFUNC = lsh_self_join_final,
    STYPE = internal, SSPACE = 9200000, PARALLEL = SAFE,
    COMBINEFUNC = lsh_freq_combine, SERIALFUNC = lsh_freq_serial, DESERIALFUNC = lsh_freq_deserial
);

CREATE FUNCTION lsh_freq_step(internal, anycompatible, float8, float8, text) RETURNS internal
    AS 'MODULE_PATHNAME', 'lsh_freq_step_wrapper' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 2;
CREATE AGGREGATE lsh_self_join_size(x anycompatible, epsilon float8, delta float8, method text) (
    SFUNC = lsh_freq_step, FINALFUNC = lsh_self_join_final,
    STYPE = internal, SSPACE = 9200000, PARALLEL = SAFE,
    COMBINEFUNC = lsh_freq_combine, SERIALFUNC = lsh_freq_serial, DESERIALFUNC = lsh_freq_deserial
);

CREATE FUNCTION lsh_freq_step(internal, anycompatible, float8, float8, text, bigint)
    RETURNS internal
    AS 'MODULE_PATHNAME', 'lsh_freq_step_wrapper' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 2;
CREATE AGGREGATE lsh_self_join_size(
    x anycompatible, epsilon float8, delta float8, method text, seed bigint
) (
    SFUNC = lsh_freq_step, FINALFUNC = lsh_self_join_final,
    STYPE = internal, SSPACE = 9200000, PARALLEL = SAFE,
    COMBINEFUNC = lsh_freq_combine, SERIALFUNC = lsh_freq_serial, DESERIALFUNC = lsh_freq_deserial
);

CREATE FUNCTION lsh_freq_weighted_step(internal, anycompatible, bigint) RETURNS internal
    AS 'MODULE_PATHNAME', 'lsh_freq_weighted_step_wrapper'
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 2;
CREATE AGGREGATE lsh_freq_sketch(x anycompatible, weight bigint) (
    SFUNC = lsh_freq_weighted_step, FINALFUNC = lsh_freq_default_final,
    STYPE = internal, SSPACE = 9200000, PARALLEL = SAFE,
    COMBINEFUNC = lsh_freq_combine, SERIALFUNC = lsh_freq_serial, DESERIALFUNC = lsh_freq_deserial
);

CREATE FUNCTION lsh_freq_weighted_step(internal, anycompatible, bigint, float8, float8)
    RETURNS internal
    AS 'MODULE_PATHNAME', 'lsh_freq_weighted_step_wrapper'
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 2;
CREATE AGGREGATE lsh_freq_sketch(x anycompatible, weight bigint, epsilon float8, delta float8) (
    SFUNC = lsh_freq_weighted_step, FINALFUNC = lsh_freq_final,
    STYPE = internal, SSPACE = 9200000, PARALLEL = SAFE,
    COMBINEFUNC = lsh_freq_combine, SERIALFUNC = lsh_freq_serial, DESERIALFUNC = lsh_freq_deserial
);

CREATE FUNCTION lsh_freq_weighted_step(internal, anycompatible, bigint, float8, float8, bigint)
    RETURNS internal
    AS 'MODULE_PATHNAME', 'lsh_freq_weighted_step_wrapper'
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 2;
CREATE AGGREGATE lsh_freq_sketch(
    x anycompatible, weight bigint, epsilon float8, delta float8, seed bigint
) (
    SFUNC = lsh_freq_weighted_step, FINALFUNC = lsh_freq_final,
    STYPE = internal, SSPACE = 9200000, PARALLEL = SAFE,
    COMBINEFUNC = lsh_freq_combine, SERIALFUNC = lsh_freq_serial, DESERIALFUNC = lsh_freq_deserial
);

CREATE FUNCTION lsh_freq_weighted_step(internal, anycompatible, bigint, float8, float8, text)
    RETURNS internal
    AS 'MODULE_PATHNAME', 'lsh_freq_weighted_step_wrapper'
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 2;
CREATE AGGREGATE lsh_freq_sketch(
    x anycompatible, weight bigint, epsilon float8, delta float8, method text
) (
    SFUNC = lsh_freq_weighted_step, FINALFUNC = lsh_freq_final,
    STYPE = internal, SSPACE = 9200000, PARALLEL = SAFE,
    COMBINEFUNC = lsh_freq_combine, SERIALFUNC = lsh_freq_serial, DESERIALFUNC = lsh_freq_deserial
);

CREATE FUNCTION lsh_freq_weighted_step(internal, anycompatible, bigint, float8, float8, text, bigint)
    RETURNS internal
    AS 'MODULE_PATHNAME', 'lsh_freq_weighted_step_wrapper'
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 2;
CREATE AGGREGATE lsh_freq_sketch(
    x anycompatible, weight bigint, epsilon float8, delta float8, method text, seed bigint
) (
    SFUNC = lsh_freq_weighted_step, FINALFUNC = lsh_freq_final,
    STYPE = internal, SSPACE = 9200000, PARALLEL = SAFE,
    COMBINEFUNC = lsh_freq_combine, SERIALFUNC = lsh_freq_serial, DESERIALFUNC = lsh_freq_deserial
);
