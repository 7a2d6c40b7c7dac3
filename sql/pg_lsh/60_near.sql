-- Near-neighbour searches of an index. Each checks the caller's rights on the index's table, and
-- leaves its counters in this connection. The text forms take literals that have no type.

CREATE FUNCTION lsh_near(index regclass, q lshvec, r float8, c float8, delta float8 DEFAULT 0.05) RETURNS tid
    AS 'MODULE_PATHNAME', 'lsh_near_wrapper' LANGUAGE c STABLE STRICT PARALLEL RESTRICTED COST 10000;

CREATE FUNCTION lsh_near(index regclass, q bitstring, r float8, c float8, delta float8 DEFAULT 0.05) RETURNS tid
    AS 'MODULE_PATHNAME', 'lsh_near_wrapper' LANGUAGE c STABLE STRICT PARALLEL RESTRICTED COST 10000;

CREATE FUNCTION lsh_near(index regclass, q bigint, r float8, c float8, delta float8 DEFAULT 0.05) RETURNS tid
    AS 'MODULE_PATHNAME', 'lsh_near_wrapper' LANGUAGE c STABLE STRICT PARALLEL RESTRICTED COST 10000;

CREATE FUNCTION lsh_near(index regclass, q bytea, r float8, c float8, delta float8 DEFAULT 0.05) RETURNS tid
    AS 'MODULE_PATHNAME', 'lsh_near_wrapper' LANGUAGE c STABLE STRICT PARALLEL RESTRICTED COST 10000;

CREATE FUNCTION lsh_near(index regclass, q text, r float8, c float8, delta float8 DEFAULT 0.05) RETURNS tid
    AS 'MODULE_PATHNAME', 'lsh_near_text_wrapper' LANGUAGE c STABLE STRICT PARALLEL RESTRICTED COST 10000;

CREATE FUNCTION lsh_nearest(index regclass, q lshvec, epsilon float8, delta float8 DEFAULT 0.05) RETURNS tid
    AS 'MODULE_PATHNAME', 'lsh_nearest_wrapper' LANGUAGE c STABLE STRICT PARALLEL RESTRICTED COST 10000;

CREATE FUNCTION lsh_nearest(index regclass, q bitstring, epsilon float8, delta float8 DEFAULT 0.05) RETURNS tid
    AS 'MODULE_PATHNAME', 'lsh_nearest_wrapper' LANGUAGE c STABLE STRICT PARALLEL RESTRICTED COST 10000;

CREATE FUNCTION lsh_nearest(index regclass, q bigint, epsilon float8, delta float8 DEFAULT 0.05) RETURNS tid
    AS 'MODULE_PATHNAME', 'lsh_nearest_wrapper' LANGUAGE c STABLE STRICT PARALLEL RESTRICTED COST 10000;

CREATE FUNCTION lsh_nearest(index regclass, q bytea, epsilon float8, delta float8 DEFAULT 0.05) RETURNS tid
    AS 'MODULE_PATHNAME', 'lsh_nearest_wrapper' LANGUAGE c STABLE STRICT PARALLEL RESTRICTED COST 10000;

CREATE FUNCTION lsh_nearest(index regclass, q text, epsilon float8, delta float8 DEFAULT 0.05) RETURNS tid
    AS 'MODULE_PATHNAME', 'lsh_nearest_text_wrapper' LANGUAGE c STABLE STRICT PARALLEL RESTRICTED COST 10000;
