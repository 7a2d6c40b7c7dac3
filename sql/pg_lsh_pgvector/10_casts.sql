-- The casts to lshvec are implicit, so that every function on lshvec takes pgvector's types too.
-- pgvector's own functions and operators still win, since they match exactly.

CREATE CAST (vector AS lshvec) WITHOUT FUNCTION AS IMPLICIT;
CREATE CAST (lshvec AS vector) WITHOUT FUNCTION AS ASSIGNMENT;

CREATE FUNCTION lshvec_from_halfvec(halfvec) RETURNS lshvec
    AS 'MODULE_PATHNAME', 'lshvec_from_halfvec_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20;
CREATE CAST (halfvec AS lshvec) WITH FUNCTION lshvec_from_halfvec(halfvec) AS IMPLICIT;

CREATE FUNCTION lshvec_to_halfvec(lshvec) RETURNS halfvec
    AS 'MODULE_PATHNAME', 'lshvec_to_halfvec_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20;
CREATE CAST (lshvec AS halfvec) WITH FUNCTION lshvec_to_halfvec(lshvec) AS ASSIGNMENT;
