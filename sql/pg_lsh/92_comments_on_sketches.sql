-- What psql's \df+, \do+ and \dT+ say of sketches, the answer table, projections and grids.

COMMENT ON TYPE freqsketch IS 'a summary of how often values occur, for estimating join sizes';
COMMENT ON FUNCTION freqsketch_in(cstring) IS 'reads freqsketch from text';
COMMENT ON FUNCTION freqsketch_out(freqsketch) IS 'writes freqsketch as text';
COMMENT ON FUNCTION freqsketch_recv(internal) IS 'reads freqsketch from its binary form';
COMMENT ON FUNCTION freqsketch_send(freqsketch) IS 'writes freqsketch in its binary form';
COMMENT ON FUNCTION freqsketch(bytea) IS 'converts bytea to freqsketch';
COMMENT ON FUNCTION freqsketch_eq(freqsketch, freqsketch) IS 'implementation of =';
COMMENT ON FUNCTION freqsketch_ne(freqsketch, freqsketch) IS 'implementation of <>';
COMMENT ON OPERATOR <> (freqsketch, freqsketch) IS 'not equal';
COMMENT ON OPERATOR = (freqsketch, freqsketch) IS 'equal';
COMMENT ON FUNCTION lsh_freq_empty(float8, float8, text, bigint) IS 'a frequency sketch of no rows';
COMMENT ON FUNCTION lsh_freq_add(freqsketch, anycompatible, bigint) IS
    'the sketch with one more value; a weight of -1 removes one';
COMMENT ON FUNCTION freqsketch_plus(freqsketch, freqsketch) IS 'implementation of +';
COMMENT ON FUNCTION freqsketch_minus(freqsketch, freqsketch) IS 'implementation of -';
COMMENT ON FUNCTION freqsketch_times(freqsketch, bigint) IS 'implementation of *';
COMMENT ON OPERATOR + (freqsketch, freqsketch) IS 'the sketch of the rows of both';
COMMENT ON OPERATOR - (freqsketch, freqsketch) IS 'the first sketch without the rows of the second';
COMMENT ON OPERATOR * (freqsketch, bigint) IS 'the sketch with every weight multiplied';
COMMENT ON FUNCTION lsh_f2(freqsketch) IS
    'the estimated sum of squared frequencies, which is the size of a self-join';
COMMENT ON FUNCTION lsh_f2_bounds(freqsketch) IS 'lsh_f2, with a confidence interval';
COMMENT ON FUNCTION lsh_join_size(freqsketch, freqsketch) IS
    'the estimated rows of a join of two sketched columns';
COMMENT ON FUNCTION lsh_join_size_bounds(freqsketch, freqsketch) IS
    'lsh_join_size, with a confidence interval';
COMMENT ON FUNCTION lsh_frequency(freqsketch, anycompatible) IS 'the estimated total weight of a value';
COMMENT ON FUNCTION lsh_frequency_bounds(freqsketch, anycompatible) IS
    'lsh_frequency, with a confidence interval';
COMMENT ON FUNCTION lsh_freq_info(freqsketch) IS 'the parameters and the size of a frequency sketch';
COMMENT ON FUNCTION lsh_freq_combine(internal, internal) IS
    'combine function of the aggregates that make frequency sketches';
COMMENT ON FUNCTION lsh_freq_serial(internal) IS 'serialises a frequency sketch for a parallel aggregate';
COMMENT ON FUNCTION lsh_freq_deserial(bytea, internal) IS
    'deserialises a frequency sketch for a parallel aggregate';
COMMENT ON FUNCTION lsh_freq_final(internal) IS 'final function of sum and lsh_freq_sketch';
COMMENT ON FUNCTION lsh_freq_default_final(internal) IS
    'final function of lsh_freq_sketch with the default options';
COMMENT ON FUNCTION lsh_self_join_final(internal) IS 'final function of lsh_self_join_size';
COMMENT ON FUNCTION lsh_freq_sum_step(internal, freqsketch) IS 'transition function of sum';
COMMENT ON AGGREGATE sum(freqsketch) IS 'the sketch of the rows of all the sketches';
COMMENT ON FUNCTION lsh_freq_step(internal, anycompatible) IS 'transition function for rows of weight 1';
COMMENT ON AGGREGATE lsh_self_join_size(anycompatible) IS 'the estimated rows of a self-join on x';
COMMENT ON AGGREGATE lsh_freq_sketch(anycompatible) IS 'a frequency sketch of x';
COMMENT ON FUNCTION lsh_freq_step(internal, anycompatible, float8, float8) IS
    'transition function for rows of weight 1';
COMMENT ON AGGREGATE lsh_self_join_size(anycompatible, float8, float8) IS
    'the estimated rows of a self-join on x';
COMMENT ON FUNCTION lsh_freq_step(internal, anycompatible, float8, float8, bigint) IS
    'transition function for rows of weight 1';
COMMENT ON AGGREGATE lsh_self_join_size(anycompatible, float8, float8, bigint) IS
    'the estimated rows of a self-join on x';
COMMENT ON FUNCTION lsh_freq_step(internal, anycompatible, float8, float8, text) IS
    'transition function for rows of weight 1';
COMMENT ON AGGREGATE lsh_self_join_size(anycompatible, float8, float8, text) IS
    'the estimated rows of a self-join on x';
COMMENT ON FUNCTION lsh_freq_step(internal, anycompatible, float8, float8, text, bigint) IS
    'transition function for rows of weight 1';
COMMENT ON AGGREGATE lsh_self_join_size(anycompatible, float8, float8, text, bigint) IS
    'the estimated rows of a self-join on x';
COMMENT ON FUNCTION lsh_freq_weighted_step(internal, anycompatible, bigint) IS
    'transition function for rows with weights';
COMMENT ON AGGREGATE lsh_freq_sketch(anycompatible, bigint) IS 'a frequency sketch of x';
COMMENT ON FUNCTION lsh_freq_weighted_step(internal, anycompatible, bigint, float8, float8) IS
    'transition function for rows with weights';
COMMENT ON AGGREGATE lsh_freq_sketch(anycompatible, bigint, float8, float8) IS 'a frequency sketch of x';
COMMENT ON FUNCTION lsh_freq_weighted_step(internal, anycompatible, bigint, float8, float8, bigint) IS
    'transition function for rows with weights';
COMMENT ON AGGREGATE lsh_freq_sketch(anycompatible, bigint, float8, float8, bigint) IS
    'a frequency sketch of x';
COMMENT ON FUNCTION lsh_freq_weighted_step(internal, anycompatible, bigint, float8, float8, text) IS
    'transition function for rows with weights';
COMMENT ON AGGREGATE lsh_freq_sketch(anycompatible, bigint, float8, float8, text) IS
    'a frequency sketch of x';
COMMENT ON FUNCTION lsh_freq_weighted_step(internal, anycompatible, bigint, float8, float8, text, bigint) IS
    'transition function for rows with weights';
COMMENT ON AGGREGATE lsh_freq_sketch(anycompatible, bigint, float8, float8, text, bigint) IS
    'a frequency sketch of x';
COMMENT ON TYPE lshsketch IS 'a short code that tells whether two values are within a radius';
COMMENT ON FUNCTION lshsketch_in(cstring) IS 'reads lshsketch from text';
COMMENT ON FUNCTION lshsketch_out(lshsketch) IS 'writes lshsketch as text';
COMMENT ON FUNCTION lshsketch_recv(internal) IS 'reads lshsketch from its binary form';
COMMENT ON FUNCTION lshsketch_send(lshsketch) IS 'writes lshsketch in its binary form';
COMMENT ON FUNCTION lshsketch(bytea) IS 'converts bytea to lshsketch';
COMMENT ON FUNCTION lshsketch_eq(lshsketch, lshsketch) IS 'implementation of =';
COMMENT ON FUNCTION lshsketch_ne(lshsketch, lshsketch) IS 'implementation of <>';
COMMENT ON OPERATOR <> (lshsketch, lshsketch) IS 'not equal';
COMMENT ON OPERATOR = (lshsketch, lshsketch) IS 'equal';
COMMENT ON FUNCTION bitstring(lshsketch) IS 'converts lshsketch to bitstring';
COMMENT ON FUNCTION lsh_sketch(anyelement, float8, float8, float8, bigint) IS
    'a code that tells distances within r from those beyond (1 + epsilon) * r';
COMMENT ON FUNCTION lsh_sketch_near(lshsketch, lshsketch) IS
    'whether two sketched values are within the radius of their sketches';
COMMENT ON FUNCTION lsh_sketch_info(lshsketch) IS 'the parameters and the error rates of a threshold sketch';
COMMENT ON FUNCTION lsh_answer_table(text, float8, integer, float8, bigint) IS
    'each key that is near some row of the query, with the nearest such row';
COMMENT ON FUNCTION lsh_answer_key(anyelement, float8, integer, float8, bigint) IS
    'the key to look up for x in an answer table';
COMMENT ON FUNCTION lsh_answer_error(anyelement, float8, integer, float8) IS
    'the error rates of an answer table for values of the type and size of x';
COMMENT ON FUNCTION lsh_project(lshvec, integer, text, bigint) IS 'a random projection to dims dimensions';
COMMENT ON FUNCTION lsh_project_dims(bigint, float8, float8) IS
    'the dimensions that keep all distances among n points within a factor of 1 +- epsilon';
COMMENT ON FUNCTION lsh_project_radius(float8, integer, float8) IS
    'a radius that holds, after a projection, a pair that was within r';
COMMENT ON FUNCTION lsh_project_norm(lshvec) IS 'the norm of a vector, estimated from its sparse projection';
COMMENT ON FUNCTION lsh_grid_cell(lshvec, float8, float8, text) IS 'the grid cell that holds a vector';
COMMENT ON FUNCTION lsh_grid_cells(lshvec, float8, float8, text) IS
    'the grid cells that the ball of radius r around a vector meets';
