-- The threshold on bit keeps pgvector's rounding of the Jaccard distance.
CREATE OR REPLACE FUNCTION lsh_jaccard_within(bit, lshball) RETURNS boolean
    AS 'MODULE_PATHNAME', 'bit_jaccard_within_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    COST 4 SUPPORT lsh_distance_support;
