-- Arrays taken as sets, and texts turned into sets.

CREATE FUNCTION jaccard_distance(integer[], integer[]) RETURNS float8
    AS 'MODULE_PATHNAME', 'int4set_jaccard_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 50 SUPPORT lsh_distance_support;
COMMENT ON FUNCTION jaccard_distance(integer[], integer[]) IS 'Jaccard distance between sets';
CREATE OPERATOR <%> (
    LEFTARG = integer[], RIGHTARG = integer[], FUNCTION = jaccard_distance, COMMUTATOR = <%>
);
COMMENT ON OPERATOR <%> (integer[], integer[]) IS 'Jaccard distance between sets';

CREATE FUNCTION lsh_ball(centre integer[], radius float8) RETURNS lshball
    AS 'MODULE_PATHNAME', 'lsh_ball_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION lsh_ball(integer[], float8) IS 'the ball of this radius around a set';
CREATE FUNCTION lsh_jaccard_within(integer[], lshball) RETURNS boolean
    AS 'MODULE_PATHNAME', 'int4set_jaccard_within_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 50 SUPPORT lsh_distance_support;
COMMENT ON FUNCTION lsh_jaccard_within(integer[], lshball) IS 'implementation of <<%>>';
CREATE OPERATOR <<%>> (
    LEFTARG = integer[], RIGHTARG = lshball, FUNCTION = lsh_jaccard_within,
    RESTRICT = lsh_threshold_sel, JOIN = lsh_threshold_joinsel
);
COMMENT ON OPERATOR <<%>> (integer[], lshball) IS 'within the ball by Jaccard distance';

CREATE OPERATOR CLASS int4_array_jaccard_ops FOR TYPE integer[] USING lsh AS
    OPERATOR 7 <%> (integer[], integer[]) FOR ORDER BY pg_catalog.float_ops,
    OPERATOR 17 <<%>> (integer[], lshball);
COMMENT ON OPERATOR CLASS int4_array_jaccard_ops USING lsh IS 'Jaccard distance between sets';

CREATE FUNCTION lsh_minhash(elements integer[], hashes integer DEFAULT 128, seed bigint DEFAULT 0) RETURNS integer[]
    AS 'MODULE_PATHNAME', 'lsh_minhash_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 500;
COMMENT ON FUNCTION lsh_minhash(integer[], integer, bigint) IS 'the MinHash signature of a set';

CREATE FUNCTION jaccard_distance(bigint[], bigint[]) RETURNS float8
    AS 'MODULE_PATHNAME', 'int8set_jaccard_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 50 SUPPORT lsh_distance_support;
COMMENT ON FUNCTION jaccard_distance(bigint[], bigint[]) IS 'Jaccard distance between sets';
CREATE OPERATOR <%> (
    LEFTARG = bigint[], RIGHTARG = bigint[], FUNCTION = jaccard_distance, COMMUTATOR = <%>
);
COMMENT ON OPERATOR <%> (bigint[], bigint[]) IS 'Jaccard distance between sets';

CREATE FUNCTION lsh_ball(centre bigint[], radius float8) RETURNS lshball
    AS 'MODULE_PATHNAME', 'lsh_ball_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION lsh_ball(bigint[], float8) IS 'the ball of this radius around a set';
CREATE FUNCTION lsh_jaccard_within(bigint[], lshball) RETURNS boolean
    AS 'MODULE_PATHNAME', 'int8set_jaccard_within_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 50 SUPPORT lsh_distance_support;
COMMENT ON FUNCTION lsh_jaccard_within(bigint[], lshball) IS 'implementation of <<%>>';
CREATE OPERATOR <<%>> (
    LEFTARG = bigint[], RIGHTARG = lshball, FUNCTION = lsh_jaccard_within,
    RESTRICT = lsh_threshold_sel, JOIN = lsh_threshold_joinsel
);
COMMENT ON OPERATOR <<%>> (bigint[], lshball) IS 'within the ball by Jaccard distance';

CREATE OPERATOR CLASS int8_array_jaccard_ops FOR TYPE bigint[] USING lsh AS
    OPERATOR 7 <%> (bigint[], bigint[]) FOR ORDER BY pg_catalog.float_ops,
    OPERATOR 17 <<%>> (bigint[], lshball);
COMMENT ON OPERATOR CLASS int8_array_jaccard_ops USING lsh IS 'Jaccard distance between sets';

CREATE FUNCTION lsh_minhash(elements bigint[], hashes integer DEFAULT 128, seed bigint DEFAULT 0) RETURNS integer[]
    AS 'MODULE_PATHNAME', 'lsh_minhash_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 500;
COMMENT ON FUNCTION lsh_minhash(bigint[], integer, bigint) IS 'the MinHash signature of a set';

CREATE FUNCTION jaccard_distance(text[], text[]) RETURNS float8
    AS 'MODULE_PATHNAME', 'textset_jaccard_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 50 SUPPORT lsh_distance_support;
COMMENT ON FUNCTION jaccard_distance(text[], text[]) IS 'Jaccard distance between sets';
CREATE OPERATOR <%> (
    LEFTARG = text[], RIGHTARG = text[], FUNCTION = jaccard_distance, COMMUTATOR = <%>
);
COMMENT ON OPERATOR <%> (text[], text[]) IS 'Jaccard distance between sets';

CREATE FUNCTION lsh_ball(centre text[], radius float8) RETURNS lshball
    AS 'MODULE_PATHNAME', 'lsh_ball_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION lsh_ball(text[], float8) IS 'the ball of this radius around a set';
CREATE FUNCTION lsh_jaccard_within(text[], lshball) RETURNS boolean
    AS 'MODULE_PATHNAME', 'textset_jaccard_within_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 50 SUPPORT lsh_distance_support;
COMMENT ON FUNCTION lsh_jaccard_within(text[], lshball) IS 'implementation of <<%>>';
CREATE OPERATOR <<%>> (
    LEFTARG = text[], RIGHTARG = lshball, FUNCTION = lsh_jaccard_within,
    RESTRICT = lsh_threshold_sel, JOIN = lsh_threshold_joinsel
);
COMMENT ON OPERATOR <<%>> (text[], lshball) IS 'within the ball by Jaccard distance';

CREATE OPERATOR CLASS text_array_jaccard_ops FOR TYPE text[] USING lsh AS
    OPERATOR 7 <%> (text[], text[]) FOR ORDER BY pg_catalog.float_ops,
    OPERATOR 17 <<%>> (text[], lshball);
COMMENT ON OPERATOR CLASS text_array_jaccard_ops USING lsh IS 'Jaccard distance between sets';

CREATE FUNCTION lsh_minhash(elements text[], hashes integer DEFAULT 128, seed bigint DEFAULT 0) RETURNS integer[]
    AS 'MODULE_PATHNAME', 'lsh_minhash_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 500;
COMMENT ON FUNCTION lsh_minhash(text[], integer, bigint) IS 'the MinHash signature of a set';

CREATE FUNCTION lsh_minhash_similarity(a integer[], b integer[]) RETURNS float8
    AS 'MODULE_PATHNAME', 'lsh_minhash_similarity_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10;
COMMENT ON FUNCTION lsh_minhash_similarity(integer[], integer[]) IS
    'about the Jaccard similarity of the sets that two signatures were made from';

CREATE FUNCTION lsh_shingles(
    body text, size integer DEFAULT 3, unit text DEFAULT 'word', verbatim boolean DEFAULT false
) RETURNS bigint[]
    AS 'MODULE_PATHNAME', 'lsh_shingles_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000;
COMMENT ON FUNCTION lsh_shingles(text, integer, text, boolean) IS
    'the set of the hashes of each run of so many words or characters';
