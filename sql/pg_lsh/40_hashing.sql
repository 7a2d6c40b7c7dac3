-- Hashing outside an index, and the textbook's choice of hashes and tables.

CREATE FUNCTION lsh_hash(
    x lshvec, family text, hashes integer, tables integer,
    width float8 DEFAULT 4, metric text DEFAULT 'auto', low float8 DEFAULT 0, seed bigint DEFAULT 0
) RETURNS bigint[]
    AS 'MODULE_PATHNAME', 'lsh_hash_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000;

CREATE FUNCTION lsh_hash(
    x bitstring, family text, hashes integer, tables integer,
    width float8 DEFAULT 4, metric text DEFAULT 'auto', low float8 DEFAULT 0, seed bigint DEFAULT 0
) RETURNS bigint[]
    AS 'MODULE_PATHNAME', 'lsh_hash_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;

CREATE FUNCTION lsh_hash(
    x bigint, family text, hashes integer, tables integer,
    width float8 DEFAULT 4, metric text DEFAULT 'auto', low float8 DEFAULT 0, seed bigint DEFAULT 0
) RETURNS bigint[]
    AS 'MODULE_PATHNAME', 'lsh_hash_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100;

CREATE FUNCTION lsh_hash(
    x bytea, family text, hashes integer, tables integer,
    width float8 DEFAULT 4, metric text DEFAULT 'auto', low float8 DEFAULT 0, seed bigint DEFAULT 0
) RETURNS bigint[]
    AS 'MODULE_PATHNAME', 'lsh_hash_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;

CREATE FUNCTION lsh_simhash(v lshvec, bits integer, seed bigint DEFAULT 0) RETURNS bitstring
    AS 'MODULE_PATHNAME', 'lsh_simhash_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 500;

CREATE FUNCTION lsh_params(
    family text, n float8, r float8, c float8,
    dims integer DEFAULT 0, delta float8 DEFAULT 0.05, width float8 DEFAULT 0, metric text DEFAULT 'auto'
) RETURNS TABLE (
    p1 float8, p2 float8, rho float8, hashes integer, tables integer, work float8, recall float8, width float8
)
    AS 'MODULE_PATHNAME', 'lsh_params_wrapper' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100 ROWS 1;
